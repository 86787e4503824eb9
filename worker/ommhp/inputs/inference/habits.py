"""What a file shows of its actors' habits: their returns, their rhythm and their workflows."""

import math
from typing import NamedTuple

import numpy as np

from ommhp.config.model import ModelConfig, seconds
from ommhp.config.zones import clock_changes
from ommhp.engine import vocabulary
from ommhp.engine.columns.events import Events
from ommhp.engine.columns.names import Names
from ommhp.model.arrays import SECOND, Ints
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.fitting.worth import sequence_gain
from ommhp.model.season.rhythm import Seasonality, could_show, hourly, seasonality_of
from ommhp.model.zone import Zone

COVERED = 0.99
"""The share of the returning actors whose longest silence `actor_ttl` is set by."""
MARGIN = 2
"""`actor_ttl` is so many times that silence, since a file shows none longer than itself."""

_DAY = 86400.0
_YEAR = 365 * _DAY


class Returns(NamedTuple):
    actor_ttl: float
    silence: float
    """The seconds within which nearly all who come back do so, every time. 0 if none does."""
    cut_short: bool
    """Whether returns go on for most of the file, so that a longer one would show later ones."""


class Rhythm(NamedTuple):
    seasonality: Seasonality
    could_show: Seasonality
    """The longest period that the file is long enough, and its times fine enough, to show."""


def find_returns(events: Events) -> Returns:
    """Never less than the default: a dropped actor takes its history and its silence with it."""
    default = seconds(ModelConfig().actor_ttl)
    keys = events.actor.hashes()
    order = np.lexsort((events.time, keys))
    keys, times = keys[order], events.time[order]
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    gaps = np.diff(times, prepend=times[0])
    gaps[firsts] = 0
    longest = np.maximum.reduceat(gaps, firsts)
    if not longest.any():
        return Returns(default, 0.0, cut_short=False)
    watched = np.sort(times.max() - times[firsts])
    silence = _nearly_longest(np.sort(longest[longest > 0]), watched)
    ttl = max(_round_up(MARGIN * silence / SECOND), default)
    return Returns(ttl, silence / SECOND, cut_short=bool(MARGIN * silence > watched[-1]))


def find_rhythm(times: Ints, timezone: str = "UTC") -> Rhythm:
    counts = hourly(Zone.of_seconds(*clock_changes(timezone)).local(times))
    longest: Seasonality = next(reversed(could_show(counts)), "none")
    return Rhythm(seasonality_of(counts), longest)


def find_sequence_gain(events: Events) -> float:
    """What `model.sequence` would gain, in nats an event. The events are in time order."""
    types = vocabulary.first_types(ModelConfig(), events.type)
    codes, _ = vocabulary.encode(Names.of(types), events.type)
    keyed = KeyedEvents(events.actor.hashes(), codes, events.time, events.weights())
    return sequence_gain(keyed, len(types))


def _nearly_longest(silences: Ints, watched: Ints) -> int:
    """A silence counts for more, the fewer actors were `watched` long enough to show it."""
    weights = (1 / (len(watched) - watched.searchsorted(silences))).cumsum()
    return int(silences[weights.searchsorted(COVERED * weights[-1])])


def _round_up(duration: float) -> float:
    unit = _YEAR if duration > 360 * _DAY else 30 * _DAY
    return min(math.ceil(duration / unit) * unit, 99 * _YEAR)
