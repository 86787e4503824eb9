"""The engine on one stream in the order of its log, with no broker and no clock."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.engine.columns.events import Events, Window
from ommhp.engine.engine import Engine
from ommhp.engine.messages import Message
from ommhp.engine.settings import zone_of
from ommhp.engine.windowing.duplicates import Deduplicator
from ommhp.engine.windowing.timestamps import TimeRejection
from ommhp.engine.windowing.windows import Windows
from ommhp.model.arrays import Ints

_BATCH = 200_000


class Replay:
    """Call `feed` once or more, then `finish`. The messages are those that a worker publishes."""

    def __init__(self, config: Config) -> None:
        self.engine = Engine.start(config)
        self.engine.follow_zone(zone_of(config))
        self.windows = Windows.start(config.window, config.limits.buffered_events, sources=1)
        self.deduplicator = Deduplicator.configured(config)
        self.fed = self.duplicates = 0
        self.refused: dict[int, TimeRejection] = {}
        """The events that were late or wild, by their place among all that were fed, or as told."""

    def feed(self, events: Events) -> Iterator[list[Message]]:
        """The messages of the windows that `events` close. Nothing happens until it is drained."""
        for _, messages in self.engine.in_runs(self.cut(events)):
            yield messages

    def finish(self) -> Iterator[list[Message]]:
        """The stream is over: the messages of the last windows, then of what was left to learn."""
        for _, messages in self.engine.in_runs(self.cut_the_rest()):
            yield messages
        self.engine.absorb_held()
        yield self.engine.settle()

    def cut(self, events: Events, places: Ints | None = None) -> Iterator[Window]:
        """As `feed`, for a caller that applies the windows itself, and may number the events."""
        places = self.fed + np.arange(len(events)) if places is None else places
        for start in range(0, len(events), _BATCH):
            self._add(events[start : start + _BATCH], places[start : start + _BATCH])
            yield from self.windows.closed()

    def cut_the_rest(self) -> Iterator[Window]:
        self.windows.mark([0], idle=True)
        yield from self.windows.closed()
        self._note(self.windows.flush(None))
        yield from self.windows.closed()

    def _add(self, events: Events, places: Ints) -> None:
        self.fed += len(events)
        if self.deduplicator:
            rows = self.deduplicator.firsts(events, self.windows.horizon)
            self.duplicates += len(events) - len(rows)
            events, places = replace(events, id=None)[rows], places[rows]
        sources = np.zeros(len(events), np.int32)
        self._note(self.windows.add(events, sources, lambda row: int(places[row]).to_bytes(8)))

    def _note(self, rejections: list[TimeRejection]) -> None:
        self.refused |= {int.from_bytes(rejection.receipt): rejection for rejection in rejections}
