"""A shard that works with a slightly old model, and waits before that gets too old."""

from collections.abc import Iterator

from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.engine.actors.adoption import adopt
from ommhp.engine.actors.previews import hold
from ommhp.engine.actors.queries import member_counts_if_due
from ommhp.engine.actors.shard import Shard
from ommhp.engine.binning import as_observed
from ommhp.engine.messages import Message
from ommhp.engine.scale.exchange import ModelUpdate, ShardCounts, ShardReport, folded
from ommhp.engine.settings import added_types
from ommhp.events import Window
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME, end_of
from ommhp.model.outages import REMEMBERED_OUTAGES

LEAD_WINDOWS = 4
"""How many of its windows a shard may always apply past the learner's frontier."""


class PacedShard(Struct, eq=False, kw_only=True):
    partition: int
    delta: int
    shard: Shard
    update: ModelUpdate
    applied: int = 0
    windows: int = 0
    reports: int = 0
    waiting: list[Window] = field(default_factory=list)
    """Windows that have closed, but lie too far past the frontier."""
    lead: list[tuple[int, int]] = field(default_factory=list)
    """Each window applied past the frontier: where it ends, and the events applied before it."""
    behind: bool = False
    """Whether the input has a backlog."""

    def adopt(self, update: ModelUpdate) -> list[Message]:
        messages, self.update = self.release(), update
        self.lead = [window for window in self.lead if window[0] > update.frontier]
        end = end_of(max(self.shard.until, update.frontier), self.delta)
        return [*messages, *adopt(self.shard, update.model, end)]

    @property
    def held_up(self) -> bool:
        """Whether a window waits, which it does for the learner."""
        return bool(self.waiting)

    @property
    def due(self) -> bool:
        """Whether a window waits, and the model is fresh enough for it."""
        return bool(self.waiting) and self._may_apply(self.waiting[0])

    def apply(self) -> list[Message]:
        """Take the windows that are due, up to the one that ends a run."""
        held, last = self.shard.room().fill(self._due_windows())
        return hold(self.shard, held) + (self.release(last) if last else [])

    def release(self, last: Window | None = None) -> list[Message]:
        """End the run of held windows, with this one if it is given."""
        if not (window := last or self.shard.held.joined):
            return []
        return [*self.shard.apply(last), *self.shard.profile(window.end)]

    def forget(self, actors: Forgotten) -> None:
        self.shard.absorb_held()
        self.waiting = actors.removed_from_windows(self.waiting)
        self.update = replace(self.update, model=self.update.model.without(actors))

    def pass_silence(self, until: int) -> list[Message]:
        shard = self.shard
        if self.waiting or until <= shard.until:
            return []
        messages = self.release()
        missed = [outage for outage in self.update.outages if outage[0] >= shard.until]
        shard.outages = (*shard.outages, *missed)[-REMEMBERED_OUTAGES:]
        return [*messages, *shard.pass_silence(until), *shard.profile(until)]

    def has_a_round(self, since: int) -> bool:
        """`since` is `windows` at the last report."""
        enough = self.shard.summary.events >= self.update.round_events
        return enough and self.windows - since >= self.update.round_windows

    def reached(self, watermark: int | None) -> int:
        """The time up to which every event has been applied."""
        complete = self.waiting[0].end if self.waiting else watermark
        if complete is None:
            return self.shard.until
        return max(self.shard.until, (complete - 1) // self.delta * self.delta)

    def counts(self, buffered: int, rejected: dict[str, int]) -> ShardCounts:
        return ShardCounts(
            reports=self.reports,
            applied=self.applied,
            windows=self.windows,
            actors=len(self.shard.actors),
            changes=self.shard.assigner.changes,
            buffered=buffered + sum(len(window.events) for window in self.waiting),
            rejected=dict(rejected),
        )

    def report(self, counts: ShardCounts, reached: int, idle: bool) -> ShardReport:
        shard = self.shard
        return ShardReport(
            partition=self.partition,
            counts=counts,
            reached=reached,
            idle=idle,
            summary=folded(shard.take_summary()) if shard.summary.until != NO_TIME else None,
            score=shard.take_score(),
            ids=shard.model.ids,
            layout=shard.model.layout,
            sizes=shard.sizes(),
            members=member_counts_if_due(shard, 1 if self.behind else self.update.round_windows),
        )

    def _may_apply(self, window: Window) -> bool:
        if added_types(self.shard.settings, self.shard.model.types):
            return False
        return len(self.lead) < LEAD_WINDOWS or (
            window.until <= self.update.horizon
            and self.applied - self.lead[0][1] < self.update.allowance
        )

    def _due_windows(self) -> Iterator[Window]:
        while self.due:
            yield self._take(self.waiting.pop(0))

    def _take(self, window: Window) -> Window:
        window = as_observed(window, self.shard.settings, self.delta)
        if window.until > self.update.frontier:
            self.lead.append((window.until, self.applied))
        self.applied += len(window.events)
        self.windows += window.until == window.end
        return window
