"""One piece of state's partition of an internal topic, as it was when it was opened."""

from collections.abc import Iterator
from functools import partial

from confluent_kafka import TopicPartition

from ommhp.kafka.client import chunks
from ommhp.kafka.client.offsets import bounds
from ommhp.kafka.context import Context
from ommhp.state.steps import Source
from ommhp.state.storage.entries import Entry


class InternalLog:
    def __init__(self, context: Context, topic: str) -> None:
        self._context = context
        self.place = Source(topic, context.home.partition)
        self.identity = context.poller.latest.identities[topic]
        ask = partial(bounds, context.admin, self.place)
        self.beginning, self.end = context.control.persist(ask, "kafka", str(self.place))

    @property
    def is_empty(self) -> bool:
        return self.beginning == self.end

    def entries(self, offset: int) -> Iterator[tuple[int, Entry]]:
        for whole in self._read(offset, chunks.Assembler()):
            yield whole.offset, whole.open(Entry)  # type: ignore[arg-type]

    def newest_first(self) -> Iterator[chunks.Whole]:
        """Reads no further back than it must: where nothing can be trimmed, there are many."""
        start, before = self.end - 1, self.end
        while before > self.beginning:
            assembler = chunks.Assembler()
            wholes = [whole for whole in self._read(start, assembler) if whole.offset < before]
            while wholes:
                yield wholes.pop()
            start, before = max(self.beginning, min(start - 1, assembler.missed_from)), start

    def _read(self, offset: int, assembler: chunks.Assembler) -> Iterator[chunks.Whole]:
        if self.beginning <= offset < self.end:
            config, control = self._context.config, self._context.control
            start = TopicPartition(*self.place, offset)
            yield from chunks.read(config, start, self.end, control, assembler)
