"""Buffers the first events, and says when they are enough for a fit in batch."""

import numpy as np
from msgspec import Struct, field

from ommhp.arrays import Hashes, Ints
from ommhp.arrays.grouping import number, tally
from ommhp.config.model import ModelConfig
from ommhp.events import Events, Window
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME, SECOND
from ommhp.model.calendar import DAY
from ommhp.model.season.profile import CALENDARS
from ommhp.model.zone import Zone

LONGEST = 50
"""Warm-up never takes more than this many times `warmup_events`."""
LONG_WAIT = 6 * 3600 * SECOND
"""A thin stream gets a provisional model once it has run this long, and for 100 windows."""
LONGEST_WAIT = 90 * DAY
"""Where the windows are days long, it waits this long in place of 100 of them."""
REGULAR = 16
"""The events after which an actor has shown a pattern."""
JOINED, SMALL_PART = 32, 2000
"""So many windows are joined into one part, until that has so many events."""


class Warmup(Struct, eq=False):
    """Ends once there are enough events, and most belong to actors with some history."""

    parts: list[Events] = field(default_factory=list)
    events: int = 0
    actors: int = 0
    """As of the last time that they were counted."""
    start: int = NO_TIME
    until: int = NO_TIME
    end: int = NO_TIME
    checked_at: int = 0
    complete: bool = False
    lateness: int = 0
    stragglers: list[Hashes] = field(default_factory=list)
    """The actors of the events that came late."""
    zone: Zone = field(default_factory=Zone)
    shallow: bool = False
    """Whether most events were of actors with little history, when they were last counted."""
    delay: int = 0
    """The longest by which an event came late."""

    def add(self, window: Window, settings: ModelConfig) -> None:
        first = int(window.events.time[0])
        self.start = min(self.start, first) if self.parts else first
        self.parts.append(window.events.packed())
        self.events, self.lateness = self.events + len(window.events), window.lateness
        if window.late:
            self.delay = max(self.delay, window.end - first)
            self.stragglers = [
                np.unique(np.concatenate([*self.stragglers, window.events.actor.hashes()]))
            ]
        self.until, self.end = max(self.until, window.until), max(self.end, window.end)
        if len(self.parts) >= JOINED and len(self.parts[-JOINED]) < SMALL_PART:
            self.parts[-JOINED:] = [Events.join(self.parts[-JOINED:]).packed()]
        self.complete = self.complete or self._is_complete(settings)

    def fit_due(self, fitted: int | None, settings: ModelConfig, delta: int) -> bool:
        """`fitted` is how many events the provisional model had, if there is one."""
        if fitted is not None:
            return self.complete or self.events >= 2 * fitted
        span, wanted = self.until - self.start, settings.warmup_events
        thin = span >= min(100 * delta, LONGEST_WAIT) and self.events >= wanted / 10
        # Where most actors have a few events, the warm-up may not be complete for years.
        slow = span >= 10 * delta and self.events >= wanted / 2 and self.shallow
        return self.complete or (span >= LONG_WAIT and (thin or slow))

    def forget(self, actors: Forgotten) -> None:
        self.parts = actors.removed_from(self.parts)
        self.events = sum(map(len, self.parts))
        self.stragglers = [keys[~actors.among_keys(keys)] for keys in self.stragglers]

    def joined(self) -> Events:
        return Events.join(self.parts).in_time_order()

    def as_window(self) -> Window:
        """All of it as one long window."""
        return Window(self.end, self.until, self.joined(), self.lateness)

    def _events_by_actor(self) -> Ints:
        keys = np.concatenate([part.actor.hashes() for part in self.parts])
        keys, rows = number(keys)
        self.actors = len(keys)
        return tally(rows, len(keys))

    def _is_complete(self, settings: ModelConfig) -> bool:
        if self.events >= LONGEST * settings.warmup_events:
            return True
        enough = self.events >= settings.warmup_events
        if self.events < 1.5 * self.checked_at and enough == (
            self.checked_at >= settings.warmup_events
        ):
            return False
        self.checked_at, counts = self.events, self._events_by_actor()
        self.shallow = bool(counts[counts >= REGULAR].sum() < self.events / 2)
        if CALENDARS[settings.seasonality].periods(self.start, self.until) < 1:
            return False
        return enough and not self.shallow
