"""The engine on one stream that is already in time order, with no broker and no clock."""

from collections.abc import Iterator

import numpy as np

from ommhp.config import Config
from ommhp.engine.columns.events import Events, Window
from ommhp.engine.engine import Engine
from ommhp.engine.messages import Message
from ommhp.engine.windowing.windows import TimeRejection, Windows

_BATCH = 200_000


class Replay:
    """Call `feed` once or more, then `finish`. The messages are those that a worker publishes."""

    def __init__(self, config: Config) -> None:
        self.engine = Engine.start(config)
        self.windows = Windows.start(config.window, config.limits.buffered_events, sources=1)
        self.fed = 0
        self.refused: dict[int, TimeRejection] = {}
        """The events that were late or wild, by their place among all that were fed."""

    def feed(self, events: Events) -> Iterator[list[Message]]:
        """The messages of each window that `events` close. Nothing happens until it is drained."""
        for window in self.cut(events):
            yield self.engine.apply(window)

    def finish(self) -> Iterator[list[Message]]:
        """The stream is over: the messages of the last windows, then of what was left to learn."""
        for window in self.cut_the_rest():
            yield self.engine.apply(window)
        yield self.engine.settle()

    def cut(self, events: Events) -> Iterator[Window]:
        """As `feed`, for a caller that applies the windows itself."""
        for start in range(0, len(events), _BATCH):
            batch = events[start : start + _BATCH]
            self._note(self.windows.add(batch, np.zeros(len(batch), np.int32), self._receipt))
            self.fed += len(batch)
            yield from self.windows.closed()

    def cut_the_rest(self) -> Iterator[Window]:
        self.windows.mark_idle([0])
        yield from self.windows.closed()
        self._note(self.windows.flush(None))
        yield from self.windows.closed()

    def _receipt(self, row: int) -> bytes:
        return (self.fed + row).to_bytes(8)

    def _note(self, rejections: list[TimeRejection]) -> None:
        self.refused |= {int.from_bytes(rejection.receipt): rejection for rejection in rejections}
