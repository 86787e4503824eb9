"""Brings actors up to date: the E-step, on a block of actors small enough to stay in cache."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from ommhp.engine.actors import Rows
from ommhp.engine.exchange import Model
from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.beliefs import advance
from ommhp.model.calendar import Calendar
from ommhp.model.compiler import kernel
from ommhp.model.evidence import Evidence, Segments, observe
from ommhp.model.grouping import order_by
from ommhp.model.influence import influence_of
from ommhp.model.likelihood import score
from ommhp.model.sample import Trail

BLOCK = 12_000
"""About how many events and actors, together, one block holds."""


class Visits(Struct, frozen=True, eq=False):
    """Actors' rows, and their events as places in the window, each actor's in time order."""

    rows: Ints
    first: Ints
    events: Ints


class Outcome(Struct, frozen=True, eq=False):
    evidence: Evidence
    rates: Singles
    log_likelihood: float


def plan_visits(rows: Indices, swept: Ints, actors: int) -> Iterator[Visits]:
    """Visit the actor of each event, given by its row, and the `swept` ones, in row order."""
    everyone = np.concatenate([rows, swept], dtype=np.int32, casting="same_kind")
    visited, first, events = _group(everyone, order_by(everyone, actors), len(rows))
    load, start = first + np.arange(len(first)), 0
    while start < len(visited):
        stop = min(int(load.searchsorted(load[start] + BLOCK)), len(visited))
        theirs = events[first[start] : first[stop]]
        yield Visits(visited[start:stop], first[start : stop + 1] - first[start], theirs)
        start = stop


def record(
    rows: Rows, visits: Visits, trail: Trail, partitions: Indices, decays: Floats, flood: bool
) -> None:
    """Note each actor's events in its row, and decide how much it may teach."""
    _record(
        rows.traces, rows.influence, rows.clock, rows.seen, rows.events, rows.partition,
        visits.first, visits.events, trail.time, trail.count, partitions, decays, flood,
    )  # fmt: skip


def bring_up_to_date(
    rows: Rows,
    first: Ints,
    events: tuple[Ints, Indices, Singles],
    until: int,
    model: Model,
    calendar: Calendar,
) -> Outcome:
    """Move `rows`, in place, through their events' `(time, type, count)` and on to `until`."""
    start, rows.clock = rows.clock, np.full(len(rows.clock), until)
    segments = Segments(np.arange(len(start)), start, rows.clock, first, *events)
    evidence = observe(segments, rows.traces, model.decays, calendar)
    scores = score(evidence, model.weights)
    stay = np.exp(evidence.exposure[:, 0] * np.float64(-1 / model.switch_time))
    log_evidence = advance(rows.beliefs, scores.relative, stay, model.proportions)
    return Outcome(evidence, scores.rates, float(log_evidence.sum() + scores.log_scale.sum()))


def catch_up(rows: Rows, until: int, model: Model, calendar: Calendar) -> Rows:
    """The `rows`, changed in place, after their silence up to `until`."""
    nothing = np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)
    bring_up_to_date(rows, np.zeros(len(rows.clock) + 1, np.int64), nothing, until, model, calendar)
    return rows


@kernel
def _group(rows: Indices, order: Indices, event_count: int) -> tuple[Ints, Ints, Ints]:
    """The first `event_count` of the `rows` are those of events, and the rest are swept."""
    visited, events = np.empty(len(rows) + 1, np.int64), np.empty(len(rows), np.int64)
    first = np.empty(len(rows) + 1, np.int64)
    visits, count, previous = 0, 0, -1
    for place in order:
        row = rows[np.uint32(place)]
        visited[visits], first[visits], events[count] = row, count, place
        visits += row != previous
        count += place < event_count
        previous = row
    first[visits] = count
    return visited[:visits], first[: visits + 1], events[:count]


@kernel
def _record(
    traces: Singles,
    influence: Singles,
    clock: Ints,
    seen: Ints,
    lifetime: Ints,
    partition: Indices,
    first: Ints,
    events: Ints,
    times: Ints,
    counts: Singles,
    partitions: Indices,
    decays: Floats,
    flood: bool,
) -> None:
    """Influence returns only with events: lost to a flood at once, lost to load by doubling."""
    types, slowest = (traces.shape[1] - 1) // len(decays), decays.argmin()
    for actor in range(len(clock)):
        if first[actor] == first[actor + 1]:
            continue
        came, remembered = 0.0, np.float32(0)
        for place in range(first[actor], first[actor + 1]):
            came += counts[events[place]]
        for source in range(types):
            remembered += traces[actor, np.uint64(1 + slowest * types + source)]
        earliest, latest = events[first[actor]], events[first[actor + 1] - 1]
        if lifetime[actor] == 0:
            clock[actor] = times[earliest]
        lifetime[actor] += max(round(came), 1)
        seen[actor], partition[actor] = times[latest], partitions[latest]
        most = 0.0 if flood and lifetime[actor] == 1 else 2 * influence[actor] or 1.0
        influence[actor] = min(influence_of(came + remembered / decays[slowest]), most)
