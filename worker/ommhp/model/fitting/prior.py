"""A weak prior, which pulls a thin cluster toward the pooled one."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats
from ommhp.arrays.kernels import inline, kernel
from ommhp.model.weights import MIN_BASELINE

STRENGTH = 2.0
"""How many imagined events the prior is worth, for each type that occurs."""
CUSHION = 0.25
"""The part of an event that each weight is credited with, whether or not any has shown it."""
CUSHION_A_PASS = 0.02
"""At most, for all of a target's weights together, and each event that has passed through them."""
DISCOUNT, CELL_CUSHION = 0.5, 0.02
"""A cell of the last-event term gives up half an event, and gets this share of the usual prior."""


class Prior(Struct, frozen=True, eq=False):
    """A gamma prior on each weight, as imagined events and the exposure that gave them."""

    events: Floats
    """`[target, feature]`"""
    exposure: Floats
    """`[target, feature]`, where one target may stand for all."""

    @classmethod
    def pooled(cls, explained: Floats, exposure: Floats) -> Self:
        """From all clusters' events `explained[target, feature]` and their `exposure`."""
        return cls(*_pooled(explained, np.atleast_2d(exposure)))

    def cushioned(self, exposure: Floats) -> Floats:
        """`events` for clusters with this `exposure[cluster, target, feature]`, kept off zero.

        One target's exposure may stand for all.
        A weight of almost zero would make one surprising event look like overwhelming evidence.
        """
        return _cushioned(self.events, exposure)

    def most_likely(self, explained: Floats, exposure: Floats, cells: int) -> Floats:
        """The M-step's weights. The last so many features are `cells` of the last-event term."""
        return _most_likely(explained, exposure, self.cushioned(exposure), self.exposure, cells)


@kernel
def _pooled(explained: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    types, width = explained.shape
    occurring, total = 0, 0.0
    for target in range(types):
        own = _sum_of(explained, target)
        occurring, total = occurring + (own > 0), total + own
    worth = STRENGTH * max(occurring, 1)
    share = worth / max(total, 10 * worth)
    events, seen = np.empty_like(explained), np.empty_like(exposure)
    for feature in range(width):
        # A source has no influence until it shows some; a type that has not come yet still may.
        for row in range(len(seen)):
            seen[row, feature] = max(exposure[row, feature], 0) * share + (1 if feature else 1e-6)
        for target in range(types):
            events[target, feature] = explained[target, feature] * share + (0 if feature else 0.01)
    return events, seen


@kernel
def _cushioned(events: Floats, exposure: Floats) -> Floats:
    types, width = events.shape
    cushioned = np.empty((len(exposure), types, width))
    for target in range(types):
        occurs = _sum_of(events, target) > 0.0101
        for cluster in range(len(exposure)):
            seen = exposure[cluster, min(target, exposure.shape[1] - 1)]
            for feature in range(width):
                most = CUSHION_A_PASS * max(seen[feature], 0) / width if feature else CUSHION
                cushion = min(CUSHION, most)
                cushioned[cluster, target, feature] = events[target, feature] + cushion * occurs
    return cushioned


@kernel
def _most_likely(
    explained: Floats, exposure: Floats, imagined: Floats, seen: Floats, cells: int
) -> Floats:
    """Cells are many, so their discount ends those that only chance bears out."""
    clusters, types, width = explained.shape
    weights = np.empty((clusters, types, width))
    for cluster in range(clusters):
        for target in range(types):
            row = min(target, len(seen) - 1)
            for feature in range(width):
                events, more = (
                    explained[cluster, target, feature],
                    imagined[cluster, target, feature],
                )
                if feature >= width - cells:
                    events, more = events * events / (events + DISCOUNT), more * CELL_CUSHION
                weight = (events + more) / (exposure[cluster, row, feature] + seen[row, feature])
                weights[cluster, target, feature] = weight * (weight > 1e-12 or feature == 0)
            weights[cluster, target, 0] = max(weights[cluster, target, 0], MIN_BASELINE)
    return weights


@inline
def _sum_of(table: Floats, row: int) -> float:
    """numba's own takes a fifth of a second to compile."""
    total = 0.0
    for column in range(table.shape[1]):
        total += table[row, column]
    return total
