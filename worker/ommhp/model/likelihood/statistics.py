"""Belief-weighted sums from which the clusters learn. They add up across actors and windows."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler.kernels import inline, kernel, subkernel
from ommhp.model.likelihood.features import Features, add_exposure
from ommhp.model.likelihood.scores import Scores
from ommhp.model.sequence.counts import StepCounts, add_pull
from ommhp.model.simd.functions import add_products
from ommhp.model.simd.instructions import (
    any_of,
    as_doubles,
    filled,
    lesser,
    load,
    spread,
    store,
)
from ommhp.model.simd.vector import LANES, padded
from ommhp.model.support import WHOLE, Support

_TILE = 128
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
    sequence: StepCounts | None = None
    """With the last-event term, the sums above are of the others' part of each event."""
    support: Support = WHOLE
    """`pull` and `curvature` are narrow."""

    @classmethod
    def zeros(
        cls, clusters: int, types: int, width: int, cells: int = 0, support: Support = WHOLE
    ) -> Self:
        narrow = support.narrow_width(width)
        return cls(
            np.zeros((clusters, types, narrow)),
            np.zeros((clusters, types, narrow, narrow)),
            np.zeros((clusters, width)),
            np.zeros((clusters, types)),
            StepCounts.zeros(clusters, types, cells) if cells else None,
            support,
        )

    @classmethod
    def of(cls, features: Features, scores: Scores, shares: Singles) -> Self:
        cells, width = features.waits.cells if features.waits else 0, features.width
        seen = cls.zeros(shares.shape[1], features.types, width, cells, features.support)
        seen.observe(features, scores.rates, shares, scores.traced)
        return seen

    def add(self, other: "Statistics") -> None:
        self.pull += other.pull
        self.curvature += other.curvature
        self.exposure += other.exposure
        self.events += other.events
        if self.sequence and other.sequence:
            self.sequence.add(other.sequence)

    @property
    def exposures(self) -> Floats:
        """`[cluster, target, feature]`, narrow. After `shared`, they are kept that way."""
        if self.exposure.ndim == 3:
            return self.exposure.copy()
        narrow = self.support.narrowed(self.exposure[:, None])
        return narrow.repeat(self.pull.shape[1] // narrow.shape[1], axis=1)

    def shared(self, factors: Floats) -> "Statistics":
        """The two clusters' weights are `factors[cluster, target, feature]` times the same ones.

        Each then gets the sums of both, in its own terms, and so they learn as one.
        """
        factors = self.support.narrowed(factors)[..., : self.pull.shape[2]]
        pairs = (self.pull, factors), (self.exposures, factors), (self.events, np.ones((2, 1)))
        pull, exposure, events = ((a * b).sum(axis=0) / b for a, b in pairs)
        curvature = _shared(self.curvature, factors[1] / factors[0])
        return Statistics(pull, curvature, exposure, events, self.sequence, self.support)

    def observe(
        self, features: Features, rates: Singles, shares: Singles, traced: Singles | None = None
    ) -> None:
        """Add the evidence, each segment weighted by its `shares[segment, cluster]`."""
        add_exposure(self.exposure, features.exposure, shares, features.slots)
        if features.support is not self.support:
            features = replace(features, support=self.support)
        events = features.narrow_values, features.type, features.first
        if self.sequence is None or features.waits is None or traced is None:
            sums = self.pull, self.curvature, self.events
            _add_events(*sums, *events, features.count, rates, shares)
            return
        self.sequence.observe(features.waits, features.events, rates, traced, shares)
        for cluster in range(shares.shape[1]):  # each has its own part of an event
            own = slice(cluster, cluster + 1)
            counts = features.count * (traced[:, cluster] / rates[:, cluster])
            sums = self.pull[own], self.curvature[own], self.events[own]
            _add_events(*sums, *events, counts, traced[:, own].copy(), shares[:, own].copy())

    def gradient(self, weights: Floats) -> Floats:
        return _gradient(self.pull, self.exposures, self.curvature, weights)


def pull_of(features: Features, rates: Singles, shares: Singles) -> Floats:
    """`Σ α·x/λ` alone, which is all that a batch EM step needs. It is narrow."""
    tiles = features.tiles or features.tiled().tiles
    assert tiles is not None
    cells = features.waits.cells if features.waits else 0
    pull = np.zeros((rates.shape[1], features.types, tiles.width + cells))
    tiles.add_pull(pull, features.first, features.count, rates, shares)
    if features.waits:
        add_pull(pull, features.waits, features.events, rates, shares)
    return pull


@kernel
def _add_events(
    pull: Floats,
    curvature: Floats,
    events: Floats,
    values: Singles,
    types: Indices,
    first: Ints,
    counts: Singles,
    rates: Singles,
    shares: Singles,
) -> None:
    """Gather, in a tile for each target, only the events in which a cluster has a share.

    Among many events, minor shares are pooled: one event stands for each `_MINOR_SHARE` of them.
    """
    clusters, targets, width = pull.shape
    minors, pooled = _minor_shares(types, targets), np.empty(targets, np.float32)
    sizes, theirs = np.zeros(targets, np.uint32), np.empty(len(shares) + 1, np.int32)
    picked, weights = np.empty((targets, _TILE), np.int32), np.empty((targets, _TILE), np.float32)
    seen, tiles = (values, rates), (sizes, picked, weights)
    room = np.empty((2, _TILE, padded(width)), np.float32)
    for cluster in range(clusters):
        sums = pull[cluster], curvature[cluster], events[cluster]
        for target in range(targets):
            pooled[target] = minors[target] / 2
        for segment in theirs[: _with_a_share(theirs, shares, cluster)]:
            own = shares[segment, cluster]
            for event in range(np.uint64(first[segment]), np.uint64(first[segment + 1])):
                kind, share = np.uint32(types[event]), own * counts[event]
                if share < minors[kind]:
                    pooled[kind] += share
                    share = minors[kind] * np.float32(pooled[kind] >= minors[kind])
                    pooled[kind] -= share
                size = sizes[kind]
                picked[kind, size], weights[kind, size] = event, share
                sizes[kind] = size = size + np.uint32(share > 0)
                if size == _TILE:
                    _add_tile(sums, seen, tiles, cluster, int(np.int64(kind)), room)
        for target in range(targets):
            if sizes[target]:
                _add_tile(sums, seen, tiles, cluster, target, room)


@subkernel
def _minor_shares(types: Indices, targets: int) -> Singles:
    """By target, from a count of every eighth event."""
    counts, minors = np.zeros(targets, np.int64), np.zeros(targets, np.float32)
    for event in range(0, len(types), 8):
        counts[types[event]] += 8
    for target in range(targets):
        minors[target] = _MINOR_SHARE if counts[target] > _MANY_EVENTS else 0.0
    return minors


@inline
def _with_a_share(found: Indices, shares: Singles, cluster: int) -> int:
    count = np.uint64(0)
    for segment in range(len(shares)):
        found[count] = segment
        count += np.uint64(shares[segment, cluster] > 0)
    return int(count)


@subkernel
def _add_tile(
    sums: tuple[Floats, Floats, Floats],
    seen: tuple[Singles, Singles],
    tiles: tuple[NDArray[np.uint32], Indices, Singles],
    cluster: int,
    target: int,
    room: Singles,
) -> None:
    """Empty one tile of events and their shares `α`.

    In `room` go their `α·x/λ` and `x/λ`, less the lanes that are zero for all of them.
    """
    (pull, curvature, events), (values, rates), (sizes, picked, weights) = sums, seen, tiles
    size, sizes[target] = int(np.int64(sizes[target])), 0
    features, used = np.empty((2, room.shape[2]), np.uint32), 0
    for lane in range(0, values.shape[1], LANES):
        total = filled(0)
        for place in range(size):
            event = picked[np.uint64(target), place]
            scaled = load(values, (event, lane)) / spread(rates, (event, cluster))
            weighted = lesser(scaled * spread(weights, (target, place)), 1e17)
            store(room, (0, place, used), weighted)
            store(room, (1, place, used), lesser(scaled, 1e17))
            total += weighted
        store(pull, (target, lane), load(pull, (target, lane)) + as_doubles(total))
        if any_of(total):
            for feature in range(lane, min(lane + LANES, values.shape[1])):
                features[0, used], used = feature, used + 1
    shared = 0.0
    for place in range(size):
        shared += weights[target, place]
    events[target] += shared
    products = np.zeros((used, used))
    add_products(products, room[0], room[1], size, True)
    _add_both_ways(curvature[target], products, features)


@inline
def _add_both_ways(square: Floats, lower: Floats, places: NDArray[np.uint32]) -> None:
    """A row at a time, and only those that are not zero. It leaves the `places` changed."""
    count = np.uint64(0)
    for row in range(len(lower)):
        places[0, count], places[1, count] = places[0, row], row
        count += np.uint64(lower[row, row] > 0)
    for one in range(count):
        row, own = places[0, one], places[1, one]
        for other in range(one):
            square[row, places[0, other]] += lower[own, places[1, other]]
        for other in range(one, count):
            square[row, places[0, other]] += lower[places[1, other], own]


@kernel
def _shared(curvature: Floats, ratios: Floats) -> Floats:
    """`ratios[target, feature]` are the second cluster's weights over the first's."""
    shared = np.empty_like(curvature)
    for target, row in np.ndindex(ratios.shape):
        for column in range(ratios.shape[1]):
            ratio = ratios[target, row] * ratios[target, column]
            both = curvature[0, target, row, column] + ratio * curvature[1, target, row, column]
            shared[0, target, row, column], shared[1, target, row, column] = both, both / ratio
    return shared


@kernel
def _gradient(pull: Floats, exposure: Floats, curvature: Floats, weights: Floats) -> Floats:
    gradient = np.empty(weights.shape)
    for cluster, target, row in np.ndindex(weights.shape):
        total = 2 * pull[cluster, target, row] - exposure[cluster, target, row]
        for other in range(weights.shape[2]):
            total -= curvature[cluster, target, row, other] * weights[cluster, target, other]
        gradient[cluster, target, row] = total
    return gradient
