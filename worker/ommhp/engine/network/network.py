"""Learns a network online: the E-step in every window, the M-step once enough has come."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.names import Names
from ommhp.config.model import ModelConfig, seconds_or
from ommhp.engine import vocabulary
from ommhp.engine.actors.assigner import Assigner, Criteria
from ommhp.engine.actors.expiry import Expiry, shortest_ttl
from ommhp.engine.actors.table import UNASSIGNED, Actors
from ommhp.engine.clusters.publishing import ROUNDS_AN_UPDATE
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Assignment, Message
from ommhp.engine.network.block_set import BlockSet
from ommhp.engine.network.drifts import NetworkWatch
from ommhp.engine.network.links import Links
from ommhp.engine.network.nodes import Nodes
from ommhp.engine.network.pairs import PAIR_LIFE
from ommhp.engine.network.recent_links import RecentLinks
from ommhp.engine.network.subgraph import NONE, Subgraph, subgraph_of, whole_of
from ommhp.engine.network.uploads import Uploads
from ommhp.engine.runs import Room, Run
from ommhp.engine.scorecard import Scorecard
from ommhp.events import Window
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME, SECOND, end_of, microseconds
from ommhp.model.calendar import Calendar
from ommhp.model.change.drift import DriftWatch
from ommhp.model.likelihood.forecast import Forecast, forecast
from ommhp.model.likelihood.scores import Scores, score
from ommhp.model.network.degree import DegreeCorrection
from ommhp.model.network.graph import Rates
from ommhp.model.outages import OutageDetector, Spans, find_outages
from ommhp.model.season.profile import Season
from ommhp.model.season.watch import RhythmWatch, half_hours
from ommhp.model.weights import baselines_alone

SWEEP = 256
"""The most silent nodes, and pairs, that a window visits beside one for every 4 of its events."""
ROUND_EVENTS = 200
"""The fewest events worth an M-step, in a stream that has had many."""
TRACE_LIFE = 10
"""A late event is scored with its pair's events of this many of the longest timescale before it."""


