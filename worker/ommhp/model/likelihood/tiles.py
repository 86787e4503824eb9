"""Events' features, laid out for a batch fit, which passes over them hundreds of times.

A *tile* is up to `LANES` events of one type, side by side, so no lane is idle however few the
clusters are. It holds only the features that one of them has: most types never follow most others.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler.kernels import inline, kernel
from ommhp.model.grouping import order_by, tally
from ommhp.model.simd.instructions import filled, fma, load, row_of, set_row, spread, store
from ommhp.model.simd.vector import LANES

_RUN = 512
"""How many tiles' pull is summed in singles."""


class Tiles(Struct, frozen=True, eq=False):
    events: Indices
    """`[tile, lane]`. A lane to spare holds one past the last event."""
    by_type: Ints
    """Type `p` has the tiles from `by_type[p]` up to `by_type[p + 1]`."""
    first: Ints
    """Tile `t` has the entries from `first[t]` up to `first[t + 1]`."""
    feature: Indices
    values: Singles
    """`[entry, lane]`"""
    width: int

    @classmethod
    def of(cls, values: Singles, kinds: Indices, types: int) -> Self:
        """From `values[event, feature]`."""
        counts, order = tally(kinds, types), order_by(kinds, types)
        by_type = np.append(0, (-(-counts // LANES)).cumsum())
        spare = by_type[:-1] * LANES - (counts.cumsum() - counts)
        events = np.full((by_type[-1], LANES), len(kinds), np.int32)
        events.ravel()[np.arange(len(kinds)) + spare.repeat(counts)] = order
        room = len(events) * values.shape[1] + 1  # what is never touched takes no memory
        feature, lanes = np.empty(room, np.int32), np.empty((room, LANES), np.float32)
        first = _fill(feature, lanes, values, events)
        return cls(events, by_type, first, feature, lanes, values.shape[1])

    def rates(self, weights: Floats, events: int) -> Singles:
        """`[event, cluster]`, from `weights[cluster, target, feature]`."""
        rates = np.empty((events + 1, len(weights)), np.float32)
        entries = self.first, self.feature, self.values
        _tile_rates(rates, self.events, self.by_type, *entries, weights, self.width)
        return rates[:-1]

    def add_pull(
        self, pull: Floats, first: Ints, counts: Singles, rates: Singles, shares: Singles
    ) -> None:
        """Add `Σ α·x/λ` to `pull[cluster, target, feature]`, given `shares[segment, cluster]`."""
        entries = self.first, self.feature, self.values
        scales = _scales(first, counts, rates, shares)
        _tile_pull(pull, self.events, self.by_type, *entries, scales, self.width)


@kernel
def _fill(feature: Indices, lanes: Singles, values: Singles, events: Indices) -> Ints:
    """Write each tile's entries, and return where they begin."""
    width, first, size = values.shape[1], np.zeros(len(events) + 1, np.int64), np.uint64(0)
    tile = np.empty((LANES, width), np.float32)
    sums = np.empty(width, np.float32)
    for number in range(len(events)):
        sums[:] = 0
        for lane in range(LANES):
            event = min(events[number, lane], len(values) - 1)
            real = np.float32(event == events[number, lane])
            for column in range(width):
                tile[lane, column] = real * values[np.uint64(event), column]
                sums[column] += tile[lane, column]
        start = size
        for column in range(width):
            feature[size] = column
            size += np.uint64(sums[column] > 0)
        for entry in range(start, size):
            for lane in range(LANES):
                lanes[entry, lane] = tile[lane, np.uint32(feature[entry])]
        first[number + 1] = size
    return first


@kernel
def _tile_rates(
    rates: Singles, events: Indices, by_type: Ints, first: Ints, feature: Indices, values: Singles,
    weights: Floats, width: int,
) -> None:  # fmt: skip
    """Four clusters at a time, so that no sum waits for the one before."""
    clusters = len(weights)
    table = np.zeros((clusters + 3, width), np.float32)
    found = np.empty((clusters + 3, LANES), np.float32)
    for target in range(len(by_type) - 1):
        for cluster in range(clusters):
            for column in range(width):
                table[cluster, column] = weights[cluster, target, column]
        for tile in range(by_type[target], by_type[target + 1]):
            for cluster in range(0, clusters, 4):
                a = b = c = d = filled(0)
                for entry in range(np.uint64(first[tile]), np.uint64(first[tile + 1])):
                    x, column = row_of(values, entry), feature[entry]
                    a = fma(x, spread(table, (cluster, column)), a)
                    b = fma(x, spread(table, (cluster + 1, column)), b)
                    c = fma(x, spread(table, (cluster + 2, column)), c)
                    d = fma(x, spread(table, (cluster + 3, column)), d)
                for place, lanes in enumerate((a, b, c, d), cluster):
                    set_row(found, place, lanes)
            for cluster in range(clusters):
                for lane in range(LANES):
                    rates[np.uint32(events[np.uint64(tile), lane]), cluster] = found[cluster, lane]


@kernel
def _scales(first: Ints, counts: Singles, rates: Singles, shares: Singles) -> Singles:
    """`[event, cluster]`: `α/λ`, with zeros for the spare lanes' event."""
    clusters = rates.shape[1]
    scales = np.empty((len(rates) + 1, clusters), np.float32)
    scales[-1] = 0
    for segment in range(len(shares)):
        for lane in range(0, clusters, LANES):
            share = load(shares, (segment, lane))
            for event in range(first[segment], first[segment + 1]):
                scale = share * spread(counts, (event,)) / load(rates, (event, lane))
                store(scales, (event, lane), scale)
    return scales


@kernel
def _tile_pull(
    pull: Floats, events: Indices, by_type: Ints, first: Ints, feature: Indices, values: Singles,
    scales: Singles, width: int,
) -> None:  # fmt: skip
    clusters = len(pull)
    sums = np.zeros(((clusters + 1) * width, LANES), np.float32)
    own = np.zeros((clusters + 1, LANES), np.float32)
    for target in range(len(by_type) - 1):
        for start in range(by_type[target], by_type[target + 1], _RUN):
            for tile in range(start, min(start + _RUN, by_type[target + 1])):
                for cluster in range(clusters):
                    for lane in range(LANES):
                        own[cluster, lane] = scales[np.uint32(events[tile, lane]), cluster]
                for cluster in range(0, clusters, 2):
                    one, other = load(own, (cluster, 0)), load(own, (cluster + 1, 0))
                    for entry in range(np.uint64(first[tile]), np.uint64(first[tile + 1])):
                        x, row = row_of(values, entry), cluster * width + feature[entry]
                        set_row(sums, row, fma(x, one, row_of(sums, row)))
                        set_row(sums, row + width, fma(x, other, row_of(sums, row + width)))
            _empty(sums, pull, target, width)


@inline
def _empty(sums: Singles, pull: Floats, target: int, width: int) -> None:
    for cluster in range(len(pull)):
        for column in range(width):
            row, total = cluster * width + column, np.float32(0)
            for lane in range(LANES):
                total += sums[row, lane]
            pull[cluster, target, column] += total
            set_row(sums, row, filled(0))
