"""The last-event term's features, kept sparse: a cell for each event, two numbers a wait."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Floats, Indices, Ints, Mask, Singles
from ommhp.arrays.grouping import chosen_runs
from ommhp.arrays.kernels import inline, kernel
from ommhp.arrays.simd.instructions import as_doubles, filled, fma, load, store
from ommhp.arrays.simd.vector import LANES, padded
from ommhp.instants import SECOND

NO_CELL = -1


class LastEvents(Struct, frozen=True, eq=False):
    """Each actor's last event. Of tied ones, that whose type comes last in the model counts."""

    time: Ints
    type: Indices

    def __getitem__(self, rows: Ints | Mask) -> "LastEvents":
        return LastEvents(self.time[rows], self.type[rows])

    def note(self, rows: Indices, times: Ints, types: Indices) -> None:
        order = np.lexsort((types, times))
        newer = order[times[order] >= self.time[rows[order]]]
        self.time[rows[newer]], self.type[rows[newer]] = times[newer], types[newer]


class Waits(Struct, frozen=True, eq=False):
    """The waits within some segments, and the scored events that end them."""

    types: int
    delays: Ints
    cell: Indices
    """The cell of each scored event, or `NO_CELL` if it came after the last bin."""
    place: Singles
    """How far into its bin each came, from 0 to 1."""
    first: Ints
    """Segment `s` has the waits from `first[s]` up to `first[s + 1]`."""
    source: Indices
    reach: Floats
    """`[wait, begin | end]`: the time since the last event, in bins, with fractions."""
    weight: float = 1.0
    """A factor on every exposure."""

    @classmethod
    def of(
        cls, types: int, delays: Ints, last: LastEvents, segments: tuple[Ints, Ints, Ints, Ints],
        times: Ints, kinds: Indices,
    ) -> Self:  # fmt: skip
        """The waits in `segments` (actors, starts, ends, first events).

        It updates `last` in place.
        """
        found = _wait(delays, types, last.time, last.type, *segments, times, kinds)
        return cls(types, delays, *found)

    @classmethod
    def silent(cls, types: int, delays: Ints, last: LastEvents, start: Ints, until: Ints) -> Self:
        """The waits of actors that have no event from `start` to `until`, a segment each."""
        segments = np.arange(len(start)), start, until, np.zeros(len(start) + 1, np.int64)
        return cls.of(types, delays, last, segments, start[:0], last.type[:0])

    @property
    def cells(self) -> int:
        return (len(self.delays) - 1) * self.types

    @property
    def heights(self) -> Floats:
        """Each cell's feature while a wait is in it: the inverse of the bin's length."""
        return (SECOND / np.diff(self.delays)).repeat(self.types)

    def part(self, segments: Ints, events: Ints) -> Self:
        """The waits of some `segments`, whose scored events are `events`."""
        first, theirs = chosen_runs(self.first, segments)
        cell, place, source = self.cell[events], self.place[events], self.source[theirs]
        reach = self.reach[theirs]
        return replace(self, cell=cell, place=place, first=first, source=source, reach=reach)

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=self.weight * factor)

    def add_rates(self, rates: Singles, weights: Floats, kinds: Indices) -> None:
        """Add this term to `rates[event, cluster]`, from the last `cells` of the `weights`."""
        _add_rates(rates, weights, self.heights, self.cell, kinds)

    def integrals(self, outflow: Floats) -> Floats:
        """`[segment, cluster]`: `∫λ dt`, given `outflow[cluster, cell]`, summed over targets."""
        by_bin = outflow.reshape(len(outflow), -1, self.types).T * self.weight
        passed = np.zeros((self.types, by_bin.shape[1] + 2, padded(len(outflow))))
        passed[:, 1:-1, : len(outflow)] = by_bin.cumsum(axis=1)
        totals = np.empty((len(self.first) - 1, len(outflow)))
        _integrate(totals, passed, self.first, self.source, self.reach)
        return totals

    def exposure(self, shares: Singles) -> Floats:
        """The summed exposure `[cluster, cell]`, weighted by `shares[segment, cluster]`."""
        sums = np.zeros((2, len(self.delays), self.types, padded(shares.shape[1])))
        _add_reaches(sums, self.first, self.source, self.reach, shares)
        sums = sums[..., : shares.shape[1]]
        partly, beyond = sums[0, :-1], sums[1, :0:-1].cumsum(axis=0)[::-1]
        passed: Floats = (partly + beyond).clip(0).reshape(self.cells, -1).T * self.weight
        return passed


