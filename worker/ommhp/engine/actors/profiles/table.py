"""What profiles keep of each actor, in rows that match the shard's."""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from ommhp.arrays import Bytes, Floats, Ints, Scalar, Singles
from ommhp.arrays.kernels import kernel
from ommhp.engine.actors.table import Rows
from ommhp.engine.actors.visits import Columns, Visits
from ommhp.model.calendar import DAY
from ommhp.model.likelihood.features import order_of_ties
from ommhp.model.profiles.lifelong import TOTALS, Totals
from ommhp.model.profiles.recent import KEPT, Beats, DayCounts, record_last_events
from ommhp.model.profiles.residuals import COLUMNS, MEMORY, Counts

TENURE_BELIEF = 0.999
"""An actor's events add to its tenure only while its belief is above this."""
LONGEST_TENURE = 3 * MEMORY
PUBLISHED_BYTES = 10

Stamps = NDArray[np.uint32]


class Recorded(NamedTuple):
    beats: Floats
    followers: Floats
    repeats: Floats
    """For each visit: its events on a beat, those that follow an earlier time, and those of them
    that are of the type that the actor had last."""
    days: int
    """The new days on which an actor was active."""


def grown(column: NDArray[Scalar], rows: int) -> NDArray[Scalar]:
    """`column` with at least so many rows. It has few to spare, since checkpoints store it all."""
    if rows <= len(column):
        return column
    longer = np.zeros((rows + rows // 32, *column.shape[1:]), column.dtype)
    longer[: len(column)] = column
    return longer


class ProfileRows(Struct, eq=False):
    """The profiles' state, with a row for each actor. A new actor's row is all zeros."""

    counts: Counts
    totals: Totals
    last_events: Bytes
    beats: Beats
    days: DayCounts
    since_busiest: Bytes
    """The days from its busiest day to its last."""
    last_type: Bytes
    last_gap: Singles
    home: Bytes
    """The index of the cluster that its surprise is measured against: its long-standing one."""
    tenure: Bytes
    """How many events in another cluster it takes to make that its home."""
    unusual: Bytes
    """A bit for each episode for which it is flagged, so that one episode gives one message."""
    reviewed: Stamps
    """When its profile was last published, as `schedule.py` writes it, or 0 if never."""
    published: Bytes
    """What that profile said, a byte for each figure, as `schedule.py` lays them out."""

    @classmethod
    def zeros(cls, actors: int) -> Self:
        return cls(
            counts=np.zeros((actors, COLUMNS), np.uint8),
            totals=np.zeros((actors, TOTALS), np.int16),
            last_events=np.zeros((actors, KEPT), np.uint8),
            beats=np.zeros(actors, np.uint16),
            days=np.zeros((actors, 2), np.uint16),
            since_busiest=np.zeros(actors, np.uint8),
            last_type=np.zeros(actors, np.uint8),
            last_gap=np.zeros(actors, np.float32),
            home=np.zeros(actors, np.uint8),
            tenure=np.zeros(actors, np.uint8),
            unusual=np.zeros(actors, np.uint8),
            reviewed=np.zeros(actors, np.uint32),
            published=np.zeros((actors, PUBLISHED_BYTES), np.uint8),
        )

    def make_room(self, actors: int) -> None:
        if actors > len(self.home):
            for name in self.__struct_fields__:
                setattr(self, name, grown(getattr(self, name), actors))

    def take(self, rows: Ints) -> "ProfileRows":
        return ProfileRows(*(column.take(rows, axis=0) for column in astuple(self)))

    def record(self, visits: Visits, before: Rows, beliefs: Singles) -> Recorded:
        """Record events, and return what surprise counts of them.

        `before` is the shard's table without these events, and `beliefs` are those after them.
        """
        (times, types, counts), order = visits.events, order_of_ties(visits.first, *visits.events)
        events = times, types[order], counts[order]
        beats = record_last_events(
            visits.rows, visits.first, events, before.seen, before.events,
            self.last_events, self.beats, self.last_gap, self.days, self.since_busiest,
        )  # fmt: skip
        followers, repeats, days = _record(
            visits.rows, visits.first, visits.events, before.seen, before.events, self.last_type
        )
        _update_homes(visits.rows, visits.first, beliefs, self.home, self.tenure)
        return Recorded(beats, followers, repeats, days)


@kernel
def _record(
    rows: Ints, first: Ints, events: Columns, seen: Ints, lifetime: Ints, last_type: Bytes
) -> tuple[Floats, Floats, int]:
    """Update each actor's last type. Returns the followers, repeats and days of `Recorded`.

    Of tied events, the type that comes last in the model counts as the last.
    """
    (times, types, counts), days = events, 0
    followers, repeats = np.zeros(len(rows)), np.zeros(len(rows))
    for visit, row in enumerate(rows):
        if first[visit] == first[visit + 1]:
            continue
        last, before = seen[row], -1
        if lifetime[row] == 0:
            last, days = times[first[visit]], days + 1
        for event in range(first[visit], first[visit + 1]):
            if times[event] > last:
                days += times[event] // DAY != last // DAY
                last, before, last_type[row] = times[event], int(np.int64(last_type[row])), 0
            followers[visit] += counts[event] * (before >= 0)
            repeats[visit] += counts[event] * (types[event] % 256 == before)
            last_type[row] = max(last_type[row], types[event])
    return followers, repeats, days


@kernel
def _update_homes(rows: Ints, first: Ints, beliefs: Singles, home: Bytes, tenure: Bytes) -> None:
    for visit, row in enumerate(rows):
        events, held = first[visit + 1] - first[visit], int(np.int64(tenure[row]))
        likeliest = beliefs[visit].argmax()
        if likeliest == home[row]:
            tenure[row] = min(
                held + events * (beliefs[visit, likeliest] > TENURE_BELIEF), LONGEST_TENURE
            )
        elif events < held:
            tenure[row] = held - events
        else:
            home[row], tenure[row] = likeliest, 0
