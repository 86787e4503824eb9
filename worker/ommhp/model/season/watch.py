"""`seasonality: auto`: counts a stream's events by the half hour, to look for a rhythm."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Singles
from ommhp.instants import NO_TIME
from ommhp.model.calendar import DAY, Calendar
from ommhp.model.season.profile import CALENDARS, Season
from ommhp.model.season.rhythm import HOUR, hourly, is_level, seasonality_of
from ommhp.model.season.swing import RateSwing
from ommhp.model.zone import Zone

HALF_HOUR = HOUR // 2
REMEMBERED = 12 * 7 * DAY
LONGEST_HOLD = 7 * DAY
"""How long activity that rises and falls may take to show a rhythm, before it counts as change."""


def first_calendar(seasonality: str, zone: Zone, times: Ints, counts: Singles) -> Calendar:
    """A calendar with a flat profile. For `auto`, its period is any that the warm-up shows."""
    if seasonality == "auto":
        seasonality = seasonality_of(hourly(zone.local(times), counts.astype(float)))
    return CALENDARS[seasonality].in_zone(zone, int(times[-1]))


def half_hours(times: Ints, counts: Ints | None) -> dict[int, int]:
    """Count sorted `times` by half hour, keyed by the half hour's number since 1970."""
    halves = times // HALF_HOUR
    if halves[0] == halves[-1]:
        return {int(halves[0]): len(times) if counts is None else int(counts.sum())}
    starts = np.flatnonzero(np.append(True, halves[1:] != halves[:-1]))
    events = np.add.reduceat(np.ones_like(times) if counts is None else counts, starts)
    return dict(zip(halves[starts].tolist(), events.tolist(), strict=True))


class RhythmWatch(Struct, eq=False):
    """Watches for a daily or weekly rhythm. A period is only ever added or lengthened."""

    counts: dict[int, int] = field(default_factory=dict)
    """The events in each half hour, as `half_hours` gives them."""
    since: int = NO_TIME
    """The start of the first whole hour."""
    days: int = 0
    """How many days had passed at the latest test for a rhythm."""
    decided: bool = False
    swing: RateSwing = field(default_factory=RateSwing)

    @property
    def waiting(self) -> bool:
        """Whether it is too soon to say if there is a rhythm."""
        return self.since != NO_TIME and not self.decided

    @property
    def undecided(self) -> bool:
        """Whether everyone's activity is changing, and that could still be just the time of day."""
        return self.waiting and self.swing.found

    def add(self, counts: dict[int, int], now: int) -> None:
        """Add a round's counts from `half_hours`. `now` is the time that the stream has reached."""
        for half, count in counts.items():
            self.counts[half] = self.counts.get(half, 0) + count
        if self.since == NO_TIME and counts:
            self.since = (min(counts) // 2 + 1) * HOUR
        if not self.decided:
            self.swing.add(sum(counts.values()), now)

    def look(self, calendar: Calendar, now: int) -> tuple[Calendar, Season] | None:
        """If a longer period has appeared, return its calendar and an estimate of its season."""
        self.decided |= calendar.seasonal
        days = (now - self.since - HOUR) // DAY
        if self.since == NO_TIME or days <= self.days + min(self.days // 28, 6):
            return None
        self.days, until = days, now // HOUR * HOUR
        start = max(self.since, until - REMEMBERED)
        earliest = start // HALF_HOUR
        self.counts = {half: n for half, n in self.counts.items() if half >= earliest}
        if calendar.period > DAY:
            return None
        hours = self._local_hours(calendar, start, until)
        self.decided |= days * DAY >= LONGEST_HOLD or is_level(hours[-24:])
        shown = CALENDARS[seasonality_of(hours)]
        if len(shown.profile) <= len(calendar.profile):
            return None
        self.decided, level = True, calendar.profile.mean()
        calendar = replace(calendar, period=shown.period, profile=level * shown.profile).as_of(now)
        slots = calendar.slots(np.arange(start, until, HALF_HOUR))
        observed = np.bincount(slots, self._between(start, until), len(calendar.profile))
        season = Season.among(calendar, observed.astype(float), np.array([start]), until)
        return season.follow(calendar, Season.zeros(calendar), 0, level=True), season

    def _between(self, start: int, until: int) -> Floats:
        halves = range(start // HALF_HOUR, until // HALF_HOUR)
        return np.array([self.counts.get(half, 0) for half in halves], float)

    def _local_hours(self, calendar: Calendar, start: int, until: int) -> Floats:
        """The counts by local hour.

        One that the clocks skip is interpolated, and a repeat dropped.
        """
        shown = calendar.zone.local(np.arange(start, until, HOUR))
        shown, first = np.unique(shown, return_index=True)
        counts = self._between(start, until).reshape(-1, 2).sum(axis=1)[first]
        hours: Floats = np.interp(np.arange(shown[0], shown[-1] + 1, HOUR), shown, counts)
        return hours
