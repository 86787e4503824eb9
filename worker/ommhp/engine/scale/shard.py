"""A shard that works with a slightly old model, and waits before that gets too old."""

from itertools import pairwise, takewhile

from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.engine.actors.adoption import adopt
from ommhp.engine.actors.queries import member_counts_if_due
from ommhp.engine.actors.shard import Shard
from ommhp.engine.columns.events import Events, Window
from ommhp.engine.messages import Message
from ommhp.engine.scale.exchange import ModelUpdate, ShardCounts, ShardReport, folded
from ommhp.engine.settings import added_types
from ommhp.engine.windowing.binning import as_observed
from ommhp.model.arrays import NO_TIME, SECOND, end_of
from ommhp.model.outages import OUTAGE_EVENTS, REMEMBERED_OUTAGES, TRICKLE

LEAD_WINDOWS = 4
"""How many of its windows a shard may always apply past the learner's frontier."""
BUNDLE_WINDOWS = 3
"""How many windows of a backlog it applies as one. More are cheaper still, but the drift test goes
by rounds, and with four it misses a change that follows soon after a birth."""


class PacedShard(Struct, eq=False, kw_only=True):
    partition: int
    delta: int
    shard: Shard
    update: ModelUpdate
    applied: int = 0
    windows: int = 0
    reports: int = 0
    waiting: list[Window] = field(default_factory=list)
    """Windows that have closed, but lie too far past the frontier, or are `bundling`."""
    lead: list[tuple[int, int]] = field(default_factory=list)
    """Each window applied past the frontier: where it ends, and the events applied before it."""
    behind: bool = False
    """Whether the input has a backlog. Its windows are applied in bundles, which is cheaper."""

    def adopt(self, update: ModelUpdate) -> list[Message]:
        self.update = update
        self.lead = [window for window in self.lead if window[0] > update.frontier]
        end = end_of(max(self.shard.until, update.frontier), self.delta)
        return [*adopt(self.shard, update.model, end)]

    @property
    def bundling(self) -> bool:
        """Whether the windows that wait do so for the next, which the backlog may hold."""
        return len(self.waiting) == self._bundled() and self._awaits_next(self.waiting[-1])

    @property
    def held_up(self) -> bool:
        """Whether what waits does so for the learner."""
        return bool(self.waiting) and not self.bundling

    @property
    def may_go_on(self) -> bool:
        """Whether there is a window to apply, and the model is fresh enough for its bundle."""
        if not self.held_up or added_types(self.shard.settings, self.shard.model.types):
            return False
        due = self.waiting[: self._bundled()]
        before_the_last = self.applied + sum(len(window.events) for window in due[:-1])
        return len(self.lead) + len(due) <= LEAD_WINDOWS or (
            due[-1].until <= self.update.horizon
            and before_the_last - self.lead[0][1] < self.update.allowance
        )

    def apply_next(self) -> list[Message]:
        *earlier, window = [self._take() for _ in range(self._bundled())]
        if earlier:
            window = replace(window, events=Events.join([own.events for own in (*earlier, window)]))
        return [
            *self.shard.apply(window),
            *self.shard.profile(int(window.events.time[0]), window.end),
        ]

    def pass_silence(self, until: int) -> list[Message]:
        shard = self.shard
        if self.waiting or until <= shard.until:
            return []
        missed = [outage for outage in self.update.outages if outage[0] >= shard.until]
        shard.outages = (*shard.outages, *missed)[-REMEMBERED_OUTAGES:]
        return [*shard.pass_silence(until), *shard.profile(until + 1, until)]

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

    def _take(self) -> Window:
        window = as_observed(self.waiting.pop(0), self.shard.settings, self.delta)
        if window.until > self.update.frontier:
            self.lead.append((window.until, self.applied))
        self.applied += len(window.events)
        self.windows += window.until == window.end
        return window

    def _bundled(self) -> int:
        """How many of the windows that wait go with the first, which counts too."""
        joined = (self._awaits_next(a) and self._is_steady(a, b) for a, b in pairwise(self.waiting))
        return 1 + sum(takewhile(bool, joined))

    def _awaits_next(self, window: Window) -> bool:
        """All shards bundle the same windows, so that their reports end together."""
        is_last = window.end // self.delta % BUNDLE_WINDOWS == 0
        return self.behind and self._is_plain(window) and not is_last

    def _is_steady(self, first: Window, second: Window) -> bool:
        """An outage shows only between windows or in a whole one, so none may lie in a bundle."""
        if self.shard.silence.missing or not self._is_plain(second):
            return False
        rate, gap = self.shard.baseline_rate / SECOND, second.events.time[0] - first.events.time[-1]
        fewest = min(len(first.events), len(second.events))
        steady = gap * rate < TRICKLE * OUTAGE_EVENTS and fewest > TRICKLE * rate * self.delta
        return bool(steady and second.end == first.end + self.delta)

    def _is_plain(self, window: Window) -> bool:
        """Profiles and late events go by each window's own actors."""
        apart = self.shard.profiler or window.late or window.lateness
        return window.until == window.end and not apart
