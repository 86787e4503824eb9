"""`ommhp evaluate`"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ommhp.cli._files import EventsPaths, OptionalConfig, progress_bar, read, tell, write_page
from ommhp.cli._lightgbm import require_lightgbm
from ommhp.errors import UsageError

if TYPE_CHECKING:
    from ommhp.config import Config
    from ommhp.evaluation.verdict import Evaluation
    from ommhp.events import Events

MOST_EVENTS = 3_000_000


def command(
    events: EventsPaths,
    config: OptionalConfig = None,
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="How far ahead to forecast. By default profiles.horizon, or one to suit the file.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "out/evaluation.html"
    ),
) -> None:
    """Say how far to trust the forecasts and clusters of your files."""
    from ommhp.config.reading.file import load_config
    from ommhp.evaluation.forecasts import check_cuts, choose_cuts, choose_horizon, final_pace
    from ommhp.evaluation.halves import check_halves
    from ommhp.evaluation.page import render
    from ommhp.evaluation.verdict import Evaluation, about_sequence
    from ommhp.inputs.inference.habits import find_sequence_gain

    settings = load_config(config)
    if settings.model.network:
        raise UsageError(
            "evaluate is for actors that act on their own, not a network; unset model.network"
        )
    require_lightgbm()
    asked = _duration(horizon) if horizon is not None else settings.profiles.horizon
    sample = _sample(events, settings)
    ahead = asked or choose_horizon(sample)
    cuts = choose_cuts(sample, ahead)
    learned = int(sample.time.searchsorted(cuts[-1], "right"))
    with _stage("1 of 2: learning up to each cut, and forecasting", learned) as advance:
        checks = check_cuts(sample, settings, ahead, cuts, advance)
    with _stage("2 of 2: learning from each half of the actors", 2 * len(sample)) as advance:
        agreement = check_halves(sample, settings, advance)
    found = Evaluation(checks, final_pace(sample, ahead), agreement)
    advice = about_sequence(find_sequence_gain(sample), settings.model.sequence)
    print(*_summary(found), *filter(None, [advice]), sep="\n")
    write_page(out, render(", ".join(path.name for path in events), found, advice))
    print(f"\nThe page is in {out}.")


def _sample(paths: list[Path], settings: "Config") -> "Events":
    from ommhp.checkup.footprint import require_memory
    from ommhp.inputs.files.sampling import sample_actors, without_wild_times

    files = read(paths, settings)
    tell(["Rejected rows:", *files.rejects.summary()] if files.rejects else [])
    require_memory(settings, len(files.types))
    events = sample_actors(files, MOST_EVENTS, settings)
    if len(files) > MOST_EVENTS:
        tell([f"Of {len(files):,} events, the {len(events):,} of some of the actors are used."])
    events, notes = without_wild_times(events, settings.window)
    tell(notes)
    return events


def _duration(text: str) -> float:
    from ommhp.config.durations import parse_duration

    with suppress(ValueError):
        if (seconds := parse_duration(text)) >= 0.001:
            return seconds
    raise UsageError(f"--horizon is {text!r}; give a duration above zero, such as 30d")


@contextmanager
def _stage(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Announce a step, and yield a function that advances its progress bar."""
    tell([f"Step {label}."])
    done = 0
    with progress_bar("", total) as show:

        def advance(events: int) -> None:
            nonlocal done
            show(done := done + events)

        yield advance


def _summary(found: "Evaluation") -> Iterator[str]:
    from ommhp.evaluation import verdict

    last = found.checks[-1]
    yield f"{verdict.setting(found.checks)}\n"
    yield f"{'At the latest cut':20}{'Brier':>8}{'RMSE':>10}{'Total':>8}"
    for name, own in verdict.methods(last).items():
        yield f"{name:20}{own.brier:8.4f}{own.rmse:10,.3f}{verdict.share_of_total(own, last):>8}"
    yield ""
    for subject, grade, grounds in verdict.verdicts(found):
        yield f"{subject}: {grade}. {grounds}"
    yield from filter(None, [verdict.top_tenth(last)])
    yield from (f"Warning: {caution}" for caution in verdict.cautions(found))
