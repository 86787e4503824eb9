"""Looks up when a time zone's clocks change, so that the engine need never read the database."""

from bisect import bisect_left
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

_WEEK = 7 * 86400
_UNTIL = 4_102_444_800
"""The year 2100."""


@cache
def clock_changes(name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The changes since 1970, and the offsets from UTC before, between and after. In seconds."""
    zone = ZoneInfo(name)

    def offset_at(time: int) -> int:
        offset = datetime.fromtimestamp(time, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    changes, offsets = [], [offset_at(0)]
    for start in range(0, _UNTIL, _WEEK):
        if (offset := offset_at(start + _WEEK)) != offsets[-1]:
            week = range(start, start + _WEEK)
            changes.append(start + bisect_left(week, True, key=lambda at: offset_at(at) == offset))
            offsets.append(offset)
    return tuple(changes), tuple(offsets)
