"""The state of a pipeline with `scale_out`: a learner, and a shard for each partition number."""

from collections.abc import Iterator

from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.engine.actors.queries import cluster_actors, profile_status
from ommhp.engine.scale.exchange import ShardCounts, ShardReport
from ommhp.engine.scale.keys import KeyCheck
from ommhp.engine.scale.learner import PooledLearner
from ommhp.engine.scale.shard import PacedShard
from ommhp.engine.scale.split import learner_of, shard_of, windows_of
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.settings import check_unchanged
from ommhp.engine.views import Status
from ommhp.model.zone import Zone
from ommhp.state.intake import Intake, Receipts
from ommhp.state.pipeline import Pipeline
from ommhp.state.steps import AdoptModel, Configure, Outcome, Receive, SendReport, SkipShards, Step


class ShardState(Struct, tag=True, eq=False):
    settings: Config
    intake: Intake
    paced: PacedShard
    reported: tuple[ShardCounts, int, bool] | None = None
    """The last report's tally, how far it reached, and whether it said idle."""
    zone: Zone = field(default_factory=Zone)

    @property
    def unsettled(self) -> bool:
        return False

    @property
    def has_news(self) -> bool:
        return self.reported != self._standing()

    def counts(self) -> ShardCounts:
        intake = self.intake
        counts = self.paced.counts(intake.windows.buffered, intake.rejected)
        return replace(counts, filtered=intake.filtered, duplicates=intake.duplicates)

    def status(self) -> Status:
        counts = self.counts()
        return replace(
            self.intake.counted_in(Scorecard(counts.applied, counts.windows).status(counts.actors)),
            warming_up=False,
            assignment_changes=counts.changes,
            cluster_actors=cluster_actors(self.paced.shard),
            profiles=profile_status(self.paced.shard),
        )

    def apply(self, step: Step, receipts: Receipts | None = None) -> Outcome:
        paced, outcome = self.paced, Outcome(rejections=self.intake.apply(step, receipts))
        if isinstance(step, Configure):
            check_unchanged(self.settings.model, paced.delta, step.settings)
            self.settings = settings = step.settings
            self.zone = step.zone  # it takes effect through the learner's models
            paced.shard.settings, paced.shard.max_actors = settings.model, settings.limits.actors
            paced.shard.configure_profiles(settings.profiles)
        elif isinstance(step, AdoptModel):
            outcome.messages += paced.adopt(step.update)
        paced.waiting += self.intake.windows.closed()
        while paced.may_go_on:
            outcome.messages += paced.apply_next()
            if paced.has_a_round:
                outcome.reports.append(self._report())
        if self._must_report() or (isinstance(step, SendReport) and self.has_news):
            outcome.reports.append(self._report())
        return outcome

    def _standing(self) -> tuple[ShardCounts, int, bool]:
        windows = self.intake.windows
        idle = all(windows.idle) and not self.paced.waiting
        return self.counts(), self.paced.reached(windows.watermark), idle

    def _must_report(self) -> bool:
        """The learner must hear at once when to stop or start waiting, and when it is awaited."""
        if self.reported is None:
            return True
        _, reached, idle = self._standing()
        held_up = bool(self.paced.waiting and self.paced.shard.summary.events)
        return (
            idle != self.reported[2]
            or held_up
            or bool(self.paced.waiting and reached > self.reported[1])
        )

    def _report(self) -> ShardReport:
        self.paced.reports += 1
        self.reported = self._standing()
        return self.paced.report(*self.reported)


class LearnerState(Struct, tag=True, eq=False):
    settings: Config
    delta: int
    pooled: PooledLearner
    offset: int = 0
    """Where to read on in the summary topic."""
    zone: Zone = field(default_factory=Zone)

    def status(self) -> Status:
        """It has no actors and applies no events: each shard counts its own."""
        return replace(
            self.pooled.scorecard.status(actors=0),
            applied=0,
            warming_up=False,
            drift_scores=self.pooled.learner.drift_scores(),
        )

    def apply(self, step: Step, receipts: Receipts | None = None) -> Outcome:
        match step:
            case Configure(settings, zone):
                check_unchanged(self.settings.model, self.delta, settings)
                self.settings, self.pooled.learner.settings = settings, settings.model
                self.zone = zone
                self.pooled.learner.follow_zone(zone)
            case Receive(reports, offset):
                self.offset = offset
                for report in reports:
                    self.pooled.receive(report)
            case SkipShards(partitions):
                self.pooled.skipped += partitions
        return Outcome(self.pooled.advance())


def split(
    pipeline: Pipeline, shards: int, keys: KeyCheck
) -> tuple[LearnerState, Iterator[ShardState]]:
    """The shards are made one at a time, so that memory does not double."""
    engine, settings = pipeline.engine, pipeline.settings
    pooled = learner_of(engine, shards, keys, pipeline.intake.rejected)
    first, intake = pooled.latest[0], pipeline.intake
    counts = replace(first.counts, filtered=intake.filtered, duplicates=intake.duplicates)
    pooled.latest[0] = replace(first, counts=counts)
    update = pooled.update()
    parts = (
        ShardState(
            settings,
            _intake_of(pipeline.intake, partition, shards),
            shard_of(engine, partition, update),
            zone=pipeline.zone,
        )
        for partition in range(shards)
    )
    return LearnerState(settings, engine.delta, pooled, zone=pipeline.zone), parts


def _intake_of(whole: Intake, partition: int, shards: int) -> Intake:
    mine = [at for at, source in enumerate(whole.sources) if source.partition % shards == partition]
    return Intake(
        windows=windows_of(whole.windows, mine, partition, shards),
        sources=[whole.sources[at] for at in mine],
        offsets=[whole.offsets[at] for at in mine],
        rejected=dict(whole.rejected) if partition == 0 else {},
        trusted=whole.trusted,
        identities=whole.identities,
        deduplicator=whole.deduplicator and whole.deduplicator.of_partition(partition, shards),
        filtered=whole.filtered if partition == 0 else 0,
        duplicates=whole.duplicates if partition == 0 else 0,
    )