@kernel
def _wait(
    delays: Ints, types: int, last_time: Ints, last_type: Indices,
    actor: Ints, start: Ints, until: Ints, first: Ints, times: Ints, kinds: Indices,
) -> tuple[Indices, Singles, Ints, Indices, Floats]:  # fmt: skip
    most = len(times) + len(actor)
    cells, bounds = np.empty(len(times), np.int32), np.zeros(len(first), np.int64)
    source, reach = np.empty(most, np.int32), np.empty((most, 2))
    places, scored, waits = np.empty(len(times), np.float32), 0, 0
    for segment, row in enumerate(actor):
        now, cell, place = start[segment], NO_CELL, 0.0
        for event in range(first[segment], first[segment + 1] + 1):
            ended = event < first[segment + 1]
            time = times[event] if ended else until[segment]
            if time > now:
                _, reach[waits, 0] = _locate(delays, now - last_time[row])
                at, reach[waits, 1] = _locate(delays, time - last_time[row])
                cell = at * types + last_type[row] if at < len(delays) - 1 else NO_CELL
                place = reach[waits, 1] - at
                source[waits], waits, now = last_type[row], waits + 1, time
            if ended:
                cells[scored], places[scored] = cell, place
                scored += now > start[segment]
                tied = last_type[row] if time == last_time[row] else 0
                last_time[row], last_type[row] = time, max(kinds[event], tied)
        bounds[segment + 1] = waits
    return cells[:scored], places[:scored], bounds, source[:waits], reach[:waits]


@inline
def _locate(delays: Ints, age: int) -> tuple[int, float]:
    """The bin that holds `age`, upper edge included, and `age` in bins, with fractions."""
    low, high = 0, len(delays) - 1
    if age <= 0:
        return 0, 0.0
    if age > delays[high]:
        return high, float(high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if age > delays[middle] else (low, middle)
    return low, low + (age - delays[low]) / (delays[high] - delays[low])


@kernel
def _add_rates(
    rates: Singles, weights: Floats, heights: Floats, cells: Indices, kinds: Indices
) -> None:
    traced = weights.shape[2] - len(heights)
    for event, cell in enumerate(cells):
        if cell != NO_CELL:
            for cluster in range(len(weights)):
                weight = weights[cluster, kinds[event], traced + cell]
                rates[event, cluster] += weight * heights[cell]


@kernel
def _integrate(totals: Floats, passed: Floats, first: Ints, source: Indices, reach: Floats) -> None:
    """Write each segment's `∫λ dt`, from the cumulative `passed[source, edge, cluster]`."""
    for lane in range(0, totals.shape[1], LANES):
        for segment in range(len(totals)):
            total = as_doubles(filled(0))
            for wait in range(np.uint64(first[segment]), np.uint64(first[segment + 1])):
                for end in range(int(reach[wait, 0] == 0), 2):
                    place, sign = int(reach[wait, end]), 2.0 * end - 1
                    low = load(passed, (source[wait], place, lane))
                    high = load(passed, (source[wait], place + 1, lane))
                    total = fma(fma(high - low, reach[wait, end] - place, low), sign, total)
            store(totals, (segment, lane), total)


@kernel
def _add_reaches(
    sums: Floats, first: Ints, source: Indices, reach: Floats, shares: Singles
) -> None:
    """Add the waits' ends to `sums[part of the bin | waits, bin, source, cluster]`."""
    for lane in range(0, shares.shape[1], LANES):
        for segment in range(len(shares)):
            own = as_doubles(load(shares, (segment, lane)))
            for wait in range(np.uint64(first[segment]), np.uint64(first[segment + 1])):
                for end in range(int(reach[wait, 0] == 0), 2):
                    place, share = int(reach[wait, end]), own * (2.0 * end - 1)
                    part, whole = (0, place, source[wait], lane), (1, place, source[wait], lane)
                    store(sums, part, fma(share, reach[wait, end] - place, load(sums, part)))
                    store(sums, whole, load(sums, whole) + share)
