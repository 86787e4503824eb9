"""What the correction knows of each actor, as `[actor, feature]`. Durations are in horizons."""

import math

import numpy as np

from ommhp.arrays import Floats, Ints, Mask, Singles
from ommhp.arrays.kernels import kernel
from ommhp.model.profiles.history import (
    SLOW_MEMORY,
    TYPE_BINS,
    Clock,
    Columns,
    Lives,
    watched,
)

(
    USUAL_EVENTS, FAST_RATE, SLOW_RATE, LIFELONG_RATE, TREND, FAST_COUNT, SLOW_COUNT, EVENTS,
    SILENCE, AGE, SPAN, HABIT, OVERDUE, CAME_IN_WAVE, SEASON, LAST_TYPE, SCALE, OWN_WORTH,
    TYPE_COUNTS,
) = range(19)  # fmt: skip
TYPE_TRACES = TYPE_COUNTS + TYPE_BINS
MOST_OWN_PACE = 3
MOST_OVER_MODEL = 5
"""The past makes a type at most this many times as likely as the model does, since only the model
follows a drift in which a type vanishes."""
TRACE_BINS = 48
"""The traces come last, a feature for each type. Any types beyond so many share these."""


@kernel
def of_history(rows: Ints, lives: Lives, history: Columns, now: int, clock: Clock) -> Singles:
    """The features that come from a `History`. The others before the traces are 0."""
    (born, seen, lifetime), (habit, recent, _, types) = lives, history
    features = np.zeros((len(rows), TYPE_TRACES), np.float32)
    for place, row in enumerate(rows):
        own = features[place]
        silence, age = watched(seen[row], now, clock), watched(born[row], now, clock)
        own[SILENCE], own[AGE], own[SPAN], own[EVENTS] = silence, age, age - silence, lifetime[row]
        own[HABIT], own[OVERDUE] = habit[row], silence / habit[row]
        own[FAST_COUNT] = recent[row, 0] * math.exp(-silence)
        own[SLOW_COUNT] = recent[row, 1] * math.exp(-silence / SLOW_MEMORY)
        age += 0.5  # so that a newcomer's rates are not taken from a moment
        own[FAST_RATE] = own[FAST_COUNT] / -math.expm1(-age)
        own[SLOW_RATE] = own[SLOW_COUNT] / -math.expm1(-age / SLOW_MEMORY) / SLOW_MEMORY
        own[LIFELONG_RATE] = lifetime[row] / age
        own[USUAL_EVENTS] = (own[FAST_RATE] + own[SLOW_RATE]) / 2
        own[TREND] = own[FAST_RATE] / own[LIFELONG_RATE]
        for kind in range(TYPE_BINS):
            own[TYPE_COUNTS + kind] = types[row, kind]
    return features


def of_traces(traces: Singles, decays: Floats, horizon: float) -> Singles:
    """Each type's recent events, by the model's timescale that is nearest the horizon."""
    nearest = int(np.abs(np.log(decays * horizon)).argmin())
    by_type = traces[:, 1:].reshape(len(traces), len(decays), -1)[:, nearest]
    return _binned(by_type / decays[nearest], TRACE_BINS).astype(np.float32)


def untried(features: Singles) -> Mask:
    """Who came in a wave of newcomers, and has not come back since."""
    return (features[:, CAME_IN_WAVE] > 0) & (features[:, SPAN] < 1 / 16)


def own_pace(features: Singles, expected: Floats) -> Floats:
    """Each actor's own rate over the model's, if it has been watched for less than a horizon.

    That far ahead the model takes too much for passing excitation. Its `expected` events are the
    mean of a gamma prior that weighs as two events.
    """
    events, age = features[:, EVENTS], features[:, AGE]
    return np.where(age < 1, np.minimum((events + 1) / (age * expected + 2), MOST_OWN_PACE), 1)


def type_mix(features: Singles, expected: Floats) -> Floats:
    """Each type's share of an actor's events: half as it has been, and half as the model expects.

    The model also divides a bin among its types, and counts as two of the actor's events.
    """
    modelled = (expected + 1e-30) / (expected + 1e-30).sum(axis=1, keepdims=True)
    bins, counts = np.arange(expected.shape[1]) % TYPE_BINS, features[:, TYPE_COUNTS:TYPE_TRACES]
    own = modelled * (counts[:, bins] / _binned(modelled, TYPE_BINS)[:, bins] + 2)
    own = np.minimum(own / own.sum(axis=1, keepdims=True), MOST_OVER_MODEL * modelled)
    mix: Floats = (modelled + own / own.sum(axis=1, keepdims=True)) / 2
    return mix


def _binned(by_type: Floats, bins: int) -> Floats:
    sums = np.zeros((len(by_type), min(bins, by_type.shape[1])))
    for start in range(0, by_type.shape[1], bins):
        part = by_type[:, start : start + bins]
        sums[:, : part.shape[1]] += part
    return sums
