"""An actor's habits: how many of its events are of each type, and follow each length of gap.

They are counted in bins that never change, so they mean the same whatever the model later learns.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Indices, Ints, Mask, Singles
from ommhp.arrays.kernels import kernel
from ommhp.instants import NO_TIME
from ommhp.model.fitting.thresholds import comparable
from ommhp.model.likelihood.features import Segments

TYPES, GAPS = 11, 6
"""The commonest types have a bin each, and the others share one. Gaps are cut at quantiles."""
MEMORY = 200
"""An actor's counts are halved when they reach so many events, so that its habits can change."""
SHRINKAGE = 6.0
"""Shares are pulled toward the mean as if by so many events."""


class HabitBins(Struct, frozen=True, eq=False):
    """The columns of a table of habits: these types, any other type, and then the gaps."""

    types: Ints
    gaps: Ints
    """The longest gap of each bin but the last, in microseconds."""

    @classmethod
    def of(cls, histories: Segments) -> Self:
        counts, gaps = np.bincount(histories.type, histories.count), histories.gaps()
        commonest = np.argsort(-counts, kind="stable")[: min(TYPES, np.count_nonzero(counts))]
        edges = np.quantile(gaps, np.arange(1, GAPS) / GAPS, method="lower") if len(gaps) else gaps
        return cls(commonest, np.unique(edges))

    @property
    def first_gap(self) -> int:
        return len(self.types) + 1

    @property
    def width(self) -> int:
        return self.first_gap + len(self.gaps) + 1

    def count(
        self, habits: Singles, first: Ints, events: tuple[Ints, Indices, Singles], latest: Ints
    ) -> None:
        """Add the events from `first[n]` to `habits[n]`, whose last event was at `latest[n]`."""
        columns = np.full(int(self.types.max(initial=0)) + 2, len(self.types))
        columns[self.types] = np.arange(len(self.types))
        _count(habits, first, *events, latest, columns, self.gaps)

    def shares(self, habits: Singles, mean: Floats | float) -> Floats:
        """Return each actor's shares of its types and of its gaps, shrunk toward the `mean`."""
        return _shares(habits, self.first_gap, np.full(self.width, SHRINKAGE * mean))


class Habits(Struct, frozen=True, eq=False):
    """Some actors' habits, over their whole histories and over each half of them."""

    bins: HabitBins
    whole: Singles
    earlier: Singles
    later: Singles

    @classmethod
    def of(cls, histories: Segments, bins: HabitBins) -> Self:
        """Count `histories` that have one segment for each actor."""
        first, times = histories.first, histories.time
        events, actors = (times, histories.type, histories.count), len(first) - 1
        middle = middles(histories)
        whole, halves = (np.zeros((n * actors, bins.width), np.float32) for n in (1, 2))
        unknown = np.full(actors, NO_TIME)
        bins.count(whole, first, events, unknown)
        bounds = np.append(np.column_stack([first[:-1], middle]), first[-1])
        latest = np.column_stack([unknown, np.append(NO_TIME, times)[middle]])
        bins.count(halves, bounds, events, latest.ravel())
        return cls(bins, whole, halves[::2].copy(), halves[1::2].copy())

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, actors: Ints | Mask) -> "Habits":
        return Habits(self.bins, self.whole[actors], self.earlier[actors], self.later[actors])

    @property
    def known(self) -> Mask:
        """The actors whose histories are long enough to show a habit twice."""
        events = self.whole[:, : self.bins.first_gap].sum(axis=1, dtype=float)
        return np.asarray(comparable(events) & (events >= 4) & self.later.any(axis=1))


def middles(histories: Segments) -> Ints:
    """Return where the later half of each history begins. Ties stay in one half."""
    first, times = histories.first, histories.time
    begins = np.diff(times, prepend=NO_TIME) != 0
    begins[first[first < len(times)]] = True
    runs = np.append(np.flatnonzero(begins), len(times))
    return np.asarray(runs[runs.searchsorted((first[:-1] + first[1:] + 1) // 2)])


@kernel
def _shares(habits: Singles, first_gap: int, imagined: Floats) -> Floats:
    shares = np.empty(habits.shape)
    for actor in range(len(habits)):
        for start, stop in ((0, first_gap), (first_gap, habits.shape[1])):
            total = 0.0
            for column in range(start, stop):
                total += habits[actor, column] + imagined[column]
            for column in range(start, stop):
                shares[actor, column] = (habits[actor, column] + imagined[column]) / total
    return shares


@kernel
def _count(
    habits: Singles, first: Ints, times: Ints, types: Indices, counts: Singles, latest: Ints,
    columns: Ints, edges: Ints,
) -> None:  # fmt: skip
    """Take the events of one time together, so that their order does not matter."""
    first_gap, other = habits.shape[1] - len(edges) - 1, len(columns) - 1
    for actor in range(len(habits)):
        event, end, before, held = first[actor], first[actor + 1], latest[actor], 0.0
        if event == end:
            continue
        for column in range(first_gap):
            held += habits[actor, column]
        while event < end:
            while held >= MEMORY:  # in whole 64ths, so that sums never round
                held = 0.0
                for column in range(habits.shape[1]):
                    habits[actor, column] = np.floor(habits[actor, column] * 32) / 64
                    held += habits[actor, column] * (column < first_gap)
            now, tied = times[event], 0.0
            while event < end and times[event] == now:
                habits[actor, np.uint64(columns[min(types[event], other)])] += counts[event]
                tied, event = tied + counts[event], event + 1
            column = first_gap
            for edge in edges:
                column += now - before > edge
            habits[actor, np.uint64(column)] += before != NO_TIME
            habits[actor, first_gap] += max(tied - 1, 0.0)
            before, held = now, held + tied
