"""How an actor's recent events differ from what its cluster leads one to expect.

Each *signal* is a count that was observed beside the count that was expected. Both fade as the
actor has further events, so a long normal past does not hide a change.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ommhp.model.arrays import Floats, Indices, Ints, Singles
from ommhp.model.compiler import kernel
from ommhp.model.likelihood.features import Features
from ommhp.model.simd.functions import log
from ommhp.model.simd.instructions import filled, fma, load, spread, store
from ommhp.model.simd.vector import LANES

MEMORY = 48
"""The events over which a count fades to 1/e, and so the most that it holds."""
TIMESCALES = 5
"""Any further timescales share the last one's signal."""
UNPROMPTED, RARE_TYPE, BEAT, TYPE_NATS = 0, *range(1 + TIMESCALES, 4 + TIMESCALES)
"""The signals. Those after `UNPROMPTED` count the events that each timescale accounts for."""
SIGNALS = TYPE_NATS + 1
RARE = 0.1
"""A type with less than this chance, given what came before, is rare."""
BEAT_BY_CHANCE = 0.15
"""How often a Poisson process has a gap within a step of the one before."""
GAP_STEP = 0.2
"""Gaps are remembered by their logarithm, in steps of this size."""
UNIT = 128
"""Counts are stored as whole multiples of one over this."""

Counts = NDArray[np.uint16]
"""`[actor, observed or expected, signal]`"""


@kernel
def standardised(counts: Counts) -> tuple[Floats, Floats]:
    """Each actor's residuals, on a scale of about 1, and how many events they rest on.

    Those are the mean of the observed and the expected, which a lull or a burst does not move.
    """
    residuals, history = np.empty((len(counts), SIGNALS)), np.zeros(len(counts))
    for actor in range(len(counts)):
        for signal in range(RARE_TYPE):
            history[actor] += (1.0 * counts[actor, 0, signal] + counts[actor, 1, signal]) / (
                2 * UNIT
            )
        scale = 1 / (UNIT * math.sqrt(history[actor] + 4))
        for signal in range(SIGNALS):
            observed, expected = counts[actor, 0, signal], counts[actor, 1, signal]
            residuals[actor, signal] = (1.0 * observed - expected) * scale
    return residuals, history


def add_segments(
    counts: Counts, rows: Ints, features: Features, weights: Floats, clusters: Indices,
    beats: Floats, dither: float,
) -> None:  # fmt: skip
    """Add a segment to each of `rows`, judged by one of the `clusters`.

    `beats` holds each segment's events that came after the same gap as the one before. `dither`,
    from 0 to 1, decides the rounding, so that many tiny additions still add up.
    """
    by_feature = np.ascontiguousarray(weights.swapaxes(1, 2), np.float32)
    timescale = np.arange(weights.shape[2] - 1) // features.types
    signal_of = np.append(UNPROMPTED, 1 + timescale.clip(max=TIMESCALES - 1))
    bounds = signal_of.searchsorted(np.arange(RARE_TYPE + 1))
    _add(
        counts, rows, features.values, features.type, features.count, features.first,
        features.exposure, weights.astype(np.float32), by_feature, by_feature.sum(axis=2), bounds,
        clusters, beats, dither,
    )  # fmt: skip


@kernel
def _add(
    counts: Counts, rows: Ints, values: Singles, types: Indices, sizes: Singles, first: Ints,
    exposure: Singles, weights: Singles, by_feature: Singles, outflow: Singles, bounds: Ints,
    clusters: Indices, beats: Floats, dither: float,
) -> None:  # fmt: skip
    targets, width = weights.shape[1:]
    fresh = np.empty((2, SIGNALS))
    rates, logs = np.empty(targets, np.float32), np.empty(targets, np.float32)
    for segment in range(len(rows)):
        cluster, came, due = clusters[segment], 0.0, 0.0
        fresh[:] = 0
        for event in range(first[segment], first[segment + 1]):
            for lane in range(0, targets, LANES):
                lanes = filled(1e-30)
                for feature in range(width):
                    x = spread(values, (event, feature))
                    lanes = fma(x, load(by_feature, (cluster, feature, lane)), lanes)
                store(rates, (lane,), lanes)
                store(logs, (lane,), log(lanes))
            kind, size, total, mean_log, rare = types[event], sizes[event], 0.0, 0.0, 0.0
            for target in range(targets):
                total, mean_log = total + rates[target], mean_log + rates[target] * logs[target]
            for target in range(targets):
                rare += rates[target] * (rates[target] < RARE * total)
            for signal in range(RARE_TYPE):
                part = np.float32(0)
                for feature in range(np.uint64(bounds[signal]), np.uint64(bounds[signal + 1])):
                    part += values[event, feature] * weights[cluster, kind, feature]
                fresh[0, signal] += size * part / rates[kind]
            fresh[0, RARE_TYPE] += size * (rates[kind] < RARE * total)
            fresh[1, RARE_TYPE] += size * rare / total
            fresh[0, TYPE_NATS] += size * min(math.log(total) - logs[kind], 8)
            fresh[1, TYPE_NATS] += size * max(math.log(total) - mean_log / total, 0)
            came += size
        for signal in range(RARE_TYPE):
            for feature in range(np.uint64(bounds[signal]), np.uint64(bounds[signal + 1])):
                fresh[1, signal] += exposure[segment, feature] * outflow[cluster, feature]
            due += fresh[1, signal]
        fresh[0, BEAT], fresh[1, BEAT] = beats[segment], BEAT_BY_CHANCE * came
        age = (came + due) / 2 / MEMORY + 1e-12
        gone, row = -math.expm1(-age), rows[segment]
        for side in range(2):
            for signal in range(SIGNALS):
                count = counts[row, side, signal] * (1 - gone)
                count += fresh[side, signal] * UNIT * gone / age
                counts[row, side, signal] = min(count + dither, 65535)
