"""With `scale_out`, the state of one partition number: its input, and its actors."""

from msgspec.structs import replace

from ommhp.engine.actors.queries import cluster_actors, profile_status
from ommhp.engine.messages import Assignment, ProfileDeletion
from ommhp.engine.published import PublishedState
from ommhp.engine.scale.exchange import ShardCounts
from ommhp.engine.scale.shard import PacedShard
from ommhp.engine.settings import check_unchanged
from ommhp.engine.views import Status
from ommhp.instants import microseconds
from ommhp.state import steps
from ommhp.state.base import InputState, Progress
from ommhp.state.erasures import Erasures
from ommhp.state.intake import WINDOWS_A_STEP, Intake, RawRecords
from ommhp.state.steps import Outcome, Step

_MOST_WAITING = WINDOWS_A_STEP // 8
"""A worker may hold many shards, so each takes fewer closed windows at once."""


class ShardState(InputState, kw_only=True):
    paced: PacedShard
    reported: tuple[ShardCounts, int, bool] | None = None
    """The last report's counts, how far it reached, and whether it said idle."""
    first_cluster: int = 0

    @property
    def event_time(self) -> int:
        return max(self.intake.windows.furthest, self.paced.update.frontier)

    @property
    def next_cluster(self) -> int:
        return max(self.paced.shard.model.ids) + 1

    @property
    def reset_at(self) -> int:
        return self.first_cluster

    @property
    def buffered(self) -> int:
        return self.counts().buffered

    @property
    def held_up(self) -> bool:
        return self.paced.held_up

    @property
    def in_backlog(self) -> bool:
        return self.paced.behind

    @property
    def has_news(self) -> bool:
        return self.reported != self._standing()

    def progress(self) -> Progress:
        return Progress(self._offsets(), self.intake.windows.watermark, self.buffered)

    def reconcile(self, published: PublishedState) -> Outcome:
        self.paced.shard.absorb_held()
        published.reconcile_actors(self.paced.shard)
        return Outcome()

    def counts(self) -> ShardCounts:
        intake = self.intake
        counts = self.paced.counts(intake.windows.buffered, intake.rejected)
        return with_intake(counts, intake, self.erasures)

    def status(self) -> Status:
        shard, status = self.paced.shard, status_of(self.counts())
        return replace(status, cluster_actors=cluster_actors(shard), profiles=profile_status(shard))

    def _take(self, step: Step, raw_records: RawRecords | None) -> Outcome:
        paced, outcome = self.paced, Outcome(rejections=self.intake.apply(step, raw_records))
        match step:
            case steps.Configure(settings, _):  # the zone takes effect through the learner's models
                check_unchanged(self.settings.model, paced.delta, settings)
                outcome.messages += paced.release()
                paced.shard.settings = settings.model
                paced.shard.max_actors = settings.limits.actors
                paced.shard.configure_profiles(settings.profiles)
                paced.delta = microseconds(settings.window.delta)
            case steps.AdoptModel(update):
                outcome.messages += paced.adopt(update)
            case steps.MarkBacklog(behind):
                paced.behind = behind
            case steps.Forget(actors, _):  # the learner's tombstones came before these messages
                outcome.messages += self._forget(actors)
                endings = Assignment, ProfileDeletion
                outcome.erased = [m.actor for m in outcome.messages if isinstance(m, endings)]
        self._take_closed_windows()
        if paced.update.placement or not isinstance(step, steps.Configure):  # none before the vote
            self._apply_windows(outcome)
        if isinstance(step, steps.PassSilence):
            outcome.messages += paced.pass_silence(step.until)
        if self._must_report() or (isinstance(step, steps.SendReport) and self.has_news):
            self._report(outcome)
        return outcome

    def _take_closed_windows(self) -> None:
        if len(self.paced.waiting) <= _MOST_WAITING:
            self.paced.waiting += self.intake.windows.closed(_MOST_WAITING)

    def _apply_windows(self, outcome: Outcome) -> None:
        """Apply the closed windows that are not too far past the learner's frontier."""
        paced = self.paced
        while paced.due:
            outcome.messages += paced.apply()
            if self.intake.windows.has_closed:
                self._take_closed_windows()
            if paced.has_a_round(since=self.reported[0].windows if self.reported else 0):
                self._report(outcome)

    def _standing(self) -> tuple[ShardCounts, int, bool]:
        windows = self.intake.windows
        idle = all(windows.idle) and not self.paced.waiting
        return self.counts(), self.paced.reached(windows.watermark), idle

    def _must_report(self) -> bool:
        """Whether the learner must hear now: the shard is newly idle or active, or waits for it."""
        if self.reported is None:
            return True
        _, reached, idle = self._standing()
        shard = self.paced.shard
        news = bool(shard.summary.events or shard.held) or reached > self.reported[1]
        return idle != self.reported[2] or (news and self.paced.held_up)

    def _report(self, outcome: Outcome) -> None:
        outcome.messages += self.paced.release()
        self.paced.reports += 1
        self.reported = self._standing()
        outcome.reports.append(self.paced.report(*self.reported))


def status_of(counts: ShardCounts) -> Status:
    shared = "applied", "windows", "actors", "filtered", "duplicates", "forgotten"
    return Status(assignment_changes=counts.changes, **{n: getattr(counts, n) for n in shared})


def with_intake(counts: ShardCounts, intake: Intake, erasures: Erasures) -> ShardCounts:
    return replace(
        counts,
        filtered=intake.filtered,
        duplicates=intake.duplicates,
        forgotten=intake.forgotten,
        purged=erasures.purged,
    )
