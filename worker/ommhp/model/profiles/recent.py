"""An exact record of each actor's last events and of its busiest recent day.

Residuals fade, and depend on the model. These counts do not, so a reader can check them.
"""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ommhp.arrays import Bytes, Floats, Indices, Ints, Mask, Singles
from ommhp.arrays.kernels import kernel
from ommhp.instants import SECOND
from ommhp.model.calendar import DAY

KEPT = 20
"""How many of an actor's last events are kept. Its first has no gap, and is left out."""
BEATS_KEPT = 16
"""Of how many of those it is kept whether they were on a beat."""
GAP_EDGES = np.array([1, 10, 60, 600, 3600, 86_400, 604_800])
"""The longest gap, in seconds, of each bin but the last."""
GAP_BINS = len(GAP_EDGES) + 1
NAMED_TYPES = 255 // GAP_BINS - 1
"""An event's type and gap share a byte, in which 0 is no event. So the types after so many share
one code."""
BEAT = 0.75
"""An event is on a beat if the shorter of its gap and the gap before is this share of the other."""
BUSIEST_HALF_LIFE = 7
"""A day replaces the busiest one if it has half as many events for each so many days between."""
MOST_IN_A_DAY = 65_535

Beats = NDArray[np.uint16]
"""A bit for each of an actor's last events, the newest lowest."""
DayCounts = NDArray[np.uint16]
"""`[actor, 2]`: the events of its last day and of its busiest, in UTC."""
LAST_DAY, BUSIEST = range(2)


class RecentEvents(Struct, frozen=True, eq=False):
    """Some actors' last events, unpacked. Each array is `[actor, event]`, the newest first."""

    held: Mask
    type: Bytes
    gap: Bytes
    on_beat: Mask
    """This has only `BEATS_KEPT` columns."""

    @classmethod
    def of(cls, codes: Bytes, beats: Beats) -> "RecentEvents":
        kinds, gaps = np.divmod(codes - 1, GAP_BINS)
        return cls(codes > 0, kinds, gaps, (beats[:, None] >> np.arange(BEATS_KEPT)) % 2 == 1)


def types_in(codes: Bytes) -> Bytes:
    """The type of each of some last events, or `NAMED_TYPES + 1` where there is none."""
    return (codes - 1) // GAP_BINS


@kernel
def record_last_events(
    rows: Ints, first: Ints, events: tuple[Ints, Indices, Singles], seen: Ints, lifetime: Ints,
    codes: Bytes, beats: Beats, last_gap: Singles, days: DayCounts, since_busiest: Bytes,
) -> Floats:  # fmt: skip
    """Add each visit's events to the record of its row. Returns how many were on a beat.

    `seen` and `lifetime` are each row's last time and number of events before these.
    """
    (times, types, counts), on_beat = events, np.zeros(len(rows))
    for visit, row in enumerate(rows):
        begin, end = first[visit], first[visit + 1]
        if begin == end:
            continue
        new = lifetime[row] == 0
        last, bits = times[begin] if new else seen[row], int(np.int64(beats[row]))
        for event in range(begin, end):
            time, copies = max(times[event], last), max(round(counts[event]), 1)
            _count_in_day(days, since_busiest, row, time // DAY - last // DAY, copies)
            gap, beat = (time - last) / SECOND, False
            if gap > 0:
                beat = min(gap, last_gap[row]) >= BEAT * max(gap, last_gap[row])
                last, last_gap[row], on_beat[visit] = time, gap, on_beat[visit] + beat
            if end - event > KEPT:
                continue
            for _ in range(min(copies - (new and event == begin), KEPT + 1)):
                for place in range(KEPT - 1, 0, -1):
                    codes[row, place] = codes[row, place - 1]
                codes[row, 0] = 1 + min(types[event], NAMED_TYPES) * GAP_BINS + _gap_bin(gap)
                bits, gap, beat = (2 * bits + beat) % (1 << BEATS_KEPT), 0.0, False
        beats[row] = bits
    return on_beat


@kernel
def _gap_bin(gap: float) -> int:
    place = 0
    for edge in GAP_EDGES:
        place += gap > edge
    return place


@kernel
def _count_in_day(
    days: DayCounts, since_busiest: Bytes, row: int, days_later: int, events: int
) -> None:
    today = min(events + (0 if days_later else days[row, LAST_DAY]), MOST_IN_A_DAY)
    since = since_busiest[row] + days_later
    if today >= days[row, BUSIEST] >> min(since // BUSIEST_HALF_LIFE, 16):
        days[row, BUSIEST], since = today, 0
    days[row, LAST_DAY], since_busiest[row] = today, since
