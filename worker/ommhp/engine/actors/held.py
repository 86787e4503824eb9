"""The events that a shard holds, by actor, for visits to copies of their rows."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Indices, Ints
from ommhp.arrays.kernels import kernel
from ommhp.arrays.names import Names
from ommhp.engine import vocabulary
from ommhp.engine.actors.table import Actors
from ommhp.engine.actors.visits import Columns, Visits
from ommhp.events import Events
from ommhp.instants import NO_TIME

EARLIER = -1
"""In place of a window's number, for the events that were held before the newest windows came."""


class HeldEvents(Struct, frozen=True, eq=False):
    """Sorted by row and then by time. A late event from before its row's clock is left out."""

    rows: Indices
    arrivals: Ints
    """The number of the window that brought each."""
    events: Columns
    amounts: Floats | None

    @classmethod
    def of(
        cls, events: Events, rows: Indices, arrivals: Ints, actors: Actors, types: Names
    ) -> Self:
        clocks = np.where(actors.rows.events[rows], actors.rows.clock[rows], NO_TIME)
        kept = np.flatnonzero(events.time >= clocks)
        kept = kept[np.lexsort((events.time[kept], rows[kept]))]
        codes, _ = vocabulary.encode(types, events.type)
        columns = events.time[kept], codes[kept], events.weights()[kept]
        amounts = None if events.amount is None else events.amount[kept]
        return cls(rows[kept], arrivals[kept], columns, amounts)

    def pairs(self) -> tuple[Ints, Ints]:
        """Each new window with the row of each of its actors, in that order."""
        new = self.arrivals != EARLIER
        return np.divmod(np.unique(self.arrivals[new] << 32 | self.rows[new]), 2**32)

    def visits(self, rows: Ints, windows: Ints) -> tuple[Visits, Floats | None]:
        """For each of `rows`, its events up to its one of the `windows`; and their amounts."""
        starts, stops = self.rows.searchsorted(rows), self.rows.searchsorted(rows, "right")
        most = int((stops - starts).sum())
        first, theirs = _histories(starts, stops, windows, self.arrivals, most)
        (times, types, counts), nowhere = self.events, np.zeros(len(rows), np.int32)
        visits = Visits(rows, first, (times[theirs], types[theirs], counts[theirs]), nowhere)
        return visits, None if self.amounts is None else self.amounts[theirs]


@kernel
def _histories(
    starts: Ints, stops: Ints, windows: Ints, arrivals: Ints, most: int
) -> tuple[Ints, Ints]:
    first, theirs = np.zeros(len(starts) + 1, np.int64), np.empty(most, np.int64)
    for visit in range(len(starts)):
        count = first[visit]
        for event in range(starts[visit], stops[visit]):
            theirs[count] = event
            count += arrivals[event] <= windows[visit]
        first[visit + 1] = count
    return first, theirs[: first[-1]]
