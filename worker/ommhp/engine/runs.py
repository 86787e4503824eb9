"""Holds a run of small windows, so that they pass through the kernels as one.

A pass costs as much as hundreds of events do, however few it has. Where a run ends depends on the
windows alone, and not on how many of them come at a time.
"""

from collections.abc import Iterable, Sequence
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from ommhp.events import Events, Window
from ommhp.instants import SECOND
from ommhp.model.outages import OUTAGE_EVENTS, OutageDetector

MOST_HELD = 512
"""In events. With more, a pass for each window would cost little more."""


class Room(Struct):
    """What a run may still take."""

    events: int = MOST_HELD
    latest: int = 2**63
    """No window that ends after this time is held."""
    held: int = 0
    since: int = 0
    rate: float = 0.0
    """The events that are expected in a microsecond, from the time `since` which it holds them."""

    def takes(self, window: Window) -> bool:
        """Say whether the next window can be held. A run ends at what may be an outage."""
        self.held += len(window.events.time)
        missing = (window.end - self.since) * self.rate - 2 * self.held
        return self.held <= self.events and window.end <= self.latest and missing < _MOST_MISSING

    def fill(self, windows: Iterable[Window]) -> tuple[list[Window], Window | None]:
        """Return the first `windows` that can be held, and any that then ends the run."""
        held = list[Window]()
        for window in windows:
            if not self.takes(window):
                return held, window
            held.append(window)
        return held, None

    def within(self, events: int) -> Self:
        return replace(self, events=min(self.events, events))


_MOST_MISSING = OUTAGE_EVENTS / 10


class Run(Struct, eq=False):
    joined: Window | None = None
    """The held windows, with their events in the order in which they came."""

    def __len__(self) -> int:
        return len(self.joined.events) if self.joined else 0

    def room(self, since: int, span: int, rate: float, detector: OutageDetector) -> Room:
        """Room for a `span` after the last pass, where `rate` events are expected in a second."""
        in_outage = bool(detector.missing) and detector.confirmed
        return Room(MOST_HELD * (not in_outage), since + span, len(self), since, rate / SECOND)

    def add(self, windows: Sequence[Window]) -> Events:
        """Returns all the events that are then held."""
        parts = [_with_delays(window) if window.late else window.events for window in windows]
        events, late = Events.join(parts), any(window.late for window in windows)
        if held := self.joined:
            events, late = Events.join([held.events, events]), late or held.late
        self.joined = replace(windows[-1], events=events.packed(), late=late)
        return self.joined.events

    def release(self, last: Window | None = None) -> Window | None:
        """End the run, with this window if one is given. It is late if any of its windows is."""
        if last and not (self.joined or last.late):
            return last
        if last:
            self.add([last])
        window, self.joined = self.joined, None
        return window and replace(window, events=window.events.in_time_order())


def _with_delays(late: Window) -> Events:
    return replace(late.events, delay=(late.end - late.events.time).astype(float))
