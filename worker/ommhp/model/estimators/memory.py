"""What the clusters remember of the events that they have learned from."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats
from ommhp.model.fitting.prior import Prior
from ommhp.model.likelihood.statistics import Statistics


class Memory(Struct, eq=False):
    """The past log-likelihood as a quadratic around the present weights, by cluster and target."""

    exposure: Floats
    gradient: Floats
    curvature: Floats
    steps: int = 0

    @classmethod
    def of(cls, seen: Statistics, weights: Floats, times: float) -> Self:
        """As if what was `seen` had come so many `times`."""
        return cls(seen.exposures * times, seen.gradient(weights) * times, seen.curvature * times)

    @classmethod
    def empty(cls, clusters: int, types: int, width: int) -> Self:
        shape = (clusters, types, width)
        return cls(np.zeros(shape), np.zeros(shape), np.zeros((*shape, width)))

    def fade(self, keep: float, where: int | tuple[int, int] | slice = slice(None)) -> None:
        for remembered in (self.exposure, self.gradient, self.curvature):
            remembered[where] *= keep

    def prior(self, weights: Floats, fresh_events: Floats, fresh_exposure: Floats) -> Prior:
        explained = (weights * self.exposure).sum(axis=0) + fresh_events.sum(axis=0)
        return Prior.pooled(explained, (self.exposure + fresh_exposure).mean(axis=1).sum(axis=0))

    def adopt(self, cluster: int, other: "Memory", origin: int) -> None:
        self.exposure[cluster] = other.exposure[origin]
        self.gradient[cluster] = other.gradient[origin]
        self.curvature[cluster] = other.curvature[origin]

    def rescale(self, cluster: int, factors: Floats) -> None:
        """The cluster's weights are now `factors[target, feature]` times what they were."""
        self.exposure[cluster] /= factors
        self.gradient[cluster] /= factors
        self.curvature[cluster] /= factors[:, :, None] * factors[:, None]

    def of_clusters(self, clusters: list[int]) -> "Memory":
        parts = (self.exposure, self.gradient, self.curvature)
        exposure, gradient, curvature = (part[clusters] for part in parts)
        return Memory(exposure, gradient, curvature, self.steps)

    def widened(self, kept: list[int], types: int, width: int) -> "Memory":
        """Make room for new types, of which nothing is remembered."""
        clusters, old_types, _ = self.exposure.shape
        wider = Memory.empty(clusters, types, width)
        block = np.ix_(range(clusters), range(old_types), kept)
        wider.exposure[block], wider.gradient[block] = self.exposure, self.gradient
        wider.curvature[np.ix_(range(clusters), range(old_types), kept, kept)] = self.curvature
        wider.steps = self.steps
        return wider