class Network(Struct, eq=False, kw_only=True):
    settings: ModelConfig
    max_actors: int
    model: Model
    """What the families share. Its clusters are the nodes'; each family has its own weights."""
    types: Names
    nodes: Nodes
    block_sets: list[BlockSet]
    assigner: Assigner
    history: RecentLinks
    season: Season
    auto_half_life: float
    until: int
    rhythm: RhythmWatch = field(default_factory=RhythmWatch)
    tempering: float = 1.0
    """A factor on all evidence about the nodes."""
    degree_correction: DegreeCorrection = DegreeCorrection()
    pending_events: int = 0
    pending_seconds: float = 0.0
    unknown_types: dict[str, int] = field(default_factory=dict)
    sweep_from: int = 0
    tidied_at: int = NO_TIME
    tidied_pairs: int = 0
    next_id: int = 0
    """For the next cluster that is born, if their number is not fixed."""
    outages: Spans = ()
    outage_detector: OutageDetector = field(default_factory=OutageDetector)
    expiry: Expiry = field(default_factory=Expiry)
    uploads: Uploads = field(default_factory=Uploads)
    held: Run = field(default_factory=Run)
    drifts: NetworkWatch = field(default_factory=NetworkWatch)

    @property
    def actors(self) -> Actors:
        return self.nodes.actors

    @property
    def weights(self) -> list[Floats]:
        return [block_set.weights for block_set in self.block_sets]

    @property
    def rates(self) -> Rates:
        return Rates.of(self.block_sets[0].blocks, self.weights)

    @property
    def members(self) -> Floats:
        return self.nodes.totals.members.clip(0)

    @property
    def half_life(self) -> float:
        return seconds_or(self.settings.half_life, self.auto_half_life)

    @property
    def switch_time(self) -> float:
        return seconds_or(self.settings.switch_time, self.model.switch_time)

    @property
    def calendar(self) -> Calendar:
        outages = self.outage_detector.confirmed_among(self.outages)
        return replace(self.model.calendar, outages=outages)

    def new_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def whole(self, links: Links, until: int) -> Subgraph:
        """The graph of all nodes, with only these `links` for a history up to `until`."""
        model, blocks = self.model, [block_set.blocks for block_set in self.block_sets]
        dated = replace(model.calendar, outages=find_outages(links.time))
        return whole_of(links, self.nodes, blocks, model.decays, len(model.types), dated, until)

    def room(self) -> Room:
        """A run lasts a fifth of the time between an average node's events, at most."""
        span = shortest_ttl(self.settings) // 32
        room = self.held.room(self.until, span, self._baseline_rate, self.outage_detector)
        return room.within(min(len(self.nodes) // 10, self._round_events - self.pending_events - 1))

    def apply(self, last: Window, scorecard: Scorecard) -> list[Message]:
        """End the run of held windows with this one."""
        rows = self.absorb(self.held.release(last) or last, scorecard)
        messages: list[Message] = [*self.assign(rows, last.end), *self.tidy(last.end)]
        if self.pending_events >= self._round_events:
            messages += self._learn(last.end)
        return messages

    def absorb(self, window: Window, scorecard: Scorecard) -> Ints:
        """Run the E-step, and return the rows of the nodes that were visited."""
        window = replace(window, events=self.nodes.without_flood(window.events))
        if not len(window.events):
            return NONE
        types, unknown_types = vocabulary.encode(self.types, window.events.type)
        links = self.nodes.enrol(
            window.events, types, self.settings.directed, self.max_actors, self.expiry, self.outages
        )
        late = int(links.time.searchsorted(self.until, "right")) if window.late else 0
        rows = self._take_late(links[:late], scorecard) if late else NONE
        if late < len(links):
            until = max(self.until, window.active_until if window.late else window.until)
            rows = np.union1d(rows, self._take(links[late:], until, scorecard))
        self.drifts.count(links, self.nodes, self.block_sets, self.model, self.calendar.outages)
        if self.settings.seasonality == "auto":
            self.rhythm.add(half_hours(window.events.time, window.events.count), self.until)
        vocabulary.add_counts(self.unknown_types, unknown_types)
        return rows

    def assign(self, rows: Ints, end: int) -> list[Assignment]:
        actors, ids = self.nodes.actors, np.array(self.model.ids)
        criteria = Criteria(ids, np.arange(len(ids)), self.settings.confidence, moves=True)
        return self.assigner.assign(actors, rows, criteria, end)

    def announce(self, end: int) -> list[Message]:
        return [m for kind in self.block_sets for m in kind.announce(self.model, self.members, end)]

    def beliefs(self, rows: Ints) -> Floats:
        logs = self.priors(rows, np.zeros(len(rows)), np.zeros(1), 0.0)
        odds: Floats = np.exp(logs - logs.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        return odds

    def forecast(self, row: Ints, beliefs: Floats) -> Forecast:
        """Of all the events that the node sends or receives."""
        model, now = self.model, self.until
        between, loops = (
            own.node_rates(self.nodes, row, now, model.decays) for own in self.block_sets
        )
        ones = np.ones(between.shape[2])
        return forecast(ones, beliefs, between + loops, model.decays, model.calendar, now)

    def priors(self, rows: Ints, observed: Floats, due: Floats, ahead: float) -> Floats:
        """Log-beliefs, up to a constant, before a stretch of `ahead` seconds is scored.

        They count each node's silence since its last visit, and the leeway for the baseline
        events that `observed` in the stretch, where `due[node, cluster]` were expected.
        """
        nodes, rates, beliefs = self.nodes, self.rates, self.nodes.beliefs(rows)
        missed = nodes.missed(rows, rates)
        usual = rates.expected((self.members - beliefs).clip(0), np.ones(len(rows)))
        log_evidence = (
            self.degree_correction.correction(observed, missed + due, usual, beliefs) - missed
        )
        return np.log(nodes.wandered(rows, ahead, self.switch_time)) + self.tempering * log_evidence

    def infer(self, subgraph: Subgraph, scores: list[Scores]) -> tuple[Floats, float]:
        """The nodes' beliefs after a stretch, and how busy it was as a factor on all baselines."""
        graph, weights, before = subgraph.graph, self.weights, self.nodes.beliefs(subgraph.rows)
        meetings, loops = graph.unprompted(before, weights, scores)
        # The nodes' clock runs with the whole network, so that a night or a rush moves none.
        pace = float(meetings.sum() / 2 + loops.sum()) / (graph.expected(before, weights) + 1e-9)
        due = pace * self.rates.expected(graph.company(before), graph.watched)
        priors = self.priors(subgraph.rows, meetings + loops, due, pace * graph.span)
        return graph.infer(before, priors, weights, scores, pace, self.tempering, sweeps=2), pace

    def collect(self, subgraph: Subgraph, beliefs: Floats, scores: list[Scores]) -> None:
        """Add a stretch to the statistics of the next M-step."""
        graph, calendar, season = subgraph.graph, subgraph.calendar, self.season
        parts = self.block_sets, graph.edges, subgraph.visits, scores, graph.silences(beliefs)
        for block_set, edges, visit, scored, silence in zip(*parts, strict=True):
            features = edges.features
            if subgraph.late:  # every pair's baseline has been exposed for that time already
                features.exposure[:, 0] = 0
            else:
                block_set.pending.exposure[:, 0] += silence
            if len(visit.rows):
                shares, block_set.used = edges.shares(beliefs), True
                block_set.pending.observe(features, scored.rates, shares)
                block_set.pending.exposure -= visit.assumed
                if visit.revision:
                    was = score(visit.revision.old, block_set.weights)
                    visit.revision.correct(block_set.pending, was, scored, shares)
                if calendar.seasonal:
                    baselines = baselines_alone(block_set.weights)
                    season.observe(calendar, features, baselines, scored.rates, shares)
        if calendar.seasonal and graph.span > 0 and not subgraph.late:
            due = graph.expected(beliefs, self.weights)
            season.expect(calendar, due, subgraph.start, subgraph.until)

    def tidy(self, end: int) -> list[Assignment]:
        """Now and then, drop the nodes that have been silent too long and the faded pairs."""
        crowded = self._pair_count() > 1.5 * self.tidied_pairs + 1000
        if not crowded and end - self.tidied_at < microseconds(self._ttl) / 32:
            return []
        gone = self.expiry.expired(self.actors, self.settings, end, self.outages)
        life = microseconds(min(self._ttl, PAIR_LIFE * max(self.model.timescales) + 1))
        messages = self.drop(gone, end, end - life)
        self.tidied_at, self.tidied_pairs = end, self._pair_count()
        return messages

    def drop(self, gone: Mask, end: int, faded: int = NO_TIME) -> list[Assignment]:
        """Forget these nodes with all their events, and the pairs last seen before `faded`."""
        messages = self.assigner.drop(self.nodes.actors, np.flatnonzero(gone), end)
        rows = np.where(gone, -1, np.cumsum(~gone) - 1).astype(np.int32)
        if gone.any():
            self.nodes.keep(np.flatnonzero(~gone))
            self.history.renumber(rows)
        for pairs in (block_set.pairs for block_set in self.block_sets):
            kept = (pairs.seen[: len(pairs)] >= faded) & ~gone[pairs.ends[: len(pairs)]].any(axis=1)
            pairs.keep(kept, rows, self.until, self.model.decays)
        return messages

    def forget(self, actors: Forgotten) -> list[Assignment]:
        gone = actors.among_ids(self.actors.names.texts)
        return self.drop(gone, end_of(self.until, actors.delta))

    def add_types(self, rates: dict[str, list[float]]) -> None:
        """Each new type's baseline, in each of the block sets."""
        for block_set, own in zip(self.block_sets, zip(*rates.values(), strict=True), strict=True):
            block_set.widen(list(own))
        self.model = replace(self.model, types=[*self.model.types, *rates])
        self.types = Names.of(self.model.types)

    @property
    def _ttl(self) -> float:
        return seconds_or(self.settings.actor_ttl, self.expiry.auto_ttl)

    @property
    def _round_events(self) -> int:
        return max(min(ROUND_EVENTS, self.history.seen // 10), 1)

    @property
    def _baseline_rate(self) -> float:
        rates, members = self.rates, self.members
        return float((members * ((rates.meetings * members).sum(axis=1) / 2 + rates.loops)).sum())

    def _pair_count(self) -> int:
        return sum(len(block_set.pairs) for block_set in self.block_sets)

    def _take(self, links: Links, until: int, scorecard: Scorecard) -> Ints:
        """Apply the stretch up to `until`, and return the rows of the nodes that were visited."""
        members, detector = self.members, self.outage_detector
        before, dated = self.calendar, replace(self.model.calendar, outages=self.outages)
        since = detector.since if detector.missing else self.until
        self.outages = detector.observe(
            dated, self._baseline_rate, len(self.nodes), self.until, links.time, until
        )
        if since < self.until:  # an outage may have begun before it was confirmed
            counted = before.between(since, self.until) - self.calendar.between(since, self.until)
            together = np.outer(members, members) - self.nodes.totals.overlap
            for own in self.block_sets:
                own.pending.exposure[:, 0] -= counted * own.blocks.exposure(together, members)
        subgraph = self._visit(links, until)
        if detector.ongoing and detector.confirmed:  # the few who act say nothing of the others
            subgraph.book(self.nodes.beliefs(subgraph.rows))
        else:
            self._absorb(subgraph, links, scorecard)
        return subgraph.rows

    def _take_late(self, links: Links, scorecard: Scorecard) -> Ints:
        """Put events from before `until` among their pairs' others. No time passes."""
        decays, calendar, start = self.model.decays, self.calendar, int(links.time[0]) - 1
        self.uploads.note(links, self.history, self.until)
        earlier = self.history.of(links, start - microseconds(TRACE_LIFE / decays.min()))
        pairs = [block_set.pairs for block_set in self.block_sets]
        visits = [
            table.insert(own, theirs, self.until, decays, calendar)
            for table, own, theirs in zip(pairs, links.split(), earlier.split(), strict=True)
        ]
        blocks = [block_set.blocks for block_set in self.block_sets]
        subgraph = subgraph_of(self.nodes, blocks, pairs, visits, NONE, calendar, start, self.until)
        self._absorb(replace(subgraph, late=True), links, scorecard)
        return subgraph.rows

    def _visit(self, links: Links, until: int) -> Subgraph:
        decays, calendar, start, visits = self.model.decays, self.calendar, self.until, []
        budget = min(4 * len(links), SWEEP) + len(links) // 4
        for block_set, own in zip(self.block_sets, links.split(), strict=True):
            block_set.pending.exposure += block_set.pairs.pass_time(decays, until - start)
            visits.append(
                block_set.pairs.visit(own, block_set.sweep(budget), until, decays, calendar)
            )
        swept = (self.sweep_from + np.arange(min(budget, len(self.nodes)))) % len(self.nodes)
        self.sweep_from, self.until = int(swept[-1]) + 1, until
        self.pending_seconds += Calendar(outages=calendar.outages).between(start, until)
        blocks, pairs = [f.blocks for f in self.block_sets], [f.pairs for f in self.block_sets]
        return subgraph_of(self.nodes, blocks, pairs, visits, swept, calendar, start, until)

    def _absorb(self, subgraph: Subgraph, links: Links, scorecard: Scorecard) -> None:
        """The E-step. The `links` are scored under what was believed before it."""
        graph, weights, before = subgraph.graph, self.weights, self.nodes.beliefs(subgraph.rows)
        scores = graph.score(weights)
        if self.uploads.judged_until is None:
            beliefs, pace = self.infer(subgraph, scores)
            self.nodes.company += pace * np.append(graph.node_seconds(beliefs), graph.span)
        else:  # assigned nodes wait until the stretch is complete
            waits = self.actors.rows.cluster[subgraph.rows, None] != UNASSIGNED
            beliefs = before if waits.all() else self.infer(subgraph, scores)[0]
            beliefs = np.where(waits, before, beliefs)
        self.nodes.believe(subgraph.rows, beliefs)
        counted = graph.expected(before, weights) if subgraph.late else 0.0
        log_likelihood = graph.log_likelihood(before, weights, scores) + counted
        scorecard.score(log_likelihood, float(links.count.sum()))
        self.collect(subgraph, beliefs, scores)
        subgraph.book(beliefs)
        self.history.add(links, len(self.nodes))
        self.pending_events += len(links)

    def _learn(self, end: int) -> list[Message]:
        elapsed, self.pending_events, self.pending_seconds = self.pending_seconds, 0, 0.0
        messages: list[Message] = []
        watched = [max(float(kind.pending.exposure[:, 0].sum()), 1e-6) for kind in self.block_sets]
        for block_set in self.block_sets:
            if block_set.used:
                block_set.learn(self.settings, keep=0.5 ** (elapsed / self.half_life))
        messages += self._find_drift(end)
        slots_moved = self._follow_season(elapsed)
        rounds = max(block_set.clusters.memory.steps for block_set in self.block_sets)
        if self._admit_types(watched) or slots_moved or rounds % ROUNDS_AN_UPDATE == 1:
            messages += self.announce(end)
        return messages

    def _find_drift(self, end: int) -> list[Message]:
        drifts, least_change = self.drifts, self.settings.min_drift
        if not drifts.watch.block_length:  # the state is from before format 3
            began = int(self.actors.rows.clock[: len(self.nodes)].min(initial=self.until))
            drifts.watch = DriftWatch.start(
                self.history.seen, began, self.until, self.model.timescales, self.weights[0]
            )
        drifts.take_in(self.block_sets, self.model, self.unknown_types)
        complete, sets = self.uploads.complete_until(self.until), self.block_sets
        messages = drifts.look(complete, sets, self.model, self.members, least_change, end)
        self.model = self.model.watched_by(drifts.watch)
        return messages

    def _follow_season(self, elapsed: float) -> bool:
        """Returns whether the slots have changed, by a new period or a change of clocks."""
        before = calendar = self.model.calendar
        if calendar.seasonal:
            calendar = self.season.follow(calendar, Season.zeros(calendar), elapsed * SECOND, True)
            calendar = calendar.as_of(self.until)
        if self.settings.seasonality == "auto" and (
            shown := self.rhythm.look(calendar, self.until)
        ):
            calendar, self.season = shown
        self.model = replace(self.model, calendar=calendar)
        return (len(calendar.profile), calendar.ahead) != (len(before.profile), before.ahead)

    def _admit_types(self, watched: list[float]) -> bool:
        counts = self.unknown_types.copy()
        admitted = vocabulary.admit(self.settings, self.model.types, self.unknown_types)
        if admitted:
            each = [
                own.used / seconds for own, seconds in zip(self.block_sets, watched, strict=True)
            ]
            self.add_types({name: [counts[name] * rate for rate in each] for name in admitted})
        return bool(admitted)
