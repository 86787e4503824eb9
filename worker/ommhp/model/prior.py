"""A weak prior, which pulls a thin cluster toward the pooled one."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats

STRENGTH = 2.0
"""How many imagined events the prior is worth, for each type."""
CUSHION = 0.25
"""The part of an event that each weight is credited with, whether or not any has shown it."""


class Prior(Struct, frozen=True, eq=False):
    """A gamma prior on each weight, as imagined events and the exposure that gave them."""

    events: Floats
    """`[target, feature]`"""
    exposure: Floats
    """`[feature]`"""

    @classmethod
    def pooled(cls, explained: Floats, exposure: Floats) -> Self:
        """From all clusters' events `explained[target, feature]` and their `exposure[feature]`."""
        imagined = STRENGTH * len(explained)
        share = imagined / max(explained.sum(), 10 * imagined)
        events, exposure = explained * share, np.maximum(exposure, 0) * share
        events[:, 0] += 0.01  # a type that has not come yet still may
        exposure[0] += 1e-6
        exposure[1:] += 1  # a source has no influence until it shows some
        return cls(events, exposure)

    def cushioned(self, exposure: Floats) -> Floats:
        """`events` for clusters with this `exposure[cluster, target, feature]`, kept off zero.

        A weight of almost zero would make one surprising event look like overwhelming evidence.
        """
        cushion = np.minimum(CUSHION, 0.02 * np.maximum(exposure, 0) / exposure.shape[-1])
        cushion[..., 0] = CUSHION
        occurs = self.events.sum(axis=1, keepdims=True) > 0.0101
        cushioned: Floats = self.events + cushion * occurs
        return cushioned
