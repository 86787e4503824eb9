"""How much less the events prove where rounding has folded bursts into ties.

No excitation explains a tie, so counts vary more than the model allows, by the size of a typical
tie. Unless the evidence is divided by that, a large burst passes for another cluster.
"""

import numpy as np
from msgspec.structs import replace

from ommhp.model.likelihood.features import Features


def tie_size(features: Features) -> float:
    """How many of its actor's events share a typical event's time, itself among them."""
    apart = np.diff(features.time, prepend=0) | np.diff(features.segment, prepend=-1)
    sizes = np.diff(np.flatnonzero(apart), append=len(apart))
    if not len(sizes):
        return 1.0
    usual = sizes.clip(max=np.quantile(sizes, 0.999))  # one bulk import says nothing of the rest
    return float((sizes * usual).sum() / sizes.sum())


def discounted(features: Features) -> Features:
    """The same rates, on less evidence."""
    size = np.float32(tie_size(features))
    waits = features.waits.scaled(1 / float(size)) if features.waits else None
    count, exposure = features.count / size, features.exposure / size
    return replace(features, count=count, exposure=exposure, waits=waits)
