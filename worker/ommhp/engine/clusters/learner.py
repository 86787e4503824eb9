"""Turns summaries into the next model, and decides drift, births and merges."""

import logging
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats
from ommhp.config.model import ModelConfig, seconds_or
from ommhp.engine import vocabulary
from ommhp.engine.actors.expiry import SHORTEST_TTL
from ommhp.engine.clusters.drifts import drift_message, follow, parameter_changes
from ommhp.engine.clusters.first_fit import fit
from ommhp.engine.clusters.live import Clusters
from ommhp.engine.clusters.new_season import take_up
from ommhp.engine.clusters.publishing import (
    ROUNDS_AN_UPDATE,
    ClusterMessages,
    describe,
    with_forgetting,
)
from ommhp.engine.clusters.rearranging import rearrange
from ommhp.engine.clusters.review import Review
from ommhp.engine.clusters.schedule import ReviewSchedule
from ommhp.engine.clusters.steps import LiveSteps
from ommhp.engine.exchange import REMEMBERED_LAYOUTS, ClusterSizes, Model, ReviewedBeliefs, Summary
from ommhp.engine.messages import Message
from ommhp.engine.views import ModelView
from ommhp.engine.warmup import Warmup
from ommhp.forgetting import Forgotten
from ommhp.instants import SECOND, microseconds
from ommhp.model.change.drift import DriftWatch
from ommhp.model.change.findings import Finding
from ommhp.model.change.mobility import Mobility
from ommhp.model.fitting.batch import proportions_of
from ommhp.model.fitting.sample import Sample
from ommhp.model.season.profile import Season
from ommhp.model.season.swing import RateSwing
from ommhp.model.season.watch import RhythmWatch
from ommhp.model.zone import Zone

log = logging.getLogger(__name__)

EMPTY = 0.002
"""The share of all belief that a cluster may keep once its last actor has left."""


