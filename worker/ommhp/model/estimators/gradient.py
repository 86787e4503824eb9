"""The paper's stochastic-gradient update, with step size 1/√(t+1)."""

import numpy as np

from ommhp.model.arrays import Floats
from ommhp.model.estimators.memory import Memory
from ommhp.model.statistics import Statistics
from ommhp.model.weights import MIN_BASELINE


def update(weights: Floats, memory: Memory, fresh: Statistics) -> Floats:
    """Step along the gradient, and back onto the non-negative weights.

    A raw gradient grows with the stream's size and depends on the unit of time. Each weight's is
    therefore divided by a bound on its curvature, which makes a step of 1 safe on any stream.
    """
    step = 1 / np.sqrt(memory.steps + 1)
    exposure = np.maximum(fresh.exposure, 0)[:, None]
    memory.exposure = (1 - step) * memory.exposure + step * exposure
    seen = np.maximum(memory.exposure, exposure) + 1e-9
    events = (weights * seen).sum(axis=2, keepdims=True)
    reach = (weights + 0.1 * events / weights.shape[2] / (seen + 1)) / np.maximum(seen, fresh.pull)
    moved: Floats = np.maximum(weights + step * reach * fresh.gradient(weights), 0.1 * weights)
    moved[..., 0] = np.maximum(moved[..., 0], MIN_BASELINE)
    return moved
