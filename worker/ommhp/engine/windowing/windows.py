"""Cuts events into δ-windows by event time. It is told the wall clock, and never reads it."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from msgspec import Struct, field

from ommhp.config.model import WindowConfig
from ommhp.engine.columns.events import Events, Window
from ommhp.engine.messages import rfc3339
from ommhp.engine.settings import mismatch
from ommhp.engine.windowing.timestamps import VOTES, Arrivals, TimeRejection, TimestampFilter
from ommhp.errors import OmmhpError
from ommhp.model.arrays import NO_TIME, SECOND, Indices, Ints, microseconds
from ommhp.model.compiler import kernel

__all__ = ["TimeRejection", "Windows", "max_jump_of"]

_MAX_RUNS = 256
_OVERRUN = 5
"""Events within the grace can be neither applied nor paused. They may fill this many buffers."""


class Windows(Struct, eq=False):
    """Buffers events until every source that is not idle has passed their window.

    A source is one ordered log: a partition of a topic, or a file. Times are in microseconds.
    """

    delta: int
    grace: int
    limit: int
    timestamps: TimestampFilter
    idle: list[bool]
    progress: Ints
    """How far each source has come."""
    recent: Ints
    """Each source's last few times, newest first."""
    runs: list[Events] = field(default_factory=list)
    """The buffer: batches, each in time order."""
    watermark: int | None = None
    """The stream is complete before this time. Windows that end before it are closed."""

    @classmethod
    def start(cls, config: WindowConfig, limit: int, sources: int) -> Self:
        return cls(
            delta=microseconds(config.delta),
            grace=microseconds(config.grace),
            limit=limit,
            timestamps=TimestampFilter.start(max_jump_of(config), sources),
            idle=[False] * sources,
            progress=np.full(sources, NO_TIME),
            recent=np.full((sources, VOTES), NO_TIME),
        )

    def reconfigure(self, config: WindowConfig, limit: int) -> None:
        if microseconds(config.delta) != self.delta:
            raise mismatch("window.delta", f"{config.delta:g}s", f"{self.delta / SECOND:g}s")
        self.grace, self.limit = microseconds(config.grace), limit
        self.timestamps.max_jump = max_jump_of(config)

    def grow(self, sources: int) -> None:
        added = sources - len(self.idle)
        self.idle += [False] * added
        self.progress = np.append(self.progress, np.full(added, NO_TIME))
        self.recent = np.vstack([self.recent, np.full((added, VOTES), NO_TIME)])
        self.timestamps.latest = np.append(self.timestamps.latest, np.full(added, NO_TIME))

    @property
    def buffered(self) -> int:
        return sum(map(len, self.runs))

    def add(
        self, events: Events, sources: Indices, receipt: Callable[[int], bytes]
    ) -> list[TimeRejection]:
        """Take events in their logs' order. `receipt(row)` is asked only of doubtful rows."""
        if not len(events):
            return []
        if all(self.idle):  # after an outage, the other sources' backlogs are on their way too
            self.idle = [False] * len(self.idle)
        elif any(self.idle):
            for source in np.flatnonzero(np.bincount(sources)).tolist():
                self.idle[source] = False
        rejections = self._buffer(self.timestamps.add(Arrivals(events, sources, receipt)))
        return rejections + self._buffer(self.timestamps.release_near_others(self.idle))

    def mark_idle(self, sources: list[int]) -> None:
        """Stop waiting for sources that are caught up and quiet, until they have a record."""
        for source in sources:
            self.idle[source] = True

    def mark_active(self, sources: list[int]) -> None:
        """Wait for these sources again: what is known of their silence is out of date."""
        for source in sources:
            self.idle[source] = False

    def flush_due(self, now: int) -> bool:
        return self.timestamps.held is not None or any(
            self._end_of(int(run.time[0])) + self.grace < now for run in self.runs
        )

    def flush(self, now: int | None) -> list[TimeRejection]:
        """With every source idle, close the windows that hold events and are over by `now`.

        With no `now` the stream has ended, and all of them close.
        """
        rejections = self._buffer(self.timestamps.release_all(now))
        for run in self.runs:
            over = run.time
            if now is not None:
                over = over[: _count_through(run, self._end_of(now - self.grace) - self.delta)]
            if len(over):
                self._raise_watermark(self._end_of(int(over[-1])) + 1)
        return rejections

    def closed(self) -> Iterator[Window]:
        """Hand over the windows, and the slices of oversized ones, that are complete."""
        if (slowest := self._slowest()) is not None and slowest > NO_TIME:
            self._raise_watermark(slowest - self.grace)
        if self.watermark is None:
            return
        open_end = self._end_of(self.watermark)
        last = open_end - self.delta
        if len(self.runs) == 2:  # an ordered stream, of which only the overlap needs copying
            yield from self._cut(
                self._take_through(min(self._end_of(int(self.runs[0].time[-1])), last))
            )
        yield from self._cut(self._take_through(last))
        if self.buffered > self._slice_size:
            yield from self._slice_open_window(open_end, self.watermark)

    def ahead(self) -> list[int]:
        """The sources to pause while the buffer is full: all but the slowest."""
        slowest = self._slowest()
        if slowest is None or self.buffered <= self.limit:
            return []
        ahead: list[int] = np.flatnonzero((self.progress > slowest) & ~np.array(self.idle)).tolist()
        return ahead

    @property
    def _slice_size(self) -> int:
        return max(1, self.limit // 2)

    def _end_of(self, time: int) -> int:
        return -(-time // self.delta) * self.delta

    def _slowest(self) -> int | None:
        """The least progress of any source that is not idle, held back by what idle ones hold."""
        waited_for = self.progress[~np.array(self.idle)]
        if not len(waited_for):
            return None
        slowest, held = int(waited_for.min()), self.timestamps.held
        if held is None:
            return slowest
        plausible = held.events.time[held.events.time >= slowest - self.timestamps.max_jump]
        return int(plausible.min(initial=slowest))

    def _raise_watermark(self, time: int) -> None:
        self.watermark = time if self.watermark is None else max(self.watermark, time)

    def _buffer(self, filtered: tuple[Arrivals, list[TimeRejection]] | None) -> list[TimeRejection]:
        if filtered is None:
            return []
        arrivals, rejections = filtered
        events = arrivals.events
        watermark = NO_TIME if self.watermark is None else self.watermark
        late = _follow(
            events.time, arrivals.sources, self.progress, self.recent,
            self.delta, self.grace, watermark,
        )  # fmt: skip
        if len(late):
            rejections += [self._late(arrivals, row) for row in late.tolist()]
            events = events[np.delete(np.arange(len(events)), late)]
        if len(events):
            self.runs.append(events.in_time_order())
        if len(self.runs) > _MAX_RUNS:
            self.runs.sort(key=len, reverse=True)
            self.runs[_MAX_RUNS // 4 :] = [Events.join(self.runs[_MAX_RUNS // 4 :]).in_time_order()]
        return rejections

    def _late(self, arrivals: Arrivals, row: int) -> TimeRejection:
        time = int(arrivals.events.time[row])
        detail = f"{rfc3339(time)} is in a window that had closed; window.grace sets the wait"
        return TimeRejection(arrivals.receipt(row), "late", detail)

    def _take_through(self, time: int) -> Events | None:
        if all(run.time[0] > time for run in self.runs):
            return None
        cuts = [(run, _count_through(run, time)) for run in self.runs]
        self.runs = [run[cut:] if cut else run for run, cut in cuts if cut < len(run)]
        parts = [run[:cut] for run, cut in cuts if cut]
        return parts[0] if len(parts) == 1 else Events.join(parts).in_time_order()

    def _cut(self, events: Events | None) -> Iterator[Window]:
        first = 0
        while events is not None and first < len(events):
            end = until = self._end_of(int(events.time[first]))
            last = _count_through(events, end)
            if last - first > self._slice_size:
                time = int(events.time[first + self._slice_size - 1])
                if (cut := _count_through(events, time)) < last:
                    until, last = time, cut
            yield Window(end, until, events[first:last])
            first = last

    def _slice_open_window(self, end: int, watermark: int) -> Iterator[Window]:
        """Cut the slices that `_cut` would make of the whole window, as far as it is complete."""
        if sum(_count_through(run, watermark - 1) for run in self.runs) > self._slice_size:
            *slices, remainder = self._cut(self._take_through(watermark - 1))
            self.runs.append(remainder.events)
            yield from slices
        waiting = sum(_count_through(run, watermark + self.grace) for run in self.runs)
        if waiting > _OVERRUN * self.limit:
            raise OmmhpError(
                f"{waiting} events before {rfc3339(end)} lie within window.grace of each other, "
                f"and limits.buffered_events is {self.limit}. Raise it, or shorten the grace."
            )


def max_jump_of(config: WindowConfig) -> int:
    automatic = max(30 * 86400, 10 * config.delta)
    return microseconds(automatic if config.max_jump == "auto" else config.max_jump)


def _count_through(events: Events, time: int) -> int:
    return int(events.time.searchsorted(time, "right"))


@kernel
def _follow(
    times: Ints,
    sources: Indices,
    progress: Ints,
    recent: Ints,
    delta: int,
    grace: int,
    watermark: int,
) -> Ints:
    """Move each source's progress along its records, and return the rows that are late.

    Progress goes only as far as two records in a row have reached, and for a leap of many windows
    as far as all the recent ones have. A few fast clocks therefore make nothing else late.
    Meanwhile `recent` is kept in `rings`, and a run of one source's records needs no look-up.
    """
    late, count = np.empty(len(times), np.int64), 0
    leap, rings, newest = 10 * (delta + grace), recent.copy(), np.zeros(len(recent), np.int64)
    row = 0
    while row < len(times):
        source = sources[row]
        at, come, previous = newest[source], progress[source], rings[source, newest[source]]
        while row < len(times) and sources[np.uint64(row)] == source:
            time, complete = times[np.uint64(row)], max(watermark, come - grace)
            if time < complete and -(-time // delta) * delta < complete:
                late[count] = row
                count += 1
            else:
                reached, previous, at = min(time, previous), time, (at - 1) % VOTES
                rings[source, at] = time
                if reached > come + leap and come > NO_TIME:
                    for age in range(VOTES):
                        reached = min(reached, rings[source, age])
                come = max(come, reached)
            row += 1
        newest[source], progress[source] = at, come
    for ring in range(len(recent)):
        for age in range(VOTES):
            recent[ring, age] = rings[ring, (newest[ring] + age) % VOTES]
    return late[:count]