class Learner(Struct, eq=False, kw_only=True):
    """One call of `learn` is a *round*: a window, or several small ones."""

    settings: ModelConfig
    model: Model
    clusters: Clusters
    members: Floats
    sample: Sample
    season: Season
    schedule: ReviewSchedule
    auto_half_life: float
    mobility: Mobility
    started: int
    warmed: int
    """When the warm-up ended. The sample and the season already hold what came before."""
    until: int
    seen: int = 0
    peopled: list[int] = field(default_factory=list)
    """The live clusters that have ever been given an actor."""
    rhythm: RhythmWatch = field(default_factory=RhythmWatch)
    publisher: ClusterMessages = field(default_factory=ClusterMessages)
    unknown_types: dict[str, int] = field(default_factory=dict)
    steps: LiveSteps | None = None
    """With the last-event term."""
    auto_ttl: float = SHORTEST_TTL
    watch: DriftWatch = field(default_factory=DriftWatch)

    @classmethod
    def start(
        cls, settings: ModelConfig, warmup: Warmup, delta: int, first_id: int = 0,
        provisional: Model | None = None,
    ) -> Self:  # fmt: skip
        first = fit(warmup, settings, delta, provisional)
        first.clusters.ids = [first_id + id for id in first.clusters.ids]
        first.clusters.next_id += first_id
        watch = DriftWatch.start(
            warmup.events, warmup.start, warmup.until, first.model.timescales, first.model.weights
        )
        learner = cls(
            settings=settings,
            model=replace(first.model, ids=first.clusters.ids.copy()).watched_by(watch),
            clusters=first.clusters,
            members=first.members,
            sample=first.sample,
            season=first.season,
            schedule=ReviewSchedule(
                last=len(first.sample.events()) / first.sample.fraction,
                reviewed_at=(warmup.until - warmup.start) / SECOND,
            ),
            auto_half_life=first.half_life,
            mobility=Mobility(first.model.switch_time),
            started=warmup.start,
            warmed=warmup.until,
            until=warmup.until,
            rhythm=RhythmWatch(swing=RateSwing.since(warmup.start)),
            steps=LiveSteps.start(first.model.sequence) if first.model.sequence else None,
            watch=watch,
        )
        choices = ("types", "timescales", "half_life", "switch_time")
        view = learner.view()
        log.info("warm-up fitted", extra={name: getattr(view, name) for name in choices})
        return learner

    @property
    def half_life(self) -> float:
        return seconds_or(self.settings.half_life, self.auto_half_life)

    @property
    def switch_time(self) -> float:
        return seconds_or(self.settings.switch_time, self.mobility.switch_time)

    @property
    def round_events(self) -> int:
        """The fewest events worth a round, whose cost grows with the model and not with them."""
        worthwhile = self.clusters.memory.curvature.size // 16
        return max(min(worthwhile, self.seen // 50), min(200, self.seen // 10))

    def learn(
        self, summary: Summary, sizes: ClusterSizes, findings: list[Finding]
    ) -> list[Message]:
        """Afterwards `model` is the next model. The summary may be of an older one.

        `findings` are what `look` has found since the last round.
        """
        self.members = np.array([sizes.believed.get(id, 0.0) for id in self.clusters.ids])
        self.peopled = [
            id for id in self.clusters.ids if id in sizes.assigned or id in self.peopled
        ]
        self._take_in(summary)
        if summary.layout == self.model.layout:
            self._update(summary)
        messages: list[Message] = []
        if findings or summary.layout == self.model.layout:
            messages = self._reconsider(findings, sizes, summary)
        self.until = max(self.until, summary.until)
        self._admit_types(summary)
        if self.settings.seasonality == "auto":
            self._look_for_rhythm()
        self._issue_model()
        routine = self.clusters.memory.steps % ROUNDS_AN_UPDATE == 1
        if messages or routine or self.publisher.reshaped(self.model):
            return [*self.announce(summary.end), *messages]
        return messages

    def look(self, summary: Summary, complete: int) -> list[Finding]:
        """Take the summary's counts out of it, and test those up to `complete` for drift.

        The time that late uploads may still fill is tested later.
        """
        if not self.watch.block_length:  # the state is from before format 3
            self.watch = DriftWatch.start(
                self.seen, self.started, self.until, self.model.timescales, self.model.weights
            )
        watch, model, tallies, summary.tallies = self.watch, self.model, summary.tallies, []
        watch.add(tallies, model.ids, len(model.types), summary.unknown_types)
        watch.allow_for(self.mobility.surging, summary.lateness)
        complete, least_change = complete - summary.lateness, self.settings.min_drift
        return watch.look(complete, model.calendar, self.members, least_change, model.group_of)

    def announce(self, end: int) -> list[Message]:
        """Publish the clusters that are new, or have changed enough since they were published."""
        outdated = self.publisher.outdated(self.model, self.members, self.clusters.memory.exposures)
        return [*self.publisher.announce(self.model, self.members, outdated, end)]

    def forget(self, actors: Forgotten) -> None:
        self.model = self.model.without(actors)

    def follow_zone(self, zone: Zone) -> None:
        self.model = replace(self.model, calendar=self.model.calendar.in_zone(zone, self.until))

    def add_types(self, rates: dict[str, float]) -> None:
        """Each new type, with its baseline."""
        self.clusters.widen(list(rates.values()))
        self.sample.widen(self.clusters.weights.shape[1])
        if self.steps:
            self.steps = self.steps.widened(self.clusters.weights.shape[1])
        self.model = replace(self.model, types=[*self.model.types, *rates])
        self._succeed(np.eye(len(self.members)))
        self._issue_model()
        log.info("new types", extra={"types": list(rates)})

    def view(self) -> ModelView:
        return with_forgetting(describe(self.model, self.members), self.half_life, self.switch_time)

    def drift_scores(self) -> dict[int, float]:
        return {id: self.watch.scores.get(id, 0.0) for id in self.model.ids}

    def _take_in(self, summary: Summary) -> None:
        self.seen += summary.events
        self.schedule.add(float(summary.statistics.events.sum()), self.model.age)
        sampled = summary.sampled if self.seen > summary.events else []  # the warm-up's is there
        self.sample.add(sampled, max(self.sample.until, summary.until))
        self.sample.lateness, self.auto_ttl = summary.lateness, max(summary.auto_ttl, SHORTEST_TTL)
        if self.settings.seasonality == "auto":
            self.rhythm.add(summary.half_hours, self.sample.until)
        if self.sample.overfull or summary.flood_began:
            self._trim_sample(summary.flood_began)
        calendar = self.model.calendar
        if calendar.seasonal and summary.until > self.warmed:
            elapsed = max(summary.until - self.until, 0)
            calendar = self.season.follow(
                calendar, summary.season, elapsed, not self.model.tentative
            )
            self.model = replace(self.model, calendar=calendar.as_of(self.sample.until))

    def _trim_sample(self, flood: bool = False) -> None:
        now = self.sample.until
        ttl = seconds_or(self.settings.actor_ttl, self.auto_ttl)
        earliest = now - microseconds(4 * self.half_life)
        self.sample.trim(earliest, now - microseconds(ttl), self.model.calendar, flood)

    def _update(self, summary: Summary) -> None:
        """The M-step."""
        clusters, fresh, until = self.clusters, summary.statistics, summary.until
        # Forgetting follows the time that was observed, so an outage erases nothing.
        watched = max(float(fresh.exposure[:, 0].sum()), 0)
        elapsed = min(
            max(until - self.until, 0) / SECOND, 10 * watched / max(self.members.sum(), 1)
        )
        self.mobility.add(summary.moves, watched)
        if clusters.untethered:  # EM would move their borders, so they wait for a review
            return
        keep = 0.5 ** (elapsed / self.half_life)
        clusters.learn(fresh, self.settings.estimator, keep)
        if self.steps and fresh.sequence:
            self.steps.add(fresh.sequence, keep)

    def _reconsider(
        self, findings: list[Finding], sizes: ClusterSizes, summary: Summary
    ) -> list[Message]:
        """What looks like drift may be a new cluster, so that is looked for first."""
        before, layout, end = self.clusters.ids.copy(), self.model.layout, summary.end
        groups = self.clusters.group_of.max()
        self._review(alarmed=bool(findings))
        if self.clusters.group_of.max() > groups:
            findings = self.watch.after_birth(findings)
        if self.model.layout == layout and not (findings or self.settings.frozen_clusters):
            self._retire_empty(sizes)
        messages: list[Message] = []
        if self.model.layout != layout:
            shares = self.model.shares_since(layout, before)
            messages += self.publisher.end(before, self.clusters.ids, shares, end)
            self._issue_model()
        flooded = 2 * summary.arrivals > summary.events
        return messages + [m for own in findings for m in self.tell(own, end, flooded)]

    def _review(self, alarmed: bool) -> None:
        model, clusters = self.model, self.clusters
        due = self.schedule.due(self.sample, alarmed) or (clusters.tree is None and not alarmed)
        if model.tentative or self.settings.frozen_clusters or not due:
            return
        review = self._look(seconds_or(self.settings.switch_time, self.mobility.shortest))
        review.seed, review.alarmed = self.schedule.held + 1, alarmed
        usable = len(self.sample.keys) > 1
        found = rearrange(clusters, model.proportions, review) if usable else None
        self.schedule.note(found is not None, alarmed)
        if found is not None:
            added = review.timescales[len(model.timescales) :]
            self.model = replace(model, timescales=[*model.timescales, *added])
            self._succeed(found.shares, found.reviewed)

    def _look(self, switch_time: float) -> Review:
        self._trim_sample()
        bins = self.clusters.tree.bins if self.clusters.tree else None
        return Review(self.settings, self.sample, self.model.calendar, switch_time, bins)

    def _retire_empty(self, sizes: ClusterSizes) -> None:
        """Where the number of clusters may not fall, the place goes on under a new id."""
        ids, place = self.clusters.ids, int(self.members.argmin())
        unused = ids[place] in sizes.believed and ids[place] not in sizes.assigned
        if not unused or self.members[place] >= max(0.5, EMPTY * self.members.sum()):
            return
        if self.clusters.is_split(place):  # its id stands for its side of the borders
            return
        if len(ids) > self.settings.cluster_range[0]:
            shares = np.delete(np.eye(len(ids)), place, axis=1)
            self.clusters.remove(place)
            self._succeed(shares)
        elif ids[place] in self.peopled:
            ids[place] = self.clusters.new_id()
            self._succeed(np.diag(np.arange(len(ids)) != place).astype(float))

    def tell(self, finding: Finding, end: int, flooded: bool = False) -> list[Message]:
        """Publish a finding and follow it, unless it concerns only a cluster that has ended.

        A flood of new ids shows in the counts and teaches the model nothing, so it is only told.
        """
        clusters, model, ids = self.clusters, self.model, self.clusters.ids
        if not (finding.cluster in ids or finding.everyone):
            return []
        place = ids.index(finding.cluster) if finding.cluster in ids else int(self.members.argmax())
        finding, changes = replace(finding, cluster=ids[place]), []
        if not (self.steps or flooded):  # with the last-event term, many weights would do
            changes = parameter_changes(finding, clusters, place, model, self.settings.min_drift)
        drift = drift_message(finding, changes, model, self.publisher.message_ids, end)
        if flooded:
            return [drift]
        places = list(range(len(ids))) if finding.everyone else [place]
        keep = follow(finding, clusters, places)
        if self.steps:
            self.steps.fade(keep)
        if finding.everyone:  # the sample is mostly from before, and would dispute the new weights
            self.schedule.last = self.schedule.learned
        elif not clusters.is_split(place):  # a group that moves may be moving toward another
            self.schedule.fruitless = 0
        self._issue_model()
        return [drift, *self.publisher.announce(self.model, self.members, places, end)]

    def _admit_types(self, summary: Summary) -> None:
        vocabulary.add_counts(self.unknown_types, summary.unknown_types)
        if not summary.unknown_types:
            return
        admitted = vocabulary.admit(self.settings, self.model.types, self.unknown_types)
        if admitted:
            watched = max(float(summary.statistics.exposure[:, 0].sum()), 1e-6)
            self.add_types(
                {name: summary.unknown_types.get(name, 1) / watched for name in admitted}
            )

    def _look_for_rhythm(self) -> None:
        if shown := self.rhythm.look(self.model.calendar, self.until):
            calendar, self.season, reviewed = take_up(
                *shown, self.clusters, proportions_of(self.members), self._look(self.switch_time)
            )
            self.model = replace(self.model, calendar=calendar)
            self._succeed(np.eye(len(self.members)), reviewed)
            log.info("a rhythm has shown", extra={"period": calendar.period / SECOND})

    def _succeed(self, shares: Floats, reviewed: ReviewedBeliefs | None = None) -> None:
        self.members = self.members @ shares
        if self.steps:
            self.steps = self.steps.succeeded(shares)
        successions = [*self.model.successions, shares][-REMEMBERED_LAYOUTS:]
        layout = self.model.layout + 1
        self.model = replace(self.model, layout=layout, successions=successions, reviewed=reviewed)

    def _issue_model(self) -> None:
        self.model = replace(
            self.model,
            ids=self.clusters.ids.copy(),
            stabilities=self.clusters.stabilities.copy(),
            tree=self.clusters.tree,
            weights=self.clusters.traced,
            support=self.clusters.memory.support,
            sequence=self.steps.term(self.clusters) if self.steps else None,
            proportions=proportions_of(self.members),
            switch_time=self.switch_time,
            sample_threshold=self.sample.threshold,
            age=(self.until - self.started) / SECOND,
            awaits_rhythm=self.rhythm.waiting,
            block_length=self.watch.block_length,
            pause=self.watch.pause,
            periods=self.model.calendar.periods(self.started, self.until),
        )
