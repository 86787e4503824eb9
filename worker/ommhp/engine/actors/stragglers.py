"""Actors whose events come late.

An actor's silence is evidence only if its events would have come by now. So one whose newest
event came late is *awaited*: its row stands at that event, and the totals count no exposure for
it. Its next events then bring their silence with them, and are scored as if they were on time.

An event that comes after a newer one of its actor is put among that actor's recent events.
"""

import math
from typing import Protocol

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Hashes, Indices, Ints, Mask, Singles
from ommhp.engine.actors.recent import RecentEvents
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.tallying import tally_visits
from ommhp.engine.actors.unvisited import exposure_between
from ommhp.engine.actors.visits import Visits, plan_visits
from ommhp.engine.exchange import Model, Summary
from ommhp.events import Window
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME
from ommhp.model.calendar import DAY, Calendar
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.likelihood.beliefs import advance
from ommhp.model.likelihood.exposure import LEAST_BELIEF, ExposureTotals, SilentActors
from ommhp.model.likelihood.features import Segments, observe
from ommhp.model.likelihood.revision import Revision
from ommhp.model.likelihood.scores import score

AWAITED_DELAYS = 2
"""An actor is awaited for this many times the longest delay, so that it may skip an upload."""
_PUNCTUAL_SHARE = 0.1
"""Until its first late event, a stream keeps only this share of the usual recent events."""
_DELAY_HALF_LIFE = 7 * DAY
_FADED = 60.0
"""After this many timescales a trace has decayed too far to be rewound."""
_TRACEABLE = 5.0
"""How many timescales back a trace's earlier value can still be recovered from its present one."""


def longest_delay(known: int, age: int, latest: int) -> int:
    """The longer of the `latest` delay and the `known` one, which halves for each week of `age`."""
    return max(latest, int(known * math.exp2(-max(age, 0) / _DELAY_HALF_LIFE)))


class Owner(Protocol):
    """The parts of a shard that `Stragglers` uses."""

    actors: Actors
    model: Model
    totals: ExposureTotals
    summary: Summary
    until: int

    @property
    def calendar(self) -> Calendar: ...


class Stragglers(Struct, eq=False):
    keys: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    """The hashes of the awaited actors' ids, sorted."""
    deadlines: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    recent: RecentEvents = field(default_factory=RecentEvents)
    delay: int = 0
    """The longest delay with which events have come, in microseconds."""
    delayed_at: int = NO_TIME

    def __len__(self) -> int:
        return len(self.keys)

    def expect(self, keys: Hashes, now: int, delay: int, lateness: int) -> None:
        """Mark actors as awaited.

        Their events came `delay` late, and `lateness` is the most allowed.
        """
        longest = longest_delay(self.delay, now - self.delayed_at, delay)
        self.delay, self.delayed_at = min(longest, lateness), now
        self.keys, firsts = np.unique(np.append(keys, self.keys), return_index=True)
        deadlines = np.full(len(keys), now + AWAITED_DELAYS * self.delay)
        self.deadlines = np.append(deadlines, self.deadlines)[firsts]

    def remember(self, shard: Owner, keyed: KeyedEvents, lateness: int) -> None:
        """Add to the recent events, keeping enough history to rescore any late one."""
        if not lateness:
            self.recent.parts.clear()
            return
        earliest = shard.until - lateness - max(lateness, _longest_step(shard.model))
        share = (1 if self.delay else _PUNCTUAL_SHARE) / shard.actors.ledger.shards
        self.recent.add(keyed, earliest, share)

    def forget(self, actors: Forgotten) -> None:
        kept = ~actors.among_keys(self.keys)
        self.keys, self.deadlines = self.keys[kept], self.deadlines[kept]

    def only(self, actors: Actors, rows: Ints) -> "Stragglers":
        """A copy with the awaited actors and recent events of only these `rows` of `actors`."""
        gone = np.delete(np.arange(len(actors)), rows)
        keys, latest = actors.names.texts[gone].hashes(), actors.rows.seen[gone]
        recent = self.recent.without(keys, int(latest.max(initial=NO_TIME)))
        kept = ~np.isin(self.keys, keys)
        return replace(self, keys=self.keys[kept], deadlines=self.deadlines[kept], recent=recent)

    def awaited(self, shard: Owner, rows: Ints) -> Mask:
        places, listed = self._find(shard, rows)
        return listed & (self.deadlines[places] >= shard.until)

    def take_in(self, shard: Owner, rows: Indices, keyed: KeyedEvents, window: Window) -> Mask:
        """Prepare for late events, and return those that an ordinary visit can then apply.

        The others, which lie before their actor's newest event, are applied here.
        """
        table = shard.actors.rows
        newest: Mask = (keyed.time >= table.seen[rows]) | (table.events[rows] == 0)
        delays = window.events.delay
        assert delays is not None
        came_late, longest = ~np.isnan(delays), int(np.nanmax(delays))
        self.expect(keyed.key[newest & came_late], shard.until, longest, window.lateness)
        if not newest.all():
            self._insert(shard, rows[~newest], keyed[~newest])
        _rewind(shard, np.unique(rows[newest & (keyed.time <= table.clock[rows])]).astype(np.int64))
        return newest

    def ends(self, shard: Owner, places: Ints, rows: Rows) -> Ints:
        """The time to which a visit may advance each row: an awaited actor's stays where it is.

        Actors whose deadline has passed stop being awaited, and regain their influence.
        """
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

    def _insert(self, shard: Owner, rows: Indices, late: KeyedEvents) -> None:
        """Apply events that lie before their actors' newest, by rescoring the recent events.

        Among those, a negative count marks the late ones.
        """
        keys, firsts = np.unique(late.key, return_index=True)
        before = int(late.time[0]) - 1
        wanted = before - max(self.delay, _longest_step(shard.model))
        start = min(max(wanted, self.recent.since), before)
        keyed = KeyedEvents.join([*self.recent.of(keys, start), replace(late, count=-late.count)])
        rows, nowhere = rows[firsts][keys.searchsorted(keyed.key)], np.zeros(0, np.int64)
        for visits in plan_visits(rows, keyed, np.zeros_like(rows), nowhere, len(shard.actors)):
            _rescore(shard, visits, start, complete=start == wanted)

    def _find(self, shard: Owner, rows: Ints) -> tuple[Ints, Mask]:
        keys = shard.actors.names.texts[rows].hashes()
        places = self.keys.searchsorted(keys).clip(max=len(self) - 1)
        return places, self.keys[places] == keys


