"""Tells an outage from a lull: nearly everyone is silent while many events were due."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.model.arrays import NO_TIME, Floats, Ints
from ommhp.model.calendar import Calendar

OUTAGE_EVENTS = 1000
"""How many must have been due. Real streams are burstier than any model, so this is ample."""
TRICKLE = 0.1
"""The share of them that may still come, from the few actors whom an outage spares."""
PATIENCE = 10
"""Once a trickle has brought so many events for each actor, it is what is left of the stream."""
REMEMBERED_OUTAGES = 16

Spans = tuple[tuple[int, int], ...]


def is_outage(due: float, came: float) -> bool:
    return TRICKLE * due - came >= TRICKLE * OUTAGE_EVENTS


class Silence(Struct):
    """That test on a stream, as a running sum. A silence is an outage until it proves short."""

    missing: float = 0.0
    """The events that were due and did not come, up to `OUTAGE_EVENTS`."""
    since: int = NO_TIME
    until: int = NO_TIME
    confirmed: bool = False
    trickled: int = 0
    ongoing: bool = False
    """Whether the latest window was a part of it."""
    total_only: bool = False
    """Whether any event at all ends a silence."""
    began: int = NO_TIME
    seen: int = 0
    """The events since then. No more are due than they show, whatever the model says."""

    def observe(
        self, calendar: Calendar, rate: float, actors: int, start: int, times: Ints, until: int
    ) -> Spans:
        """The calendar's outages, after the window of these `times` and the gap before it."""
        if self.seen:
            rate = min(rate, self.seen / max(calendar.between(self.began, start), 1e-9))
        self.began, self.seen = self.began if self.seen else int(times[0]), self.seen + len(times)
        spans = [span for span in calendar.outages if not self.missing or span[0] != self.since]
        clock = replace(calendar, outages=())
        first, at_once = gap_before(times, calendar)
        first = max(first, start)
        within = 2**40 if self.total_only else len(times)
        for begin, end, came in ((start, first, at_once), (first, until, within)):
            lack = rate * clock.between(begin, end) - came / TRICKLE
            if not self.missing:
                self.since, self.confirmed, self.trickled = begin, False, 0
            self.missing = min(max(self.missing + lack, 0.0), OUTAGE_EVENTS)
            self.confirmed |= self.missing == OUTAGE_EVENTS
            patient = self.trickled < PATIENCE * max(actors, OUTAGE_EVENTS / 10)
            self.ongoing = patient and (lack > 0 or (self.confirmed and self.missing > 0))
            if self.ongoing:
                self.until, self.trickled = end, self.trickled + came
            if self.confirmed and not self.missing:
                spans.append((self.since, self.until))
        if self.missing:
            spans.append((self.since, self.until))
        return tuple(spans[-REMEMBERED_OUTAGES:])


def gap_before(times: Ints, calendar: Calendar) -> tuple[int, int]:
    """Where the gap before the sorted `times` ends, and the events that may belong within it.

    Where times are coarse, the events of a whole interval come at once, after a silence.
    """
    return int(times[0]) - calendar.bin_length, int(times.searchsorted(times[0], "right")) - 1


def find_outages(times: Ints) -> Spans:
    """With no model, the other gaps between sorted `times` say what was due. Gaps that recur are
    behaviour, so only a few that dwarf the rest can be outages.
    """
    gaps = np.diff(times)
    suspects = min(3, int(np.count_nonzero(gaps)) // 8)
    # If the longest gap is an outage, it is at least this share of the whole.
    if not suspects or gaps.max() < (times[-1] - times[0]) / (suspects + len(gaps) / OUTAGE_EVENTS):
        return ()
    longest = np.sort(np.argpartition(gaps, -suspects)[-suspects:])
    others = np.delete(gaps, longest)
    due = gaps / (others.mean() + 1e-9)
    found = [gap for gap in longest if gaps[gap] > 10 * others.max() and is_outage(due[gap], 0)]
    return tuple((int(times[first]), int(times[last])) for first, last in _with_trickle(found, due))


def _with_trickle(gaps: list[int], due: Floats) -> Iterator[tuple[int, int]]:
    """The events that bound each of these `gaps`, once it takes in any trickle on either side."""
    lacks = TRICKLE * due - 1
    lacks[gaps] = 0
    lacking, last = np.append(0, lacks.cumsum()), 0
    for gap in gaps:
        if gap >= last:
            first = last + int(lacking[last : gap + 1].argmin())
            last = gap + 1 + int(lacking[gap + 1 :].argmax())
            yield first, last
