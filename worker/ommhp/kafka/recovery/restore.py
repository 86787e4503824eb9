"""Rebuilds a state: the newest usable checkpoint, then the journal after it."""

import logging
import time
import zlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from confluent_kafka import TopicPartition

from ommhp.errors import OmmhpError
from ommhp.kafka.client import chunks
from ommhp.kafka.client.offsets import bounds
from ommhp.kafka.context import Context
from ommhp.outputs.messages import encode_message
from ommhp.state.steps import Source
from ommhp.state.storage.checkpoints import Checkpoints
from ommhp.state.storage.entries import Checkpoint, Commit, Entry, Origin, State
from ommhp.state.storage.envelope import Damaged, unwrap

log = logging.getLogger(__name__)


class Restored(NamedTuple):
    checkpoint: Checkpoint
    """The state at the journal's last commit."""
    on_disk: bool
    """Whether the newest file holds that state already."""


def restore(context: Context, disk: Checkpoints) -> Restored | None:
    """None if nothing was ever committed. Earlier writers must have been fenced."""
    started = time.monotonic()
    journal = _Log(context, context.home.journal)
    for origin, base in _candidates(context, disk):
        if replayed := _replay(journal, base):
            checkpoint, steps = replayed
            seconds = round(time.monotonic() - started, 3)
            facts = {"state": context.home.label, "replayed_steps": steps, "seconds": seconds}
            log.info("restored from %s", origin, extra=facts)
            return Restored(checkpoint, not steps and origin in map(str, disk.paths()[:1]))
        if base is not None:
            log.warning("ignoring %s: the journal in Kafka does not go on from it", origin)
    if journal.beginning > 0 or any(journal.read(0)):
        raise OmmhpError(
            f"the state cannot be restored: {journal.place} has lost records, and no checkpoint or "
            "snapshot makes up for them. Internal topics need retention.ms=-1 and "
            "retention.bytes=-1. Start again with `ommhp reset`."
        )
    return None


class _Log:
    def __init__(self, context: Context, topic: str) -> None:
        self._context = context
        self.place = Source(topic, context.home.partition)
        self.beginning, self.end = context.control.persist(
            partial(bounds, context.admin, self.place)
        )

    def read(self, offset: int) -> Iterator[chunks.Whole]:
        if self.beginning <= offset < self.end:
            start = TopicPartition(*self.place, offset)
            yield from chunks.read(self._context.config, start, self.end, self._context.control)


def _candidates(context: Context, disk: Checkpoints) -> Iterator[tuple[str, Checkpoint | None]]:
    """Each place to start from, the quickest first."""
    for path, checkpoint in disk.readable():
        yield str(path), checkpoint
    snapshots = _Log(context, context.home.snapshots)
    wholes = list(snapshots.read(snapshots.beginning))
    while wholes:
        try:
            yield "the snapshot in Kafka", unwrap(wholes.pop().data, Checkpoint)
        except Damaged as error:
            log.warning("ignoring a damaged snapshot in %s: %s", snapshots.place, error)
    yield "the journal in Kafka", None


def _replay(journal: _Log, base: Checkpoint | None) -> tuple[Checkpoint, int] | None:
    """The state at the last commit and the number of steps to it, if `base` leads there."""
    wholes = journal.read(base.offset if base else journal.beginning)
    entries = ((whole.offset, whole.open(Entry)) for whole in wholes)  # type: ignore[arg-type, var-annotated]
    _, first = next(entries, (0, None))
    if base and first == base.commit:
        state = base.state
    elif not base and isinstance(first, Origin):
        state = first.state
    else:
        return None
    last, steps, digest, differed = base, 0, 0, 0
    for offset, entry in entries:
        if isinstance(entry, Commit):
            last = Checkpoint(entry, offset, base.time if base else 0.0, state)
            differed, digest = differed + (digest != entry.digest), 0
        else:
            state, digest = _redo(entry, state, digest)
            steps += 1
    if differed:
        log.warning(
            "replaying the journal gave other messages than were published, in %d commits. "
            "Stop a worker cleanly before it changes release or processor type.",
            differed,
        )
    return (last, steps) if last else None


def _redo(entry: Entry, state: State, digest: int) -> tuple[State, int]:
    if isinstance(entry, Origin):
        return entry.state, digest
    if not isinstance(entry, Commit):
        for message in state.apply(entry).messages:
            digest = zlib.crc32(encode_message(message), digest)
    return state, digest
