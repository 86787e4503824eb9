from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ommhp.cli._files import EventsPath, OptionalConfig, progress_bar, tell

if TYPE_CHECKING:
    from ommhp.outputs.results import ReplayResult


def command(
    events: EventsPath,
    config: OptionalConfig = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(
        "out/replay"
    ),
) -> None:
    """Learn from a file of events, with no broker."""
    from ommhp.config.reading.file import load_config
    from ommhp.inputs.files.read import read_events
    from ommhp.outputs.results import replay_to_folder

    settings = load_config(config)
    with progress_bar("Reading"):
        file = read_events(events, settings)
    tell(file.notes)
    with progress_bar("Learning", len(file.events)) as progress:
        outcome = replay_to_folder(file, settings, out, progress)
    print(*_summary(outcome), f"The results are in {out}.", sep="\n")


def _summary(outcome: "ReplayResult") -> Iterator[str]:
    from ommhp.inputs.files.read import summarise
    from ommhp.outputs.sentences import counted, describe_cluster

    status, model = outcome.status, outcome.model
    yield (
        f"Applied {counted(status.applied, 'event')} in {counted(status.windows, 'window')}; "
        f"{counted(status.actors, 'actor')} at the end."
    )
    if outcome.rejected:
        yield f"Rejected {counted(len(outcome.rejected), 'row')}:"
        yield from summarise(outcome.rejected)
    for cluster in model.clusters:
        actors = counted(status.cluster_actors.get(cluster.cluster, 0), "actor")
        habits = describe_cluster(
            model.types, model.timescales, cluster.baseline, cluster.excitation
        )
        within = "pairs within it have " if model.pairs else ""
        yield f"Cluster {cluster.cluster}, {actors}: {within}{habits}."
