"""A state whose every change commits in one transaction with the output that it caused."""

import logging
import math
import secrets
import time
from collections.abc import Iterable
from functools import partial
from itertools import chain

from ommhp.engine.settings import zone_of
from ommhp.kafka.client.clients import transaction_timeout_ms
from ommhp.kafka.client.dead_letters import Receipt
from ommhp.kafka.client.offsets import trim
from ommhp.kafka.client.topics import Topics
from ommhp.kafka.context import Context
from ommhp.kafka.following import read_told
from ommhp.kafka.recovery.checkpointer import Checkpointer, Upload
from ommhp.kafka.recovery.restore import restore
from ommhp.kafka.recovery.transaction import Receiver, Transaction
from ommhp.kafka.reporter import Progress
from ommhp.kafka.setup.rights import denied, lacks, on_topics
from ommhp.state.intake import Receipts
from ommhp.state.scale_out import LearnerState, ShardState
from ommhp.state.steps import Configure, Source, Step, stored_settings
from ommhp.state.storage.checkpoints import Checkpoints, folder_of
from ommhp.state.storage.entries import Backlog, Checkpoint, Commit, Origin, State

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.2

Letter = tuple[Receipt, str, str]
"""A record for the dead-letter topic, with its reason and the detail."""


class Journal:
    state: State

    def __init__(self, context: Context) -> None:
        self._context = context
        self._place = Source(context.home.journal, context.home.partition)
        self._identity = context.poller.latest.identities[context.home.journal]
        self._disk = Checkpoints(folder_of(context.config), context.home.label)
        self._checkpointer = Checkpointer(context, self._disk)
        self._committed: Checkpoint | None = None
        self._committed_at = -math.inf
        self._backlog = Backlog()
        self.transaction = Transaction(context)
        self._timeout = float(transaction_timeout_ms(context.config)) / 1000
        self.trimmed_to = -1
        """The offset of the newest snapshot before which nothing is left in Kafka."""
        self.has_reports = False
        """Whether the open transaction holds something that the learner waits for."""

    @property
    def has_messages(self) -> bool:
        """Whether the open transaction holds something that subscribers wait for."""
        return self.transaction.open and bool(self.transaction.published)

    def load(self, required: bool = False) -> bool:
        """Restore what was committed, if anything was. The last writer must have been fenced."""
        self._disk.discard_drafts()
        restored = restore(self._context, self._disk, required)
        if restored is None:
            return False
        self._committed = checkpoint = restored.checkpoint
        self.state, self._backlog = checkpoint.state, checkpoint.commit.backlog
        if restored.on_disk:
            self._context.reporter.checkpointed(self._context.home.label, checkpoint.time)
        else:
            self._checkpointer.schedule.unwritten = Backlog(size=1)
        if (restored.diverged and self._square_with_output()) or not restored.in_kafka:
            self.begin_with(self.state)
        return True

    def begin_with(self, state: State) -> None:
        self.state = state
        self._record(Origin(state), 0.0)

    def adopt_settings(self) -> None:
        """Move from the stored settings to the config's, unless the state refuses them."""
        settings, zone = stored_settings(self._context.config), zone_of(self._context.config)
        if settings != self.state.settings or not zone.same_as(self.state.zone):
            self.apply(Configure(settings, zone))
        self._context.reporter.restored(self._context.home.label, self.state.status())
        self._show_progress()

    def apply(
        self, step: Step, receipts: Receipts | None = None, letters: Iterable[Letter] = ()
    ) -> None:
        """A step may take any time if no transaction is open, since it is sent only afterwards.

        Sharing one among steps is quicker, so that ends only once a step has endangered it.
        """
        slow_steps = self._context.slow_steps
        if slow_steps.is_set():
            self.commit()
        began, started = time.monotonic(), time.thread_time()
        outcome = self.state.apply(step, receipts)
        if (seconds := time.monotonic() - began) > self._timeout / 2 and not slow_steps.is_set():
            slow_steps.set()
            log.warning(
                "a step took %.0f s, and transaction.timeout.ms allows %.0f s. From now on each "
                "step has a transaction of its own, which is slower.",
                seconds,
                self._timeout,
            )
        self._record(step, time.thread_time() - started)
        self.transaction.publish(outcome.messages, outcome.erased)
        refused = ((Receipt.parse(r.receipt), r.reason, r.detail) for r in outcome.rejections)
        for letter in chain(letters, refused):
            self.transaction.reject(*letter)
        for report in outcome.reports:
            self.transaction.store(Source(Topics.of(self._context.config).summaries, 0), report)
            self.has_reports = True

    def commit_if_due(self, urgent: bool = False) -> None:
        if urgent or time.monotonic() - self._committed_at >= COMMIT_SECONDS:
            self.commit()
            if self._committed:
                self._checkpointer.write_if_due(self._committed)

    def commit(self) -> None:
        """Trimming waits for a commit after the upload, which a fenced worker cannot make."""
        upload = self._checkpointer.finished_upload()
        if upload:
            self._backlog -= upload.replaces
        if self.transaction.open or upload:
            self._commit()
        if upload:
            self._trim(upload)
        self.transaction.poll()

    def take_snapshot(self) -> int | None:
        """Begin a checkpoint and a snapshot of the state as it is, unless one is under way.

        Returns their offset, which `trimmed_to` reaches once they have replaced all others.
        """
        self.commit()
        if self._checkpointer.busy or not self._committed:
            return None
        self._checkpointer.write(self._committed, upload=True)
        return self._committed.offset

    def finish(self) -> None:
        """Commit and checkpoint. On exit, also leave a successor nothing to replay."""
        self._checkpointer.wait()
        self.commit()
        upload = self._context.control.exiting and self._backlog.size > 0
        if self._committed and (upload or self._checkpointer.schedule.unwritten.size):
            self._checkpointer.write(self._committed, upload)
            self._checkpointer.wait()
            self.commit()

    def close(self) -> None:
        self._context.control.drop()
        self.transaction.close()
        self._checkpointer.close()

    def _square_with_output(self) -> bool:
        """The replay gave other messages than were published, and those are the ones that count."""
        config, control = self._context.config, self._context.control
        text = "replaying the journal gave other messages than were published"
        if lacking := denied(config, self._context.admin, on_topics("Read", [config.output.topic])):
            log.warning(
                "%s, so `previous` and cluster ids may disagree with those. To mend that another "
                "time: %s",
                text,
                lacks(lacking),
            )
            return False
        log.warning("%s; going on from what subscribers were told", text)
        with control.waiting("kafka", f"the records of {config.output.topic}"):
            told = read_told(config, partial(control.pause, 0))
        self.transaction.publish(self.state.square_with(told).messages)
        return True

    def _record(self, entry: Step | Origin, work: float) -> None:
        added = Backlog(self.transaction.store(self._place, entry), work)
        self._backlog += added
        self._checkpointer.schedule.unwritten += added

    def _commit(self) -> None:
        started, transaction, receiver = time.monotonic(), self.transaction, Receiver()
        digest = transaction.digest if transaction.open else 0
        commit = Commit(secrets.token_bytes(8), digest, self._backlog, self.state.next_cluster)
        transaction.store(self._place, commit, receiver)
        transaction.commit(self._input_offsets())
        self._committed = Checkpoint(commit, receiver.offset, 0.0, self.state, self._identity)
        self._committed_at, self.has_reports = time.monotonic(), False
        self._context.reporter.committed(
            self._context.home.label,
            self.state.status(),
            transaction.rejected,
            transaction.published,
            self._committed_at - started,
        )
        self._show_progress()

    def _show_progress(self) -> None:
        state, progress = self.state, None
        if not isinstance(state, LearnerState):
            windows = state.intake.windows
            buffered = (
                state.counts().buffered if isinstance(state, ShardState) else windows.buffered
            )
            progress = Progress(self._input_offsets(), windows.watermark, buffered)
        self._context.reporter.progressed(self._context.home.label, progress)

    def _input_offsets(self) -> dict[Source, int]:
        """Kafka refuses an offset for a partition that is gone."""
        if isinstance(self.state, LearnerState):
            return {}
        intake, present = self.state.intake, set(self._context.poller.latest.sources)
        places = zip(intake.sources, intake.offsets, strict=True)
        return {source: offset for source, offset in places if source in present}

    def _trim(self, upload: Upload) -> None:
        admin, home = self._context.admin, self._context.home
        journal = trim(admin, self._place, upload.journal_offset)
        if trim(admin, Source(home.snapshots, home.partition), upload.offset) and journal:
            self.trimmed_to = upload.journal_offset
