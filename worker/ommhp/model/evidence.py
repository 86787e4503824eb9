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
    gaps = _gaps(segments.start, segments.until, segments.first, segments.time)
    features, exposure = _trace(
        traces, decays, segments.actor, segments.first, segments.type, segments.count, column,
        gaps, kept_after(gaps, decays), len(segment),
    )  # fmt: skip
    features[0] = calendar.factors(time) if calendar.seasonal else 1
    if calendar.bin_length:
        features[1:] *= np.repeat(bin_average(decays, calendar.bin_length), types)[:, None]
    exposure[:, 0] = calendar.elapsed(segments.start, segments.until)
    return Evidence(features, bounds, segment, time, count, exposure)


def kept_after(seconds: Floats, decays: Floats) -> Floats:
    """`[timescale, span]`: the share of a trace that is left after each span."""
    ages: Floats = np.multiply.outer(-decays, seconds)
    return np.exp(np.maximum(ages, -60, out=ages), out=ages)


@inline
def fading(decay: float, microseconds: int) -> float:
    """The share of a trace that is left after some time."""
    age = decay * microseconds * (1 / SECOND)
    return math.exp(-age) if age < 40 else 0.0


@kernel
def _lay_out(
    start: Ints, first: Ints, times: Ints, types: Indices, counts: Singles, type_count: int
) -> tuple[Ints, Indices, Indices, Ints, Singles]:
    """Give each scored event a column, and each of the others −1."""
    bounds = np.zeros(type_count + 1, np.int64)
    for segment in range(len(start)):
        for event in range(np.uint64(first[segment]), np.uint64(first[segment + 1])):
            bounds[np.uint32(types[event] + 1)] += times[event] > start[segment]
    for target in range(type_count):
        bounds[target + 1] += bounds[target]
    free, size = bounds.copy(), bounds[-1]
    columns = np.full(len(times), -1, np.int32)
    owner, time = np.empty(size, np.int32), np.empty(size, np.int64)
    count = np.empty(size, np.float32)
    for segment in range(len(start)):
        for event in range(np.uint64(first[segment]), np.uint64(first[segment + 1])):
            if times[event] > start[segment]:
                kind = np.uint32(types[event])
                column = np.uint64(free[kind])
                free[kind] += 1
                columns[event], owner[column] = column, segment
                time[column], count[column] = times[event], counts[event]
    return bounds, columns, owner, time, count


@kernel
def _trace(
    traces: Singles,
    decays: Floats,
    actor: Ints,
    first: Ints,
    types: Indices,
    counts: Singles,
    columns: Indices,
    gaps: Floats,
    kept: Floats,
    scored: int,
) -> tuple[Singles, Singles]:
    """`kept[timescale, place]` is the share of a trace that outlasts each of the `gaps`.

    A trace's integral is what it began with, plus what came, less what is left.
    """
    width = traces.shape[1]
    type_count = (width - 1) // len(decays)
    features = np.empty((width, scored), np.float32)
    exposure = np.empty((len(actor), width), np.float32)
    x, given = np.zeros(width), np.zeros(width)
    for segment in range(len(actor)):
        row = np.uint64(actor[segment])
        for feature in range(width):
            x[feature] = given[feature] = traces[row, feature]
        cause, end = np.uint64(first[segment]), np.uint64(first[segment + 1])
        for event in range(cause, end + np.uint64(1)):
            gap = event + np.uint64(segment)
            while cause < event and (gaps[gap] > 0 or event == end):  # a tie excites nothing yet
                for timescale in range(len(decays)):
                    raised = np.uint64(1 + timescale * type_count + types[cause])
                    x[raised] += decays[timescale] * counts[cause]
                    given[raised] += decays[timescale] * counts[cause]
                cause += np.uint64(1)
            for timescale in range(len(decays)):
                share, least = kept[timescale, gap], NEGLIGIBLE * decays[timescale]
                for source in range(type_count):
                    faded = np.uint64(1 + timescale * type_count + source)
                    x[faded] = x[faded] * share if x[faded] * share > least else 0.0
            if event < end and columns[event] >= 0:
                column = np.uint64(columns[event])
                for feature in range(1, width):
                    features[feature, column] = x[feature]
        for timescale in range(len(decays)):
            for source in range(type_count):
                place = np.uint64(1 + timescale * type_count + source)
                exposure[segment, place] = (given[place] - x[place]) / decays[timescale]
                traces[row, place] = x[place]
    return features, exposure


@kernel
def _gaps(start: Ints, until: Ints, first: Ints, times: Ints) -> Floats:
    """For each segment, the seconds before each of its events and then before its end."""
    gaps = np.empty(len(times) + len(start))
    for segment in range(len(start)):
        now, end = start[segment], np.uint64(first[segment + 1])
        for event in range(np.uint64(first[segment]), end):
            gaps[event + np.uint64(segment)] = max(times[event] - now, 0) * (1 / SECOND)
            now = max(now, times[event])
        gaps[end + np.uint64(segment)] = max(until[segment] - now, 0) * (1 / SECOND)
    return gaps
