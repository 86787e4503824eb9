"""The E-step of a shard: moves its actors through a window, and sums what they show."""

from typing import TYPE_CHECKING

import numpy as np

from ommhp.arrays import Indices, Ints, Singles
from ommhp.engine import vocabulary
from ommhp.engine.actors.silences import pass_time
from ommhp.engine.actors.table import Rows
from ommhp.engine.actors.tallying import tally_visits
from ommhp.engine.actors.visits import (
    BLOCK,
    Visits,
    block_for,
    bring_up_to_date,
    paced_offspring,
    plan_visits,
    record,
)
from ommhp.events import Window
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.fitting.sample import EVERYONE
from ommhp.model.likelihood.exposure import ExposureTotals, SilentActors
from ommhp.model.likelihood.influence import census, is_flood, negligible
from ommhp.model.likelihood.slots import Slots
from ommhp.model.season.watch import half_hours

if TYPE_CHECKING:
    from ommhp.engine.actors.shard import Shard

SWEEP, SHORTEST_SWEEP, SWEPT_FEATURES = 1024, 256, 32_768
"""The most silent actors that a window visits, beside one for every 8 of its events. A wide model's
cost more, so it visits fewer: those that have so many features in all."""


def absorb(shard: "Shard", window: Window) -> Ints:
    """Visit the window's actors and a few silent ones, and return their rows."""
    events, (ids, whose) = window.events, window.events.actor.factored()
    if current := window.after(shard.until):
        pass_time(shard, current)
    types, unknown_types = vocabulary.encode(shard.types, events.type)
    known, keys, shard.newcomers = len(shard.actors) - shard.newcomers, ids.hashes(), 0
    rows = shard.actors.enrol(ids, keys, shard.max_actors)[whose]
    keyed = KeyedEvents(keys[whose], types, events.time, events.weights())
    _watch_for_flood(shard, rows, keyed.count, known)
    shard.summary.arrivals += len(shard.actors) - known
    if events.amount is not None:
        shard.actors.ledger.add_amounts(rows, events.amount)
    if shard.profiler:
        shard.profiler.count(shard, rows, keyed, events.amount)
    partitions = np.zeros(len(events), np.int32) if events.partition is None else events.partition
    swept = _sweep(shard, 0 if shard.outage_detector.ongoing else len(events), known)
    due = rows, keyed, partitions
    if window.late:
        new = shard.stragglers.take_in(shard, rows, keyed, window)
        due, swept = (rows[new], keyed[new], partitions[new]), np.append(swept, rows[~new])
    sparse = shard.actors.rows.sparse
    size = BLOCK if sparse else block_for(shard.model)
    blocks = list(plan_visits(*due, swept, len(shard.actors), size))
    for block in blocks:
        for visits in block.in_parts(sparse):
            visit(shard, visits, int(events.time[0]))
    visited = np.concatenate([visits.rows for visits in blocks])
    _note(shard, window, _sampled(shard, keyed, rows, visited), unknown_types)
    shard.stragglers.remember(shard, keyed, window.lateness)
    if shard.stragglers:
        shard.stragglers.set_aside(shard, visited)
    return visited


def recount(shard: "Shard") -> None:
    shard.totals = ExposureTotals.zeros(len(shard.model.ids), shard.model.weights.shape[2])
    for rows in shard.blocks():
        silent = Visits.silent(rows)
        taken = shard.actors.rows.visited(rows, silent.first, silent.events[1])
        shard.totals.include(_absent(shard, *taken))


def _watch_for_flood(shard: "Shard", rows: Indices, counts: Singles, known: int) -> None:
    """When new ids turn out to be a flood, those that came before it was plain lose out too."""
    if len(shard.actors) == known:
        return
    new = rows >= known
    theirs = np.bincount(rows[new] - known, counts[new]).astype(np.int64)
    before, shard.flooded = shard.flooded, is_flood(shard.population + census(theirs))
    if shard.flooded and not before:
        shard.actors.rows.influence[shard.actors.rows.events == 1] = 0
        shard.summary.flood_began = True
        recount(shard)


