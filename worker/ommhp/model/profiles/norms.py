"""What is usual among actors with a like amount of history, and how far one is from that.

Real actors vary far more than the model says, so a distance is judged by the population's own
quantiles, and never by a chi-squared table.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.kernels import kernel

EDGES = np.array([0.5, 1.5, 3, 6, 11, 17, 23, 29])
"""The amounts of history, in events, that part one *stratum* of actors from the next."""
LEVELS = np.array([0, 0.05, 0.15, 0.3, 0.6, 0.8, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 9, 10, 12])
"""The surprises at which distances are tabulated. The last is the greatest possible."""
PEERS = 200
"""A stratum with fewer actors borrows the nearest from its neighbours."""

_BULK = int(LEVELS.searchsorted(1))
_NORMAL_SLOPE = 2 * np.log(10)
_FAR = 8
_NOISE = 0.25
"""The least standard deviation of a signal, which would otherwise be 0 if nobody shows it."""


class Norms(Struct, frozen=True, eq=False):
    """The distribution of the residuals in each stratum, with a row for each in every array."""

    centre: Floats
    whitening: Floats
    distances: Floats
    """The Mahalanobis distance at each of `LEVELS`."""

    @classmethod
    def of(cls, residuals: Floats, history: Floats) -> Self:
        order = np.argsort(history, kind="stable")
        fits = [_fit(residuals.take(order[peers], axis=0)) for peers in _strata(history[order])]
        return cls(*map(np.array, zip(*fits, strict=True)))

    @classmethod
    def pooled(cls, residuals: Floats, weights: Floats | float = 1) -> Self:
        """The norms of a single stratum.

        `weights` scale what each signal adds to the squared distance, given the signals before it.
        """
        return cls(*(part[None] for part in _fit(residuals, weights)))

    def following(self, old: "Norms", share: float) -> "Norms":
        """These norms, with a tail that has moved only a `share` of the way from the `old` one's.

        So a change in everyone is usual at once, while a few who change together stand out.
        """
        distances = self.distances.copy()
        now, then = (own[:, _BULK:] / own[:, _BULK, None] for own in (distances, old.distances))
        distances[:, _BULK:] = distances[:, _BULK, None] * now**share * then ** (1 - share)
        return Norms(self.centre, self.whitening, distances)

    def distance_at(self, surprise: float) -> Floats:
        """For each stratum, how far out an actor with this surprise is."""
        return np.array([np.interp(surprise, LEVELS, own) for own in self.distances])

    def distance(self, residuals: Floats, strata: Ints) -> Floats:
        return _distances(residuals, strata, self.centre, self.whitening)

    def surprise(self, distance: Floats, strata: Ints) -> Floats:
        """−log10 of the share of comparable actors that are at least this far out."""
        return _surprises(distance, strata, self.distances)


@kernel
def strata_of(history: Floats) -> Ints:
    strata = np.zeros(len(history), np.int64)
    for actor, events in enumerate(history):
        for edge in EDGES:
            strata[actor] += events > edge
    return strata


@kernel
def _surprises(distance: Floats, strata: Ints, tables: Floats) -> Floats:
    """Interpolate `LEVELS` between the distances in each actor's stratum."""
    surprises = np.empty(len(strata))
    for actor, stratum in enumerate(strata):
        below = 0
        for level in range(1, len(LEVELS) - 1):
            below += distance[actor] >= tables[stratum, level]
        low, high = tables[stratum, below], tables[stratum, below + 1]
        part = min(max((distance[actor] - low) / (high - low), 0), 1)
        surprises[actor] = LEVELS[below] + part * (LEVELS[below + 1] - LEVELS[below])
    return surprises


def _strata(history: Floats) -> Iterator[slice]:
    """Where each stratum's actors are in the sorted `history`."""
    bounds = [0, *history.searchsorted(EDGES, "right").tolist(), len(history)]
    for start, stop in pairwise(bounds):
        size = min(max(stop - start, PEERS), len(history))
        first = min(max((start + stop - size) // 2, 0), len(history) - size)
        yield slice(first, first + size)


def _fit(residuals: Floats, weights: Floats | float = 1) -> tuple[Floats, Floats, Floats]:
    """Fit a stratum's centre, whitening and quantiles of distance.

    A second pass leaves out the furthest twentieth, since outliers would mask each other.
    """
    usual, alike = np.ones(len(residuals), bool), np.zeros(len(residuals), np.int64)
    for _ in range(2):
        centre, covariance = _moments(residuals, usual, _NOISE**2)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance) / np.sqrt(weights))
        distance = _distances(residuals, alike, centre[None], whitening[None])
        ordered = np.sort(distance)
        usual = distance <= ordered[int(0.95 * len(ordered))]
    return centre, whitening, _quantiles(ordered)


def _quantiles(ordered: Floats) -> Floats:
    """The distance at each of `LEVELS`, from sorted distances, extrapolated into the tail.

    Past the fourth furthest actor, each tenfold rarity adds the same to the squared distance. That
    is more where the actors are few, and from `_FAR` on the distance grows by factors.
    """
    places = np.linspace(0, 1, len(ordered))
    top = np.log10(max(len(ordered) / 4, 2))
    levels = np.append(np.minimum(LEVELS, top), max(top - 1, 0))
    *known, lower = np.interp(1 - 10**-levels, places, ordered**2)
    slope = max((known[-1] - lower) / min(top, 1), _NORMAL_SLOPE) * (1 + 50 / len(ordered))
    distances = np.sqrt(known + slope * (LEVELS.clip(top, _FAR) - top))
    rising: Floats = distances * 2 ** (LEVELS - _FAR).clip(0) + 1e-3 * (1 + LEVELS)
    return rising


@kernel
def _moments(residuals: Floats, chosen: Mask, noise: float) -> tuple[Floats, Floats]:
    """The mean and covariance of the `chosen` rows, with `noise` added to each variance."""
    signals, count = residuals.shape[1], 0
    centre, covariance = np.zeros(signals), np.zeros((signals, signals))
    for actor in range(len(residuals)):
        if chosen[actor]:
            count += 1
            for row in range(signals):
                centre[row] += residuals[actor, row]
                for column in range(signals):
                    covariance[row, column] += residuals[actor, row] * residuals[actor, column]
    for row in range(signals):
        centre[row] /= count
    for row in range(signals):
        for column in range(signals):
            covariance[row, column] = covariance[row, column] / count - centre[row] * centre[column]
        covariance[row, row] += noise
    return centre, covariance


@kernel
def _distances(residuals: Floats, strata: Ints, centre: Floats, whitening: Floats) -> Floats:
    """Each actor's Mahalanobis distance in its stratum. The whitening is lower triangular."""
    distances, apart = np.empty(len(strata)), np.empty(residuals.shape[1])
    for actor, stratum in enumerate(strata):
        squared = 0.0
        for row in range(len(apart)):
            apart[row], white = residuals[actor, row] - centre[stratum, row], 0.0
            for column in range(np.uint64(row + 1)):
                white += whitening[stratum, row, column] * apart[column]
            squared += white * white
        distances[actor] = np.sqrt(squared)
    return distances
