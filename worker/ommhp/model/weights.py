"""Between the flat `weights` and the baselines and excitations that people read."""

import numpy as np

from ommhp.model.arrays import Floats

MIN_BASELINE = 1e-14
"""No event is ever impossible."""


def pack(baseline: Floats, excitation: Floats) -> Floats:
    """From `baseline[cluster, target]` and `excitation[cluster, timescale, source, target]`."""
    clusters, types = baseline.shape
    by_target = excitation.reshape(clusters, -1, types).transpose(0, 2, 1)
    return np.concatenate([baseline[:, :, None], by_target], axis=2)


def baseline_of(weights: Floats) -> Floats:
    return weights[..., 0]


def baselines_alone(weights: Floats) -> Floats:
    """The weights, with no excitation."""
    return np.where(np.arange(weights.shape[-1]) == 0, weights, 0)


def excitation_of(weights: Floats) -> Floats:
    types = weights.shape[-2]
    return weights[..., 1:].swapaxes(-1, -2).reshape(*weights.shape[:-2], -1, types, types)


def kept_features(timescales: int, types: int, wider: int) -> list[int]:
    """Where each feature goes when the model grows from `types` types to `wider`."""
    return [0] + [1 + d * wider + q for d in range(timescales) for q in range(types)]
