"""Counts events for the drift test, by block of time, cluster and step."""

import math

import numpy as np

from ommhp.arrays import Floats, Hashes, Indices, Ints, Singles
from ommhp.arrays.kernels import inline, kernel
from ommhp.engine.actors.table import Actors
from ommhp.engine.actors.visits import Columns, Visits
from ommhp.engine.descriptions.ledger import Types, luck_of
from ommhp.engine.exchange import Model
from ommhp.instants import NO_TIME, SECOND, microseconds
from ommhp.model.change.counts import (
    BLOCK,
    CLUSTER,
    FIELDS,
    HALF,
    NO_TYPE,
    PAUSED,
    SOURCE,
    TARGET,
    Tally,
)
from ommhp.model.outages import Spans


def tally_visits(
    actors: Actors, visits: Visits, beliefs: Singles, model: Model, outages: Spans
) -> list[Tally]:
    """Count the visits' events, each in its actor's likeliest cluster.

    The actors' table and ledger must not have recorded them yet.
    """
    rows, ledger = visits.rows, actors.ledger
    if not model.block_length or not visits.first[-1]:
        return []
    ledger.make_room(len(actors))
    totals, clusters = ledger.totals(actors.rows), np.array(model.ids)[beliefs.argmax(axis=1)]
    last = np.where(totals.events[rows] > 0, totals.seen[rows], NO_TIME), ledger.last_type[rows]
    keys = actors.names.texts[rows].hashes()
    return [tally(model, rows, keys, clusters, last, visits.first, visits.events, outages)]


def tally(
    model: Model, rows: Ints, keys: Hashes, clusters: Ints, last: tuple[Ints, Types], first: Ints,
    events: Columns, outages: Spans, longest: float = math.inf,
) -> Tally:  # fmt: skip
    """Count the `events` from `first[n]` as those of the actor in `rows[n]`.

    `last` is the time and the type of each actor's latest event, and is brought up to date. An
    event that comes more than `longest` microseconds after it is no step. The `outages` are no part
    of a step's delay.
    """
    limits = model.block_length, float(microseconds(model.pause)), longest
    spans = np.array(outages, np.int64).reshape(-1, 2)
    counted = _tally(rows, keys, clusters, last, first, events, spans, limits)
    return Tally(model.block_length, *counted)


@kernel
def _tally(
    rows: Ints, keys: Hashes, clusters: Ints, last: tuple[Ints, Types], first: Ints,
    events: tuple[Ints, Indices, Singles], outages: Ints, limits: tuple[float, float, float],
) -> tuple[Ints, Floats]:  # fmt: skip
    """Sum into a hash table. Of events at one time, the ledger's choice counts as the last."""
    (times, types, counts), (latest, last_type), (length, pause, longest) = events, last, limits
    slots = np.full(1 << int(math.log2(len(times) + 1) + 2), -1, np.int32)
    cells, sums = np.empty((len(times), FIELDS), np.int64), np.empty((len(times), 2))
    size = 0
    for actor in range(len(rows)):
        event, end, half = first[actor], first[actor + 1], np.int64(keys[actor]) >> 20 & 1
        while event < end:
            now, drawn, lowest = times[event], types[event], 2.0
            gap = math.inf if latest[actor] == NO_TIME else float(now - latest[actor])
            waited = gap - _time_within(outages, latest[actor], now)
            steps = waited > 0 and gap < longest
            source = np.int64(last_type[actor]) if steps else NO_TYPE
            delay = math.log(waited / SECOND) if steps else 0.0
            block = math.ceil(now / length)
            while event < end and times[event] == now:
                cells[size, BLOCK], cells[size, CLUSTER] = block, clusters[actor]
                cells[size, HALF], cells[size, PAUSED] = half, waited > pause
                cells[size, SOURCE], cells[size, TARGET] = source, types[event]
                sums[size, 0] = sums[size, 1] = 0.0
                cell = _enrol(slots, cells, size)
                sums[cell, 0] += counts[event]
                sums[cell, 1] += counts[event] * delay
                luck = luck_of(rows[actor], now, types[event])
                if luck < lowest:
                    drawn, lowest = types[event], luck
                event, size = event + 1, size + (cell == size)
            if gap > 0:
                latest[actor], last_type[actor] = now, drawn
    return cells[:size].copy(), sums[:size].copy()


@inline
def _time_within(spans: Ints, start: int, end: int) -> int:
    """How much of the time from `start` to `end` lies within the `spans`, which are in order."""
    total, span = 0, len(spans) - 1
    while span >= 0 and spans[span, 1] > start:
        total += max(min(spans[span, 1], end) - max(spans[span, 0], start), 0)
        span -= 1
    return total


@inline
def _enrol(slots: Indices, cells: Ints, new: int) -> int:
    """Return the earlier cell that equals the `new` one, or else enter that and return it."""
    code = 0
    for column in range(FIELDS):
        code = (code + cells[new, column]) * 0x2545F4914F6CDD1D
    slot = (code >> 32) & (len(slots) - 1)
    while slots[slot] >= 0:
        differs = 0
        for column in range(FIELDS):
            differs |= cells[slots[slot], column] ^ cells[new, column]
        if not differs:
            return int(np.int64(slots[slot]))
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = new
    return new
