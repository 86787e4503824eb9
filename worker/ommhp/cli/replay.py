from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ommhp.cli._files import EventsPaths, OptionalConfig, progress_bar, read, tell
from ommhp.cli._lightgbm import require_lightgbm

if TYPE_CHECKING:
    from ommhp.inputs.files.rejects import Rejects
    from ommhp.outputs.results import ReplayResult


def command(
    events: EventsPaths,
    config: OptionalConfig = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(
        "out/replay"
    ),
    as_arrived: Annotated[
        bool,
        typer.Option("--as-arrived", help="Take the rows in their order, as a worker would."),
    ] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save the state, to go on from.")
    ] = None,
    start_from: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Go on from a saved state; without --config, with its settings."
        ),
    ] = None,
) -> None:
    """Learn from files of events, with no broker."""
    from ommhp.checkup.footprint import require_memory
    from ommhp.config.reading.file import load_config
    from ommhp.outputs.results import replay_to_folder
    from ommhp.state.resuming import check_fit
    from ommhp.state.storage.saved import check_writable, read_saved

    settings, saved = load_config(config), read_saved(start_from) if start_from else None
    if saved:
        settings = settings if config else saved.config
        check_fit(saved, settings)
    if settings.profiles.horizon:
        require_lightgbm()
    if save:
        check_writable(save)
    files = read(events, settings, as_arrived)
    require_memory(settings, len(files.types))
    with progress_bar("Learning", len(files)) as progress:
        outcome = replay_to_folder(files, settings, out, progress, saved, save)
    tell(outcome.warnings)
    tell(outcome.status.profiles.warnings if outcome.status.profiles else [])
    print(*_summary(outcome, files.rejects), f"The results are in {out}.", sep="\n")
    if save:
        print(f"The state is saved in {save}.")


def _summary(outcome: "ReplayResult", rejects: "Rejects") -> Iterator[str]:
    from ommhp.outputs.sentences import counted, describe_cluster

    status, model = outcome.status, outcome.model
    yield (
        f"Applied {counted(status.applied, 'event')} in {counted(status.windows, 'window')}; "
        f"{counted(status.actors, 'actor')} at the end."
    )
    if outcome.summary.filtered:
        yield f"Filtered {counted(outcome.summary.filtered, 'row')}."
    if outcome.summary.duplicates:
        yield f"Left out {counted(outcome.summary.duplicates, 'duplicate')}."
    if rejects:
        yield f"Rejected {counted(len(rejects), 'row')}:"
        yield from rejects.summary()
    for view in model.clusters:
        actors = view.behaviour.members.actors if view.behaviour else 0
        yield describe_cluster(view, counted(actors, "actor"))
