"""A shard's loop: the usual one, which also takes the learner's models and reports back."""

import time

from ommhp.kafka.context import Context
from ommhp.kafka.recovery.commit_policy import COMMIT_SECONDS
from ommhp.kafka.recovery.journal import Journal
from ommhp.kafka.runtime.processor import StreamProcessor
from ommhp.kafka.runtime.reader import BATCH_RECORDS
from ommhp.kafka.runtime.silence import Silence
from ommhp.state.scale_out import ShardState
from ommhp.state.steps import AdoptModel, MarkBacklog, SendReport, Source
from ommhp.telemetry.health import Wait

REPORT_SECONDS = 1.0
"""The longest that a shard keeps its news, when it has too few events for a whole round."""
STALL_SECONDS = 1.0
QUEUE_KBYTES = 1 << 10


def await_split(context: Context) -> None:
    """The first model commits together with the beginning of every shard's journal."""
    while context.updates.after(-1, 0.1) is None:
        context.control.pause(0)


class ShardProcessor(StreamProcessor):
    def __init__(self, context: Context, journal: Journal, state: ShardState) -> None:
        super().__init__(context, journal, state, QUEUE_KBYTES)
        self._shard = state
        self._silence = Silence(context.config.window.idle_timeout)
        self._told_at = self._went_on_at = self._read_at = time.monotonic()
        self._applied, self._reports = state.paced.applied, state.paced.reports

    def step(self) -> None:
        paced = self._shard.paced
        blocked = paced.held_up and not self.journal.has_reports
        wait = COMMIT_SECONDS if blocked else 0
        if update := self.context.updates.after(paced.update.number, wait):
            self.journal.apply(AdoptModel(update))
            if self.journal.has_reports:  # the learner takes them in while this reads on
                self.journal.commit()
        if paced.reports != self._reports:
            self._reports, self._told_at = paced.reports, time.monotonic()
        if time.monotonic() - self._told_at >= REPORT_SECONDS:
            self.tell()
        self.show_wait()
        if paced.held_up:  # by the learner, which cannot see a report before it commits
            self.keep_time(self.context.poller.latest)
            self.eraser.step()
            self.journal.commit_if_due(urgent=self.journal.has_reports)
        else:
            offsets = list(self.intake.offsets)
            super().step()
            self.mark_backlog(offsets)
            if silence := self._silence.review(self._shard, self.context.poller.latest.asked):
                self.journal.apply(silence)

    def mark_backlog(self, before: list[int]) -> None:
        """A window waits for the next only if that can be read at once, so not in a stall."""
        latest, intake, now = self.context.poller.latest, self.intake, time.monotonic()
        self._read_at = now if intake.offsets != before else self._read_at
        places = zip(intake.sources, intake.offsets, strict=True)
        unread = sum(max(latest.ends.get(source, 0) - offset, 0) for source, offset in places)
        needed = max([BATCH_RECORDS, *(len(own.events) for own in self._shard.paced.waiting[:1])])
        behind = unread >= needed and now - self._read_at < STALL_SECONDS
        if behind != self._shard.paced.behind:
            self.journal.apply(MarkBacklog(behind))

    def show_wait(self) -> None:
        paced, control = self._shard.paced, self.context.control
        if not paced.held_up or paced.applied != self._applied:
            self._applied, self._went_on_at = paced.applied, time.monotonic()
        if paced.held_up:
            control.show_waits("input", [])
        wait = Wait("learner", "the learner's next model", self._went_on_at)
        control.show_waits("learner", [wait] if paced.held_up else [])

    def tell(self) -> None:
        self._told_at = time.monotonic()
        if self._shard.has_news:
            self.journal.apply(SendReport())

    def reads(self, source: Source) -> bool:
        return source.partition == self._shard.paced.partition
