"""Actors whose events come late.

An actor's silence is evidence only if its events would have come by now. So one whose newest
event came late is *awaited*: its row stands at that event, and the totals count no exposure for
it. Its next events then bring their silence with them, and are scored as if they were on time.

An event that comes after a newer one of its actor is put among that actor's recent events.
"""

from typing import Protocol

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.engine.actors.recent import RecentEvents
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.unvisited import exposure_between
from ommhp.engine.actors.visits import Visits, plan_visits
from ommhp.engine.exchange import Model, Summary
from ommhp.model.arrays import Hashes, Indices, Ints, Mask, Singles
from ommhp.model.calendar import Calendar
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.likelihood.beliefs import advance
from ommhp.model.likelihood.exposure import LEAST_BELIEF, ExposureTotals, SilentActors
from ommhp.model.likelihood.features import Features, Segments, observe
from ommhp.model.likelihood.scores import score
from ommhp.model.likelihood.statistics import Statistics, pull_of

PATIENCE = 2
"""An actor is awaited for this many times `allowed_lateness`, so that it may skip an upload."""
_FADED = 60.0
"""After so many timescales, nothing is left of a trace to take back."""
_TRACEABLE = 5.0
"""So many timescales back, a trace still shows what led to it beside the events since."""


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
    recent: RecentEvents = field(default_factory=RecentEvents)

    def __len__(self) -> int:
        return len(self.keys)

    def expect(self, keys: Hashes, now: int, lateness: int) -> None:
        self.keys, firsts = np.unique(np.append(keys, self.keys), return_index=True)
        deadlines = np.full(len(keys), now + PATIENCE * lateness)
        self.deadlines = np.append(deadlines, self.deadlines)[firsts]

    def remember(self, keyed: KeyedEvents, now: int, lateness: int) -> None:
        """As far back as a late event may lie, and as far again for what led up to it."""
        if lateness:
            self.recent.add(keyed, now - 2 * lateness)
        else:
            self.recent.parts.clear()

    def among(self, actors: Actors) -> "Stragglers":
        if not (len(self) or self.recent.parts):
            return Stragglers()
        keys, since = actors.names.texts.hashes(), self.recent.since
        kept, recent = np.isin(self.keys, keys), RecentEvents(self.recent.of(keys, since), since)
        return Stragglers(self.keys[kept], self.deadlines[kept], recent)

    def awaited(self, shard: Owner, rows: Ints) -> Mask:
        places, listed = self._find(shard, rows)
        return listed & (self.deadlines[places] >= shard.until)

    def take_in(self, shard: Owner, rows: Indices, keyed: KeyedEvents, lateness: int) -> Mask:
        """Make ready for some late events, and say which an ordinary visit can then apply."""
        table = shard.actors.rows
        newest: Mask = (keyed.time >= table.seen[rows]) | (table.events[rows] == 0)
        if not newest.all():
            self._insert(shard, rows[~newest], keyed[~newest], lateness)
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

    def _insert(self, shard: Owner, rows: Indices, late: KeyedEvents, lateness: int) -> None:
        """Apply events that lie before their actors' newest. A negative count marks them."""
        keys, firsts = np.unique(late.key, return_index=True)
        before = int(late.time[0]) - 1
        start = min(max(before - lateness, self.recent.since), before)
        keyed = KeyedEvents.join([*self.recent.of(keys, start), replace(late, count=-late.count)])
        rows, nowhere = rows[firsts][keys.searchsorted(keyed.key)], np.zeros(0, np.int64)
        for visits in plan_visits(rows, keyed, np.zeros_like(rows), nowhere, len(shard.actors)):
            _score_again(shard, visits, start)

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
    rows = table.take(places)
    if (term := shard.model.sequence) and (counts := shard.summary.statistics.sequence):
        counts.exposure -= exposure_between(rows, term, rows.seen, rows.clock)
    ages = calendar.ages(decays, shard.until, table.clock[places])
    ages -= calendar.ages(decays, shard.until, table.seen[places])
    growth = np.exp(ages.clip(max=_FADED)) * (ages < _FADED)
    rows.traces[:, 1:] *= growth.repeat((rows.traces.shape[1] - 1) // len(decays), axis=1)
    rows.clock = rows.seen
    table.put(places, rows)


def _score_again(shard: Owner, visits: Visits, start: int) -> None:
    """Score the actors' time since `start` with and without the late events, and add the change.

    That hands to a late event the offspring that were put down to the baseline without it.
    """
    model, statistics, table = shard.model, shard.summary.statistics, shard.actors.rows
    own, (times, types, marked) = table.take(visits.rows), visits.events
    statistics.exposure -= shard.totals.withdraw(_silent(shard, own, own.clock))

    def traced(traces: Singles, counts: Singles) -> tuple[Features, Singles]:
        spans = np.arange(len(traces)), np.full(len(traces), start), own.clock
        segments, traces = Segments(*spans, visits.first, times, types, counts), traces.copy()
        return observe(segments, traces, model.decays, shard.calendar), traces

    _, from_recent = traced(np.zeros_like(own.traces), marked.clip(0))
    at_start = _traces_at(start, shard, own, from_recent)
    (old, old_traces), (new, new_traces) = (
        traced(at_start, n) for n in (marked.clip(0), abs(marked))
    )
    if not model.sequence:  # which counts the steps in the order that they arrived
        _learn_again(own, old, new, model, statistics)

    late = marked < 0
    first, counts = np.append(0, late.cumsum())[visits.first], -marked[late]
    shard.actors.ledger.record(table, visits.rows, first, (times[late], types[late], counts))
    own.traces[:, 1:] += (new_traces - old_traces)[:, 1:].clip(0)
    own.events += np.add.reduceat(counts, first[:-1]).round().astype(np.int64)
    table.put(visits.rows, own)
    statistics.exposure += shard.totals.include(_silent(shard, own, own.clock))


def _learn_again(
    own: Rows, old: Features, new: Features, model: Model, statistics: Statistics
) -> None:
    was, now = score(old, model.weights), score(new, model.weights)
    advance(own.beliefs, now.relative / was.relative, np.ones(len(own.clock)), model.proportions)
    influence = np.where(own.influence > 0, own.influence, np.float32(1))[:, None]
    shares = own.beliefs * (own.beliefs > LEAST_BELIEF) * influence
    added = replace(new, count=new.count - old.count, exposure=new.exposure - old.exposure)
    statistics.observe(added, now.rates, shares)
    # The pull counts twice in the gradient. Taking curvature back too could leave it negative.
    old, new = (replace(own, support=statistics.support) for own in (old, new))
    others = pull_of(replace(new, count=old.count), now.rates, shares)
    statistics.pull += (others - pull_of(old, was.rates, shares)) / 2


def _traces_at(start: int, shard: Owner, rows: Rows, from_recent: Singles) -> Singles:
    """What is too long ago to trace has mostly faded, and is taken to be like the present."""
    decays, traces = shard.model.decays, rows.traces.copy()
    ages = shard.calendar.ages(decays, start, rows.clock)
    ages = ages.repeat((traces.shape[1] - 1) // len(decays), axis=1)
    earlier = (traces - from_recent)[:, 1:].clip(0) * np.exp(ages.clip(max=_TRACEABLE))
    traces[:, 1:] = np.where(ages < _TRACEABLE, earlier, traces[:, 1:])
    return traces