def _sweep(shard: "Shard", events: int, actors: int) -> Ints:
    most = max(SWEPT_FEATURES // shard.model.weights.shape[2], SHORTEST_SWEEP)
    count = min(min(16 * events, most, SWEEP) + events // 8, actors)
    swept = np.arange(shard.sweep_from, shard.sweep_from + count) % max(actors, 1)
    shard.sweep_from = (shard.sweep_from + count) % max(actors, 1)
    return swept


def visit(shard: "Shard", visits: Visits, start: int) -> None:
    """`start` is the time of the window's first event."""
    model, calendar, statistics = shard.model, shard.calendar, shard.summary.statistics
    rows, slots = shard.actors.rows.visited(visits.rows, visits.first, visits.events[1])
    statistics.exposure -= shard.totals.withdraw(_absent(shard, rows, slots))
    shard.population -= census(rows.events)
    shard.expiry.note(rows.seen, rows.events > 0, visits.first, visits.events[0], shard.outages)
    record(rows, visits, model, shard.flooded)
    ends = shard.stragglers.ends(shard, visits.rows, rows) if shard.stragglers else shard.until
    in_outage = shard.outage_detector.ongoing
    beliefs = rows.beliefs.copy() if in_outage else rows.beliefs
    outcome = bring_up_to_date(rows, visits.first, visits.events, ends, model, calendar, slots)
    rows.beliefs = beliefs  # in an outage no time passes, so the few who act would seem frantic
    if shard.profiler:
        shard.profiler.observe(shard, visits, rows, outcome.features.whole())
    outages = shard.outage_detector.confirmed_among(shard.outages)
    shard.summary.tallies += tally_visits(shard.actors, visits, rows.beliefs, model, outages)
    shard.actors.ledger.record(shard.actors.rows, visits.rows, visits.first, visits.events)
    shard.actors.rows.put(visits.rows, rows, slots)
    shard.population += census(rows.events)
    shares = shard.totals.admit(rows.traces, rows.beliefs, rows.influence, slots)
    if in_outage:
        return
    rates = outcome.scores.rates
    statistics.observe(outcome.features, rates, shares, outcome.scores.traced)
    if calendar.seasonal:
        season, seasonal = shard.summary.season, model.seasonal_weights
        season.observe(calendar, outcome.features, seasonal, rates, shares)
        due = paced_offspring(visits, shares, model, shard.until)
        season.expect(calendar, due, start, shard.until)
    shard.scored += float(outcome.features.count.sum())
    shard.log_likelihood += outcome.log_likelihood


def _absent(shard: "Shard", rows: Rows, slots: Slots | None) -> SilentActors:
    state = rows.traces, rows.beliefs, rows.influence, rows.clock
    return SilentActors(*state, shard.until, shard.model.decays, shard.calendar, slots)


def _sampled(shard: "Shard", keyed: KeyedEvents, rows: Indices, visited: Ints) -> KeyedEvents:
    """The events of the learner's sample, without those of actors that count for little."""
    threshold = shard.model.sample_threshold
    if threshold != EVERYONE:
        chosen = np.flatnonzero(keyed.key <= np.uint64(threshold))
        keyed, rows = keyed[chosen], rows[chosen]
    influence = shard.actors.rows.influence
    if influence.take(visited).min() == 1:
        return keyed
    usual = shard.totals.traces[:, 0].sum() / shard.totals.members.sum()
    return keyed[~negligible(influence.take(rows), usual)]


def _note(
    shard: "Shard", window: Window, keyed: KeyedEvents, unknown_types: dict[str, int]
) -> None:
    summary = shard.summary
    summary.events += len(window.events)
    summary.until, summary.end = max(shard.until, window.until), window.end
    summary.lateness = shard.stragglers.delay if shard.stragglers else 0
    summary.auto_ttl = shard.expiry.auto_ttl
    if len(keyed) and not shard.outage_detector.ongoing:
        summary.sampled.append(keyed)
    vocabulary.add_counts(summary.unknown_types, unknown_types)
    if shard.settings.seasonality == "auto":
        counts = half_hours(window.events.time, window.events.count)
        vocabulary.add_counts(summary.half_hours, counts)
        if shard.model.awaits_rhythm:
            shard.swing.add(sum(counts.values()), shard.until)
