"""The exact likelihood of each segment under each cluster: `Π λ · exp(−∫λ)`."""

import math

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler import kernel
from ommhp.model.evidence import Evidence


class Scores(Struct, frozen=True, eq=False):
    rates: Singles
    """`[cluster, column]`"""
    relative: Floats
    """`[segment, cluster]`: the likelihood, divided by the segment's greatest."""
    log_scale: Floats
    """The logarithm of each segment's greatest likelihood."""


def score(evidence: Evidence, weights: Floats) -> Scores:
    rates = _rates(evidence.features, evidence.bounds, weights.astype(np.float32))
    logs = _negative_integrals(evidence.exposure, weights.sum(axis=1).astype(np.float32))
    relative = _multiply(rates, evidence.segment, evidence.count, logs)
    return Scores(rates, relative, _normalise(relative, logs))


@kernel
def _rates(features: Singles, bounds: Ints, weights: Singles) -> Singles:
    clusters, types, width = weights.shape
    rates = np.zeros((clusters, features.shape[1]), np.float32)
    for target in range(types):
        columns = range(np.uint64(bounds[target]), np.uint64(bounds[target + 1]))
        for cluster in range(clusters):
            for feature in range(width):
                weight = weights[cluster, target, feature]
                if weight > 0:
                    for column in columns:
                        rates[cluster, column] += weight * features[feature, column]
    return rates


@kernel
def _negative_integrals(exposure: Singles, outflow: Singles) -> Floats:
    logs = np.empty((len(exposure), len(outflow)))
    for segment in range(len(exposure)):
        for cluster in range(len(outflow)):
            total = np.float32(0)
            for feature in range(outflow.shape[1]):
                total += outflow[cluster, feature] * exposure[segment, feature]
            logs[segment, cluster] = -total
    return logs


@kernel
def _multiply(rates: Singles, segments: Indices, counts: Singles, logs: Floats) -> Floats:
    """Each segment's product of rates. It spills into `logs` only when it nears the limits."""
    products = np.ones_like(logs)
    for column in range(len(segments)):
        segment = np.uint64(segments[column])
        for cluster in range(len(rates)):
            if counts[column] != 1:
                logs[segment, cluster] += counts[column] * math.log(rates[cluster, column])
                continue
            product = products[segment, cluster] * rates[cluster, column]
            if not 1e-100 < product < 1e100:
                logs[segment, cluster] += math.log(product)
                product = 1.0
            products[segment, cluster] = product
    return products


@kernel
def _normalise(products: Floats, logs: Floats) -> Floats:
    """Fold `exp(logs)` into `products`, scale each row to a peak of 1, and return the scales."""
    segments, clusters = products.shape
    log_scale = np.empty(segments)
    for segment in range(segments):
        shift, peak = -np.inf, 0.0
        for cluster in range(clusters):
            shift = max(shift, logs[segment, cluster])
        for cluster in range(clusters):
            products[segment, cluster] *= math.exp(logs[segment, cluster] - shift)
            peak = max(peak, products[segment, cluster])
        for cluster in range(clusters):
            products[segment, cluster] /= peak
        log_scale[segment] = shift + math.log(peak)
    return log_scale