def _silent(shard: Owner, rows: Rows, visited: Ints) -> SilentActors:
    state = rows.traces, rows.beliefs, rows.influence, visited
    return SilentActors(*state, shard.until, shard.model.decays, shard.calendar)


def _rewind(shard: Owner, places: Ints) -> None:
    """Rewind rows to their last events. The next visit withdraws the exposure since then.

    The beliefs are not rewound: the new events outweigh what the silence did to them.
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


def _longest_step(model: Model) -> int:
    """How long the last-event term remembers an event."""
    return int(model.sequence.delays[-1]) if model.sequence else 0


def _rescore(shard: Owner, visits: Visits, start: int, complete: bool) -> None:
    """Score the actors' time since `start` with and without the late events, and add the change.

    If the recent events are not `complete`, the event before a late one may be unknown.
    """
    model, statistics, table = shard.model, shard.summary.statistics, shard.actors.rows
    own, (times, types, marked) = table.take(visits.rows), visits.events
    late, ledger, places = marked < 0, shard.actors.ledger, np.arange(len(visits.rows))
    statistics.exposure -= shard.totals.withdraw(_silent(shard, own, own.clock))

    starts = np.full(len(places), start)
    segments = Segments(places, starts, own.clock, visits.first, times, types, marked.clip(0))
    from_recent = np.zeros_like(own.traces)
    observe(segments, from_recent, model.decays, shard.calendar)
    # An actor is watched from its first event, which may be the late one.
    old_start = ledger.first[visits.rows].clip(start) if ledger.whole else starts
    new_start = np.minimum(old_start, times[visits.first[:-1]])
    revision = Revision.of(
        replace(segments, start=new_start, count=abs(marked)), late,
        _traces_at(start, shard, own, from_recent), model.decays, shard.calendar, old_start,
        model.sequence.delays if model.sequence else None,
    )  # fmt: skip
    follows_known = complete | ~late[visits.first[:-1]] | (old_start > start)
    _relearn(shard, own, revision, follows_known | (model.sequence is None))

    first, counts = np.append(0, late.cumsum())[visits.first], -marked[late]
    added = replace(visits, first=first, events=(times[late], types[late], counts))
    outages = shard.calendar.outages
    shard.summary.tallies += tally_visits(shard.actors, added, own.beliefs, model, outages)
    ledger.record(table, visits.rows, first, added.events)
    own.traces[:, 1:] += revision.traces[:, 1:]
    own.events += np.add.reduceat(counts, first[:-1]).round().astype(np.int64)
    table.put(visits.rows, own)
    statistics.exposure += shard.totals.include(_silent(shard, own, own.clock))


def _relearn(shard: Owner, own: Rows, revision: Revision, usable: Mask) -> None:
    """Update the `usable` rows' beliefs, and the sufficient statistics, for a revision."""
    model, statistics = shard.model, shard.summary.statistics
    was, now = score(revision.old, model.all_weights), score(revision.new, model.all_weights)
    evidence = np.where(usable[:, None], now.relative / was.relative.clip(1e-30), 1)
    advance(own.beliefs, evidence, np.ones(len(own.clock)), model.proportions)
    influence = np.where(own.influence > 0, own.influence, np.float32(1)) * usable
    shares = own.beliefs * (own.beliefs > LEAST_BELIEF) * influence[:, None]
    statistics.observe(revision.additions, now.rates, shares, now.traced)
    revision.correct(statistics, was, now, shares)


def _traces_at(start: int, shard: Owner, rows: Rows, from_recent: Singles) -> Singles:
    """Estimate the rows' traces at `start`, by removing recent events and undoing the decay.

    A timescale that has decayed too far for that keeps its present value.
    """
    decays, traces = shard.model.decays, rows.traces.copy()
    ages = shard.calendar.ages(decays, start, rows.clock)
    ages = ages.repeat((traces.shape[1] - 1) // len(decays), axis=1)
    earlier = (traces - from_recent)[:, 1:].clip(0) * np.exp(ages.clip(max=_TRACEABLE))
    traces[:, 1:] = np.where(ages < _TRACEABLE, earlier, traces[:, 1:])
    return traces
