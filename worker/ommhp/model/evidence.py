"""Turns actors' events into what every cluster needs to score them."""

import math

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Indices, Ints, Singles
from ommhp.model.binned import bin_average
from ommhp.model.calendar import Calendar
from ommhp.model.compiler import inline, kernel

NEGLIGIBLE = 1e-9
"""A trace worth less of an event than this is zero, which keeps the arithmetic fast."""


class Segments(Struct, frozen=True, eq=False):
    """Stretches `(start, until]` of actors' time, with their events in time order.

    Events at `start` itself, as an actor's first ones are, excite later ones but are not scored.
    """

    actor: Ints
    start: Ints
    until: Ints
    first: Ints
    """Segment `s` holds the events from `first[s]` up to `first[s + 1]`."""
    time: Ints
    type: Indices
    count: Singles
    """How many events each one stands for."""


class Evidence(Struct, frozen=True, eq=False):
    """A column for each scored event, grouped by type so that loops over events vectorise."""

    features: Singles
    """`x` just before each event: `[feature, column]`."""
    bounds: Ints
    """Type `p` has the columns from `bounds[p]` up to `bounds[p + 1]`."""
    segment: Indices
    time: Ints
    count: Singles
    exposure: Singles
    """`[segment, feature]`"""


def observe(segments: Segments, traces: Singles, decays: Floats, calendar: Calendar) -> Evidence:
    """Run each actor's `traces` through its segments, in place, and collect the evidence."""
    types = (traces.shape[1] - 1) // len(decays)
    bounds, column, segment, time, count = _lay_out(
        segments.start, segments.first, segments.time, segments.type, segments.count, types
    )
    features, exposure = _trace(
        traces, decays, segments.actor, segments.start, segments.until, segments.first,
        segments.time, segments.type, segments.count, column, len(segment),
    )  # fmt: skip
    features[0] = calendar.factors(time) if calendar.seasonal else 1
    if calendar.bin_length:
        features[1:] *= np.repeat(bin_average(decays, calendar.bin_length), types)[:, None]
    exposure[:, 0] = calendar.elapsed(segments.start, segments.until)
    return Evidence(features, bounds, segment, time, count, exposure)


@inline
def fading(decay: float, microseconds: int) -> float:
    """The share of a trace that is left after some time."""
    age = decay * microseconds * (1 / SECOND)
    return math.exp(-age) if age < 40 else 0.0


@inline
def _fade(x: Floats, decays: Floats, types: int, microseconds: int) -> None:
    for timescale in range(len(decays)):
        left, least = fading(decays[timescale], microseconds), NEGLIGIBLE * decays[timescale]
        for source in range(types):
            feature = np.uint64(1 + timescale * types + source)
            faded = x[feature] * left
            x[feature] = faded if faded > least else 0.0


@kernel
def _lay_out(
    start: Ints, first: Ints, times: Ints, types: Indices, counts: Singles, type_count: int
) -> tuple[Ints, Indices, Indices, Ints, Singles]:
    """Give each scored event a column, and each of the others −1."""
    bounds = np.zeros(type_count + 1, np.int64)
    for segment in range(len(start)):
        for event in range(first[segment], first[segment + 1]):
            bounds[types[event] + 1] += times[event] > start[segment]
    for target in range(type_count):
        bounds[target + 1] += bounds[target]
    free, size = bounds.copy(), bounds[-1]
    columns = np.full(len(times), -1, np.int32)
    owner, time = np.empty(size, np.int32), np.empty(size, np.int64)
    count = np.empty(size, np.float32)
    for segment in range(len(start)):
        for event in range(first[segment], first[segment + 1]):
            if times[event] > start[segment]:
                columns[event] = column = free[types[event]]
                free[types[event]] += 1
                owner[column], time[column], count[column] = segment, times[event], counts[event]
    return bounds, columns, owner, time, count


@kernel
def _trace(
    traces: Singles,
    decays: Floats,
    actor: Ints,
    start: Ints,
    until: Ints,
    first: Ints,
    times: Ints,
    types: Indices,
    counts: Singles,
    columns: Indices,
    scored: int,
) -> tuple[Singles, Singles]:
    """A trace's integral is what it began with, plus what came, less what is left."""
    width = traces.shape[1]
    type_count = (width - 1) // len(decays)
    features = np.empty((width, scored), np.float32)
    exposure = np.empty((len(actor), width), np.float32)
    x, given, timescales = np.zeros(width), np.zeros(width), np.ones(width)
    for feature in range(1, width):
        timescales[feature] = 1 / decays[(feature - 1) // type_count]
    for segment in range(len(actor)):
        row, now = actor[segment], start[segment]
        for feature in range(width):
            x[feature] = given[feature] = traces[row, feature]
        event, end = first[segment], first[segment + 1]
        while event < end:
            if times[event] > now:
                _fade(x, decays, type_count, times[event] - now)
                now = times[event]
            tied = event
            while event < end and times[event] <= now:  # tied events do not excite each other
                if columns[event] >= 0:
                    column = np.uint64(columns[event])
                    for feature in range(width):
                        features[feature, column] = x[feature]
                event += 1
            for cause in range(tied, event):
                for timescale in range(len(decays)):
                    raised = np.uint64(1 + timescale * type_count + types[cause])
                    x[raised] += decays[timescale] * counts[cause]
                    given[raised] += decays[timescale] * counts[cause]
        _fade(x, decays, type_count, until[segment] - now)
        for feature in range(width):
            exposure[segment, feature] = (given[feature] - x[feature]) * timescales[feature]
            traces[row, feature] = x[feature]
    return features, exposure
