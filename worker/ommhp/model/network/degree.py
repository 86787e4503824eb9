"""Allows for nodes that are livelier or quieter than their cluster.

Taken at its word, a block model sorts a real network by how much its nodes do, and one cluster
fills with everyone who is quiet. So a node's baseline events are counted as if its rate had a
factor of its own, drawn from a gamma distribution. Where all are alike, nothing changes.
"""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats
from ommhp.model.compiler.kernels import kernel

_SHAPES = np.append(2.0 ** np.arange(-2, 11), 1e6)


class DegreeCorrection(Struct, frozen=True):
    """The allowance online, where each window is too short to show a node's factor."""

    reach: float = 0.0
    """The logarithm of the greatest factor that is plausible."""
    discount: float = 0.0
    """The share of the evidence within that reach that is put down to the factor."""

    def correction(self, came: Floats, expected: Floats, rates: Floats, beliefs: Floats) -> Floats:
        """`[node, cluster]`, if in each cluster a node's factor would keep its rate as believed."""
        logs = np.log(rates)
        factors = ((logs * beliefs).sum(axis=1, keepdims=True) - logs).clip(-self.reach, self.reach)
        gain: Floats = came[:, None] * factors - np.expm1(factors) * expected
        return self.discount * gain


class Degrees(Struct, frozen=True, eq=False):
    came: Floats
    """Each node's baseline events."""
    expected: Floats
    """`[node, cluster]`"""
    shape: float
    """The gamma distribution's: the greater, the more alike are the nodes of a cluster."""
    gain: float
    """What the factors add to the log-likelihood."""

    @classmethod
    def fitted(cls, came: Floats, expected: Floats, beliefs: Floats) -> Self:
        """What all of a cluster's nodes have in common is for its baselines to learn."""
        shares = expected * beliefs
        levels = ((came[:, None] * beliefs).sum(axis=0) + 1) / (shares.sum(axis=0) + 1)
        means = (shares * levels).sum(axis=1)
        gain, shape = max((_gain(came, means, shape), shape) for shape in _SHAPES.tolist())
        return cls(came, expected, shape, gain)

    @property
    def degree_correction(self) -> DegreeCorrection:
        dispersion = 1 + float(self.came.mean()) / self.shape  # a count's variance over its mean
        return DegreeCorrection(2 / math.sqrt(self.shape), 1 - 1 / dispersion)

    def correction(self) -> Floats:
        """`[node, cluster]`: from the Poisson log-likelihood to the negative binomial one."""
        spread = np.log1p(self.expected / self.shape)
        return self.expected - (self.shape + self.came[:, None]) * spread


@kernel
def _gain(came: Floats, means: Floats, shape: float) -> float:
    total = 0.0
    for node in range(len(came)):
        total += math.lgamma(shape + came[node]) - math.lgamma(shape) - came[node] * math.log(shape)
        total += means[node] - (shape + came[node]) * math.log1p(means[node] / shape)
    return total
