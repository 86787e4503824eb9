"""The lines of a first config that follow from the actors' habits, each with its reason."""

from collections.abc import Iterator

from ommhp.config.durations import format_duration
from ommhp.engine.columns.events import Events
from ommhp.inputs.inference.habits import (
    COVERED,
    Returns,
    Rhythm,
    find_returns,
    find_rhythm,
    find_sequence_gain,
)
from ommhp.model.fitting.worth import PAYS
from ommhp.wording import readable_duration


def habit_lines(events: Events, timezone: str, network: bool) -> Iterator[tuple[str, str]]:
    """Lines of YAML for the `model` section, and their comments. It may be a `network`."""
    returns, rhythm = find_returns(events), find_rhythm(events.time, timezone)
    yield f"  actor_ttl: {format_duration(returns.actor_ttl)}", _about_returns(returns)
    yield f"  seasonality: {rhythm.seasonality}", _about_rhythm(rhythm)
    if not network and (gain := find_sequence_gain(events)) >= PAYS:
        yield (
            "  sequence: true",
            f"what comes next depends on the last event: +{gain:.2f} nats each",
        )


def _about_returns(returns: Returns) -> str:
    if not returns.silence:
        return "the silence after which an actor is dropped; none here comes back"
    seen = (
        f"{COVERED:.0%} of those who return here do so within {readable_duration(returns.silence)}"
    )
    return seen + ("; more data may show later returns" if returns.cut_short else "")


def _about_rhythm(rhythm: Rhythm) -> str:
    match rhythm:
        case ("weekly", _):
            return "activity here repeats by the week"
        case ("daily", "weekly"):
            return "activity here repeats by the day"
        case ("daily", _):
            return "activity here repeats by the day; too few days to show a week"
        case (_, "none"):
            return "or daily, or weekly; these times are too few or too coarse to show either"
        case _:
            return "no daily or weekly rhythm shows here"
