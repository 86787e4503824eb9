"""Actors whose events come late.

An actor's silence is evidence only if its events would have come by now. So one whose newest
event came late is *awaited*: its row stands at that event, and the totals count no exposure for
it. Its next events then bring their silence with them, and are scored as if they were on time.
"""

from typing import Protocol

import numpy as np
from msgspec import Struct, field

from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.visits import plan_visits
from ommhp.engine.exchange import Model, Summary
from ommhp.model.arrays import Hashes, Indices, Ints, Mask
from ommhp.model.calendar import Calendar
from ommhp.model.fitting.sample import KeyedEvents
from ommhp.model.likelihood.beliefs import advance
from ommhp.model.likelihood.exposure import LEAST_BELIEF, ExposureTotals, SilentActors
from ommhp.model.likelihood.features import Segments, observe
from ommhp.model.likelihood.scores import score

PATIENCE = 2
"""An actor is awaited for this many times `allowed_lateness`, so that it may skip an upload."""
_FADED = 60.0
"""After so many timescales, nothing is left of a trace to take back."""


class Owner(Protocol):
    """What is needed of a shard."""

    actors: Actors
    model: Model
    totals: ExposureTotals
    summary: Summary
    until: int

    @property
    def calendar(self) -> Calendar: ...


class Stragglers(Struct, eq=False):
    keys: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    """The hashes of their ids, sorted."""
    deadlines: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.keys)

    def expect(self, keys: Hashes, now: int, lateness: int) -> None:
        self.keys, firsts = np.unique(np.append(keys, self.keys), return_index=True)
        deadlines = np.full(len(keys), now + PATIENCE * lateness)
        self.deadlines = np.append(deadlines, self.deadlines)[firsts]

    def among(self, actors: Actors) -> "Stragglers":
        if not len(self):
            return Stragglers()
        kept = np.isin(self.keys, actors.names.texts.hashes())
        return Stragglers(self.keys[kept], self.deadlines[kept])

    def awaited(self, shard: Owner, rows: Ints) -> Mask:
        places, listed = self._find(shard, rows)
        return listed & (self.deadlines[places] >= shard.until)

    def take_in(self, shard: Owner, rows: Indices, keyed: KeyedEvents, lateness: int) -> Mask:
        """Make ready for some late events, and say which an ordinary visit can then apply."""
        table = shard.actors.rows
        newest: Mask = (keyed.time >= table.seen[rows]) | (table.events[rows] == 0)
        _insert(shard, rows[~newest], keyed[~newest])
        _rewind(shard, np.unique(rows[newest & (keyed.time <= table.clock[rows])]).astype(np.int64))
        self.expect(keyed.key[newest], shard.until, lateness)
        return newest

    def ends(self, shard: Owner, places: Ints, rows: Rows) -> Ints:
        """How far a visit may take each row. One that is awaited no longer counts again."""
        entries, listed = self._find(shard, places)
        awaited = listed & (self.deadlines[entries] >= shard.until)
        if (over := listed & ~awaited).any():
            rows.influence[over & (rows.influence == 0)] = 1
            self.keys = np.delete(self.keys, entries[over])
            self.deadlines = np.delete(self.deadlines, entries[over])
        return np.where(awaited, np.maximum(rows.seen, rows.clock), shard.until)

    def set_aside(self, shard: Owner, visited: Ints) -> None:
        """Take the awaited actors that were just visited out of the totals' exposure."""
        places = visited[self.awaited(shard, visited)]
        rows, now = shard.actors.rows.take(places), np.full(len(places), shard.until)
        shard.totals.withdraw(_silent(shard, rows, now))
        rows.influence[:] = shard.actors.rows.influence[places] = 0
        shard.totals.include(_silent(shard, rows, now))

    def _find(self, shard: Owner, rows: Ints) -> tuple[Ints, Mask]:
        keys = shard.actors.names.texts[rows].hashes()
        places = self.keys.searchsorted(keys).clip(max=len(self) - 1)
        return places, self.keys[places] == keys


def _silent(shard: Owner, rows: Rows, visited: Ints) -> SilentActors:
    state = rows.traces, rows.beliefs, rows.influence, visited
    return SilentActors(*state, shard.until, shard.model.decays, shard.calendar)


def _rewind(shard: Owner, places: Ints) -> None:
    """Take rows back to their last events. A visit will withdraw the exposure since then.

    The beliefs keep what they made of the silence, and the events outweigh that.
    """
    table, decays, calendar = shard.actors.rows, shard.model.decays, shard.calendar
    ages = calendar.ages(decays, shard.until, table.clock[places])
    ages -= calendar.ages(decays, shard.until, table.seen[places])
    growth = np.exp(ages.clip(max=_FADED)) * (ages < _FADED)
    table.traces[places, 1:] *= growth.repeat((table.traces.shape[1] - 1) // len(decays), axis=1)
    table.clock[places] = table.seen[places]


def _insert(shard: Owner, rows: Indices, keyed: KeyedEvents) -> None:
    """Apply events that lie before their actors' newest, whose silence has been counted.

    What led up to them is gone, so they are scored against the actor's present traces and each
    other. They add their own offspring to the exposure, and nothing else.
    """
    model, statistics, nowhere = shard.model, shard.summary.statistics, np.zeros(0, np.int64)
    partitions = np.zeros(len(rows), np.int32)
    for visits in plan_visits(rows, keyed, partitions, nowhere, len(shard.actors)):
        own = shard.actors.rows.take(visits.rows)
        statistics.exposure -= shard.totals.withdraw(_silent(shard, own, own.clock))
        times, types, counts = visits.events
        spans = np.arange(len(visits.rows)), times[visits.first[:-1]] - 1, own.clock
        with_them, without = own.traces.copy(), own.traces.copy()
        segments = Segments(*spans, visits.first, times, types, counts)
        features = observe(segments, with_them, model.decays, shard.calendar)
        empty = Segments(*spans, visits.first * 0, times[:0], types[:0], counts[:0])
        features.exposure[:] -= observe(empty, without, model.decays, shard.calendar).exposure
        scores = score(features, model.weights)
        advance(own.beliefs, scores.relative, np.ones(len(visits.rows)), model.proportions)
        own.traces[:, 1:] += (with_them - without)[:, 1:].clip(0)
        own.events += np.add.reduceat(counts, visits.first[:-1]).round().astype(np.int64)
        influence = np.where(own.influence > 0, own.influence, np.float32(1))[:, None]
        shares = own.beliefs * (own.beliefs > LEAST_BELIEF) * influence
        statistics.observe(features, scores.rates, shares)
        shard.actors.ledger.record(shard.actors.rows, visits.rows, visits.first, visits.events)
        shard.actors.rows.put(visits.rows, own)
        statistics.exposure += shard.totals.include(_silent(shard, own, own.clock))
