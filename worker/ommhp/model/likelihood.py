"""The exact likelihood of each segment under each cluster: `Σ log λ − ∫λ`.

The logarithms and exponentials are numpy's, which take many numbers at a time.
"""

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
    _add_events(logs, np.log(rates), evidence.segment, evidence.count)
    log_scale = _lower_to_zero(logs)
    return Scores(rates, np.exp(logs, out=logs), log_scale)


@kernel
def _rates(features: Singles, bounds: Ints, weights: Singles) -> Singles:
    """Three features a pass, since loading and storing the sums is what takes the time."""
    clusters, types, width = weights.shape
    rates = np.zeros((clusters, features.shape[1]), np.float32)
    for target in range(types):
        columns = range(np.uint64(bounds[target]), np.uint64(bounds[target + 1]))
        for cluster in range(clusters):
            for a in range(0, width, 3):
                b, c = min(a + 1, width - 1), min(a + 2, width - 1)
                wa = weights[cluster, target, a]
                wb = weights[cluster, target, b] * np.float32(b > a)
                wc = weights[cluster, target, c] * np.float32(c > b)
                for column in columns:
                    rates[cluster, column] += (
                        wa * features[a, column]
                        + wb * features[b, column]
                        + wc * features[c, column]
                    )
    return rates


@kernel
def _negative_integrals(exposure: Singles, outflow: Singles) -> Floats:
    """A tile of segments at a time, turned so that the long loop is the inner one."""
    segments, width = exposure.shape
    logs = np.empty((segments, len(outflow)))
    tile, totals = np.empty((width, 144), np.float32), np.empty(128, np.float32)
    for start in range(0, segments, 128):
        given, wanted = exposure[start : start + 128], logs[start : start + 128]
        for segment in range(len(given)):
            for feature in range(width):
                tile[feature, segment] = given[segment, feature]
        for cluster in range(len(outflow)):
            totals[:] = 0
            for feature in range(width):
                weight = outflow[cluster, feature]
                for segment in range(len(given)):
                    totals[segment] += weight * tile[feature, segment]
            for segment in range(len(given)):
                wanted[segment, cluster] = -totals[segment]
    return logs


@kernel
def _add_events(logs: Floats, log_rates: Singles, segments: Indices, counts: Singles) -> None:
    """A segment's events of one type stand together. Long runs of them are summed first."""
    start = 0
    while start < len(segments):
        segment, end = np.uint32(segments[start]), start + 1
        while end < len(segments) and segments[end] == segments[start]:
            end += 1
        for cluster in range(len(log_rates)):
            total = np.float64(counts[start] * log_rates[cluster, start])
            for column in range(np.uint64(start + 1), np.uint64(end)):
                total += counts[column] * log_rates[cluster, column]
            logs[segment, cluster] += total
        start = end


@kernel
def _lower_to_zero(logs: Floats) -> Floats:
    """Take from each row its greatest value, and return those."""
    peaks = np.empty(len(logs))
    for segment in range(len(logs)):
        peak = logs[segment, 0]
        for cluster in range(1, logs.shape[1]):
            peak = max(peak, logs[segment, cluster])
        for cluster in range(logs.shape[1]):
            logs[segment, cluster] = max(logs[segment, cluster] - peak, -600.0)
        peaks[segment] = peak
    return peaks
