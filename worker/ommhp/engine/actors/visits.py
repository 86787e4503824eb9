"""Brings actors up to date: the E-step, on a block of actors small enough to stay in cache."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.engine.actors.table import Rows
from ommhp.engine.exchange import Model
from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.calendar import Calendar
from ommhp.model.compiler import kernel
from ommhp.model.fitting.sample import KeyedEvents
from ommhp.model.likelihood.beliefs import advance
from ommhp.model.likelihood.features import Features, Segments, observe
from ommhp.model.likelihood.influence import influence_of
from ommhp.model.likelihood.scores import Scores, score
from ommhp.model.weights import excitation_of

BLOCK, WIDEST = 20_000, 512
"""About how many events and actors, together, one block holds, with up to so many features."""

Columns = tuple[Ints, Indices, Singles]
"""Events' times, types and counts."""


class Visits(Struct, frozen=True, eq=False):
    """Actors' rows, and their events, each actor's in time order."""

    rows: Ints
    first: Ints
    events: Columns
    partitions: Indices
    """That of each one's last event, if it has any."""

    @classmethod
    def silent(cls, rows: Ints) -> "Visits":
        nothing = np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)
        return cls(rows, np.zeros(len(rows) + 1, np.int64), nothing, np.zeros(len(rows), np.int32))


class Scored(Struct, frozen=True, eq=False):
    features: Features
    scores: Scores
    log_likelihood: float


def block_for(model: Model) -> int:
    return BLOCK // math.ceil(int(model.weights.shape[2]) / WIDEST)


def plan_visits(
    rows: Indices, keyed: KeyedEvents, partitions: Indices, swept: Ints, actors: int,
    block: int = BLOCK,
) -> Iterator[Visits]:  # fmt: skip
    """Visit the actor of each event, given by its row, and the `swept` ones, in row order."""
    events = keyed.time, keyed.type, keyed.count
    if actors <= 16 * (len(rows) + len(swept)):
        visited, first, events, latest = _group(rows, events, partitions, swept, actors)
    else:  # too many to count them all
        visited, places = np.unique(np.append(rows, swept).astype(np.int64), return_inverse=True)
        rows, swept = places[: len(rows)].astype(np.int32), places[len(rows) :]
        _, first, events, latest = _group(rows, events, partitions, swept, len(visited))
    (time, kind, count), load, start = events, first + np.arange(len(first)), 0
    while start < len(visited):
        stop = min(int(load.searchsorted(load[start] + block)), len(visited))
        theirs, bounds = slice(first[start], first[stop]), first[start : stop + 1] - first[start]
        events = time[theirs], kind[theirs], count[theirs]
        yield Visits(visited[start:stop], bounds, events, latest[start:stop])
        start = stop


def record(rows: Rows, visits: Visits, decays: Floats, flood: bool) -> None:
    """Note each actor's events in its row, and decide how much it may teach."""
    times, _, counts = visits.events
    _record(
        rows.traces, rows.influence, rows.clock, rows.seen, rows.events, rows.partition,
        visits.first, times, counts, visits.partitions, decays, flood,
    )  # fmt: skip


def bring_up_to_date(
    rows: Rows,
    first: Ints,
    events: Columns,
    until: int | Ints,
    model: Model,
    calendar: Calendar,
) -> Scored:
    """Move `rows`, in place, through their `events` and on to `until`."""
    start, rows.clock = rows.clock, np.full(len(rows.clock), until)
    segments = Segments(np.arange(len(start)), start, rows.clock, first, *events)
    features = observe(segments, rows.traces, model.decays, calendar)
    features = replace(features, support=model.support)
    if model.sequence:
        features = features.with_waits(segments, model.sequence.delays, rows.last)
    scores = score(features, model.all_weights)
    stay = np.exp(features.exposure[:, 0] * np.float64(-1 / model.switch_time))
    log_evidence = advance(rows.beliefs, scores.relative, stay, model.proportions)
    return Scored(features, scores, float(log_evidence.sum() + scores.log_scale.sum()))


def paced_offspring(visits: Visits, shares: Singles, model: Model, until: int) -> float:
    """How many events the visits' own should lead to by `until`, on timescales with a season."""
    paced, (times, types, counts) = model.calendar.paces(model.decays), visits.events
    if not paced.any():
        return 0.0
    gone = -np.expm1(model.calendar.ages(model.decays, until, times)[:, paced])
    offspring = excitation_of(model.weights).sum(axis=3)[:, paced][..., types]
    theirs = shares.repeat(np.diff(visits.first), axis=0) * counts[:, None]
    return float(np.einsum("ek,kde,ed->", theirs, offspring, gone))


def catch_up(rows: Rows, until: int, model: Model, calendar: Calendar) -> Rows:
    """The `rows`, changed in place, after their silence up to `until`."""
    silent = Visits.silent(np.arange(len(rows.clock)))
    bring_up_to_date(rows, silent.first, silent.events, until, model, calendar)
    return rows


@kernel
def _group(
    rows: Indices, events: Columns, partitions: Indices, swept: Ints, actors: int
) -> tuple[Ints, Ints, Columns, Indices]:
    """A counting sort. `free` holds each actor's count, and then where its next event goes."""
    free, due = np.zeros(actors, np.uint32), np.zeros(actors, np.bool_)
    for row in rows:
        free[np.uint32(row)] += 1
    for row in swept:
        due[row] = True
    most = min(len(rows) + len(swept), actors) + 1
    visited, first = np.empty(most, np.int64), np.empty(most, np.int64)
    visits = place = 0
    for row in range(actors):
        visited[visits], first[visits], size = row, place, int(np.int64(free[row]))
        free[row], visits, place = place, visits + ((size > 0) | due[row]), place + size
    first[visits] = place
    (times, types, counts), latest = events, np.empty(actors, np.int32)
    time, kind, count = np.empty_like(times), np.empty_like(types), np.empty_like(counts)
    for event in range(len(rows)):
        actor = np.uint32(rows[event])
        at = free[actor]
        time[at], kind[at], count[at] = times[event], types[event], counts[event]
        free[actor], latest[actor] = at + 1, partitions[event]
    theirs = np.empty(visits, np.int32)
    for visit in range(visits):
        theirs[visit] = latest[visited[visit]]
    return visited[:visits], first[: visits + 1], (time, kind, count), theirs


@kernel
def _record(
    traces: Singles,
    influence: Singles,
    clock: Ints,
    seen: Ints,
    lifetime: Ints,
    partition: Indices,
    first: Ints,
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
        for place in range(np.uint64(first[actor]), np.uint64(first[actor + 1])):
            came += counts[place]
        for source in range(types):
            remembered += traces[actor, np.uint64(1 + slowest * types + source)]
        earliest, latest = first[actor], first[actor + 1] - 1
        if lifetime[actor] == 0:
            clock[actor] = times[earliest]
        lifetime[actor] += max(round(came), 1)
        seen[actor], partition[actor] = times[latest], partitions[actor]
        due = influence_of(came + remembered / decays[slowest], flood and lifetime[actor] == 1)
        influence[actor] = min(due, 2 * influence[actor] or 1.0)
