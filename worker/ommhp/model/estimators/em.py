"""The paper's update: online EM with step size 1/√(t+1)."""

import numpy as np

from ommhp.model.arrays import Floats
from ommhp.model.estimators.memory import Memory
from ommhp.model.statistics import Statistics
from ommhp.model.weights import MIN_BASELINE


def update(weights: Floats, memory: Memory, fresh: Statistics) -> Floats:
    """Blend running means of explained events and of exposure, then divide one by the other."""
    step = 1 / np.sqrt(memory.steps + 1)
    explained, exposure = weights * fresh.pull, np.maximum(fresh.exposure, 0)
    prior = memory.prior(weights, explained, exposure)
    events = (1 - step) * weights * memory.exposure + step * explained
    memory.exposure = (1 - step) * memory.exposure + step * exposure[:, None]
    weights = np.array((events + step * prior.events) / (memory.exposure + step * prior.exposure))
    # A multiplied weight could not come back from zero.
    weights[..., 1:] = np.maximum(weights[..., 1:], 1e-6 * (memory.exposure[..., 1:] > 0))
    weights[..., 0] = np.maximum(weights[..., 0], MIN_BASELINE)
    return weights
