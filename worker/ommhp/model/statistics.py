"""Belief-weighted sums from which the clusters learn. They add up across actors and windows."""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler import kernel
from ommhp.model.evidence import Evidence

_TILE = 512
_MINOR_SHARE = 0.1
_MANY_EVENTS = 400


class Statistics(Struct, eq=False):
    """The log-likelihood to second order, around the weights `w` that scored the events.

    Its gradient at `w` is `pull − exposure`. Because `curvature · w = pull`, its gradient at any
    other `v` is about `2·pull − exposure − curvature · v`, in which `w` no longer appears: sums
    made with different weights can be added.
    """

    pull: Floats
    """`Σ α·x/λ` over events: `[cluster, target, feature]`"""
    curvature: Floats
    """`Σ α·x·xᵀ/λ²` over events: `[cluster, target, feature, feature]`"""
    exposure: Floats
    """`Σ α·∫x dt` over actors: `[cluster, feature]`"""
    events: Floats
    """`Σ α` over events: `[cluster, target]`"""

    @classmethod
    def zeros(cls, clusters: int, types: int, width: int) -> Self:
        return cls(
            np.zeros((clusters, types, width)),
            np.zeros((clusters, types, width, width)),
            np.zeros((clusters, width)),
            np.zeros((clusters, types)),
        )

    def add(self, other: "Statistics") -> None:
        self.pull += other.pull
        self.curvature += other.curvature
        self.exposure += other.exposure
        self.events += other.events

    def observe(self, evidence: Evidence, rates: Singles, shares: Singles) -> None:
        """Add the evidence, each segment weighted by its `shares[segment, cluster]`."""
        add_exposure(self.exposure, evidence.exposure, shares)
        _add_events(
            self.pull, self.curvature, self.events,
            evidence.features, evidence.bounds, evidence.segment, evidence.count, rates, shares,
        )  # fmt: skip

    def gradient(self, weights: Floats) -> Floats:
        gradient: Floats = 2 * self.pull - self.exposure[:, None]
        return gradient - _times(self.curvature, weights)


@kernel
def add_exposure(total: Floats, exposure: Singles, shares: Singles) -> None:
    """`total += sharesᵀ · exposure`, over the shares that are not zero, four segments a pass."""
    picked, weight = np.zeros(len(shares) + 4, np.uint32), np.zeros(len(shares) + 4)
    for cluster in range(shares.shape[1]):
        size = 0
        for segment in range(len(shares)):
            picked[size], weight[size] = segment, shares[segment, cluster]
            size += shares[segment, cluster] > 0
        weight[size : size + 4] = 0
        for place in range(0, size, 4):
            a, b, c, d = picked[place], picked[place + 1], picked[place + 2], picked[place + 3]
            wa, wb, wc, wd = weight[place], weight[place + 1], weight[place + 2], weight[place + 3]
            for feature in range(exposure.shape[1]):
                total[cluster, feature] += (
                    wa * exposure[a, feature] + wb * exposure[b, feature]
                ) + (wc * exposure[c, feature] + wd * exposure[d, feature])


@kernel
def pull_of(
    features: Singles,
    bounds: Ints,
    segments: Indices,
    counts: Singles,
    rates: Singles,
    shares: Singles,
) -> Floats:
    """`Statistics.pull` alone, which is all that a batch EM step needs."""
    pull = np.zeros((len(rates), len(bounds) - 1, len(features)))
    scaled = np.empty(len(segments), np.float32)
    for target in range(len(bounds) - 1):
        columns = range(np.uint64(bounds[target]), np.uint64(bounds[target + 1]))
        for cluster in range(len(rates)):
            for column in columns:
                scaled[column] = shares[np.uint64(segments[column]), cluster]
            for column in columns:
                scaled[column] *= counts[column] / rates[cluster, column]
            for feature in range(len(features)):
                total = np.float32(0)
                for column in columns:
                    total += scaled[column] * features[feature, column]
                pull[cluster, target, feature] = total
    return pull


@kernel
def _add_events(
    pull: Floats,
    curvature: Floats,
    events: Floats,
    features: Singles,
    bounds: Ints,
    segments: Indices,
    counts: Singles,
    rates: Singles,
    shares: Singles,
) -> None:
    """Gather, a tile at a time, only the events in which a cluster has a share.

    Among many events, minor shares are pooled: one event stands for each `_MINOR_SHARE` of them.
    """
    picked, root = np.empty(_TILE, np.uint32), np.empty(_TILE, np.float32)
    scale, tile = np.empty(_TILE, np.float32), np.zeros((len(features) + 3, _TILE + 16), np.float32)
    for target in range(len(bounds) - 1):
        for cluster in range(len(rates)):
            column, end = bounds[target], bounds[target + 1]
            minor = _MINOR_SHARE if end - column > _MANY_EVENTS else 0.0
            pooled = minor / 2
            while column < end:
                size = 0
                while column < end and size < _TILE:
                    share = shares[np.uint32(segments[column]), cluster] * counts[column]
                    pooled += share * (share < minor)
                    drawn = minor * (pooled >= minor)
                    pooled -= drawn
                    picked[size], root[size] = column, share if share >= minor else drawn
                    size += root[size] > 0
                    column += 1
                for place in range(size):
                    events[cluster, target] += root[place]
                    root[place] = math.sqrt(root[place])
                    scale[place] = root[place] / rates[cluster, picked[place]]
                for feature in range(len(features)):
                    for place in range(size):
                        scaled = features[feature, picked[place]] * scale[place]
                        tile[feature, place] = min(scaled, np.float32(1e17))
                if size:
                    _add_tile(pull[cluster, target], curvature[cluster, target], tile, root, size)


@kernel
def _add_tile(pull: Floats, curvature: Floats, tile: Singles, root: Singles, size: int) -> None:
    """`tile[feature, event]` holds `√α·x/λ`, and `root` holds `√α`. Four products a pass."""
    padded = -(-size // 32) * 32  # whole vectors only
    tile[:, size:padded] = 0
    root[size:padded] = 0
    for row in range(len(pull)):
        total = np.float32(0)
        for place in range(padded):
            total += tile[row, place] * root[place]
        if total == 0:
            continue
        pull[row] += total
        for first in range(0, row + 1, 4):
            a = b = c = d = np.float32(0)
            for place in range(padded):
                a += tile[row, place] * tile[first, place]
                b += tile[row, place] * tile[first + 1, place]
                c += tile[row, place] * tile[first + 2, place]
                d += tile[row, place] * tile[first + 3, place]
            for other, product in enumerate((a, b, c, d), first):
                if other <= row:
                    curvature[row, other] += product
                    curvature[other, row] = curvature[row, other]


@kernel
def _times(curvature: Floats, weights: Floats) -> Floats:
    product = np.empty_like(weights)
    clusters, types, width = weights.shape
    for cluster in range(clusters):
        for target in range(types):
            for row in range(width):
                total = 0.0
                for other in range(width):
                    total += (
                        curvature[cluster, target, row, other] * weights[cluster, target, other]
                    )
                product[cluster, target, row] = total
    return product
