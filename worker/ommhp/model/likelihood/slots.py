"""Among many types an actor uses few, so its features are worked on in *slots* for those alone.

Its row then has the layout of a model with as many types as slots.
"""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler.kernels import kernel
from ommhp.model.simd.instructions import as_doubles, filled, fma, load, store
from ommhp.model.simd.vector import LANES


class Slots(Struct, frozen=True, eq=False):
    columns: Indices
    """`[row, feature]`: the model's feature that each stands for. A free slot holds zeros."""
    width: int
    """The model's features."""
    types: int
    of_events: Indices
    """The slot of each event's type."""

    def __getitem__(self, rows: Ints) -> "Slots":
        return replace(self, columns=self.columns.take(rows, axis=0))

    def widened(self, x: Singles, first: Ints | None = None) -> Singles:
        """With a column for every feature. Given `first`, a row has those of `x` from there on."""
        every = np.arange(self.width)[None]
        first = np.arange(len(x) + 1) if first is None else first
        return _picked(x, first, self.columns, self.width, np.zeros(len(x), np.int32), every)

    def picked(self, x: Singles, first: Ints, types: Indices, wanted: Ints) -> Singles:
        """Of each event's `x`, the features `wanted[type]`."""
        return _picked(x, first, self.columns, self.width, types, wanted)

    def totals(self, x: Singles, shares: Singles) -> Floats:
        """`sharesᵀ · x`, as `[cluster, feature]`."""
        return _totals(x, self.columns, self.width, shares).T

    def weighed(self, x: Singles, weights: Floats) -> Floats:
        """`x · weightsᵀ`, as `[row, cluster]`."""
        return _weighed(x, self.columns, np.ascontiguousarray(weights.T))


@kernel
def _picked(
    x: Singles, first: Ints, columns: Indices, width: int, types: Indices, wanted: Ints
) -> Singles:
    picked, whole = np.empty((len(x), wanted.shape[1]), np.float32), np.zeros(width, np.float32)
    for row in range(len(columns)):
        for event in range(first[row], first[row + 1]):
            for feature in range(x.shape[1]):
                whole[np.uint32(columns[row, feature])] += x[event, feature]
            for place in range(wanted.shape[1]):
                picked[event, place] = whole[np.uint64(wanted[np.uint32(types[event]), place])]
            for feature in range(x.shape[1]):
                whole[np.uint32(columns[row, feature])] = 0
    return picked


@kernel
def _totals(x: Singles, columns: Indices, width: int, shares: Singles) -> Floats:
    totals = np.zeros((width, shares.shape[1]))
    for row in range(len(x)):
        for lane in range(0, shares.shape[1], LANES):
            share = as_doubles(load(shares, (row, lane)))
            for feature in range(x.shape[1]):
                cell = columns[row, feature], lane
                store(totals, cell, fma(share, x[row, feature], load(totals, cell)))
    return totals


@kernel
def _weighed(x: Singles, columns: Indices, weights: Floats) -> Floats:
    weighed = np.empty((len(x), weights.shape[1]))
    for row in range(len(x)):
        for lane in range(0, weights.shape[1], LANES):
            total = as_doubles(filled(0))
            for feature in range(x.shape[1]):
                total = fma(load(weights, (columns[row, feature], lane)), x[row, feature], total)
            store(weighed, (row, lane), total)
    return weighed
