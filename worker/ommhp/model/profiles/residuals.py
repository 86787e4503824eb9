"""How an actor's recent events differ from what its cluster leads one to expect.

Each *signal* is a count that was observed beside the count that was expected. Both fade as the
actor has further events, so a long normal past does not hide a change.
"""

import math

import numpy as np

from ommhp.arrays import Bytes, Floats, Indices, Ints, Singles
from ommhp.arrays.kernels import inline, kernel
from ommhp.arrays.simd.functions import log
from ommhp.arrays.simd.instructions import filled, fma, load, row_of, spread, store
from ommhp.arrays.simd.vector import LANES, Lanes, padded
from ommhp.model.likelihood.features import Features
from ommhp.model.likelihood.scores import weigh

MEMORY = 32
"""The events over which a count fades to 1/e, and so the most that it holds."""
TIMESCALES = 5
"""Any further timescales share the last one's signal."""
UNPROMPTED, RARE_TYPE, BEAT, TYPE_NATS = 0, *range(1 + TIMESCALES, 4 + TIMESCALES)
"""The signals. Those after `UNPROMPTED` count the events that each timescale accounts for."""
SIGNALS = TYPE_NATS + 1
PACE = SIGNALS
"""The index of one more residual, for an actor's total events. It has no count of its own."""
RARE = 0.1
"""A type with less than this chance, given what came before, is rare."""
BEAT_BY_CHANCE = 0.15
"""How often a Poisson process has an event on a beat."""

Counts = Bytes
"""`[actor, column]`: the observed and the expected count of each signal before `RARE_TYPE`, and
then the observed less the expected for the others. A byte holds the count's signed square root, so
that rounding adds the same small share to the noise of a count of any size."""
_EXPECTED, _EXCESSES, COLUMNS = RARE_TYPE, 2 * RARE_TYPE, RARE_TYPE + SIGNALS
_STEPS = np.array([31] * _EXCESSES + [20, 20, 10], np.float32)
"""A byte's steps for each unit of the root."""
_LEAST = np.array([0] * _EXCESSES + [-128] * (COLUMNS - _EXCESSES), np.float32)
"""The least number that each byte holds. A negative one is stored in two's complement."""
_ROOTS = ((np.arange(256) - _LEAST[:, None]) % 256 + _LEAST[:, None]) / _STEPS[:, None]
_VALUES = (_ROOTS * np.abs(_ROOTS)).astype(np.float32)
"""`[column, byte]`: the count that it stands for."""


@kernel
def standardised(counts: Counts) -> tuple[Floats, Floats]:
    """Each actor's residuals, on a scale of about 1, and how many events they rest on.

    Those are the mean of the observed and the expected, which a lull or a burst does not move.
    What prompted its events is judged apart from how many there were, which varies far more. Those
    counts are scaled by what was observed, as bursts make an excess commoner than a lack.
    """
    residuals, history = np.empty((len(counts), PACE + 1)), np.empty(len(counts))
    for actor in range(len(counts)):
        total_observed = total_expected = 0.0
        for signal in range(RARE_TYPE):
            total_observed += _count(counts, actor, signal)
            total_expected += _count(counts, actor, _EXPECTED + signal)
        history[actor], pace = (
            (total_observed + total_expected) / 2,
            (total_observed + 1) / (total_expected + 1),
        )
        for signal in range(RARE_TYPE):
            observed = _count(counts, actor, signal)
            expected = _count(counts, actor, _EXPECTED + signal)
            residuals[actor, signal] = (observed - expected * pace) / math.sqrt(observed + 4)
        scale = 1 / math.sqrt(history[actor] + 4)
        for signal in range(RARE_TYPE, SIGNALS):
            residuals[actor, signal] = _count(counts, actor, _EXPECTED + signal) * scale
        residuals[actor, PACE] = math.sqrt(total_observed + 1) - math.sqrt(total_expected + 1)
    return residuals, history


@inline
def _count(counts: Counts, row: int, column: int) -> float:
    count: float = _VALUES[column, counts[row, column]]
    return count


def count_signals(features: Features, weights: Floats, clusters: Indices, beats: Floats) -> Singles:
    """`[segment, observed or expected, signal]`: each segment's counts under its cluster.

    `beats` holds each segment's events that came after about the same gap as the one before.
    """
    _, types, width = weights.shape
    timescale = np.arange(width - 1) // features.types
    signal_of = np.append(UNPROMPTED, 1 + timescale.clip(max=TIMESCALES - 1))
    to_signals, singles = np.eye(LANES, dtype=np.float32)[signal_of], weights.astype(np.float32)
    table = np.zeros((len(weights), _padded(types), _padded(width)), np.float32)
    table[:, :types, :width] = singles
    to_types = table.reshape(-1, LANES, _padded(width)).swapaxes(1, 2).reshape(-1, LANES)
    fresh = np.zeros((len(clusters), 2, SIGNALS), np.float32)
    _expect(fresh, features.exposure, singles.sum(axis=1), to_signals, clusters)
    _observe(
        fresh, features.values, features.type, features.count, features.first, singles,
        np.ascontiguousarray(to_types), to_signals, clusters,
    )  # fmt: skip
    fresh[:, 0, BEAT] = beats
    return fresh


def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


@kernel
def _expect(
    fresh: Singles, exposure: Singles, outflow: Singles, to_signals: Singles, clusters: Indices
) -> None:
    """Write each segment's expected counts. `to_signals[feature]` is 1 in its signal's lane."""
    for segment, cluster in enumerate(clusters):
        store(fresh, (segment, 1, 0), _by_signal(exposure, segment, outflow, cluster, to_signals))


@kernel
def _observe(
    fresh: Singles, values: Singles, types: Indices, sizes: Singles, first: Ints,
    weights: Singles, to_types: Singles, to_signals: Singles, clusters: Indices,
) -> None:  # fmt: skip
    """Add each event to its segment's signals, split by which features explain it.

    `to_types` has a row for each cluster, group of `LANES` types, and feature.
    """
    targets, width = weights.shape[1:]
    groups, by_type = -(-targets // LANES), weights.reshape(-1, width)
    rates, logs = np.empty(groups * LANES, np.float32), np.empty(groups * LANES, np.float32)
    for segment, cluster in enumerate(clusters):
        for event in range(first[segment], first[segment + 1]):
            for group in range(groups):
                start = (cluster * groups + group) * padded(width)
                lanes = weigh(values, event, to_types, start) + 1e-30
                store(rates, (group * LANES,), lanes)
                store(logs, (group * LANES,), log(lanes))
            kind, size = types[event], sizes[event]
            parts = _by_signal(values, event, by_type, cluster * targets + kind, to_signals)
            sums = fma(parts, size / rates[kind], load(fresh, (segment, 0, 0)))
            store(fresh, (segment, 0, 0), sums)
            total = mean_log = rare = np.float32(0)
            for target in range(targets):
                total, mean_log = total + rates[target], mean_log + rates[target] * logs[target]
            least, log_total = np.float32(RARE) * total, np.log(total)
            for target in range(targets):
                rare += rates[target] * (rates[target] < least)
            fresh[segment, 0, RARE_TYPE] += size * (rates[kind] < least)
            fresh[segment, 1, RARE_TYPE] += size * rare / total
            fresh[segment, 0, TYPE_NATS] += size * min(log_total - logs[kind], 8)
            fresh[segment, 1, TYPE_NATS] += size * max(log_total - mean_log / total, 0)
            fresh[segment, 1, BEAT] += size * BEAT_BY_CHANCE


@inline
def _by_signal(x: Singles, row: int, weights: Singles, own: int, to_signals: Singles) -> Lanes:
    """`x[row] · weights[own]`, with each feature's part in the lane of its signal."""
    total: Lanes = filled(0)
    other: Lanes = filled(0)  # the two take turns, so that neither waits for its last sum
    for feature in range(len(to_signals)):
        part = spread(x, (row, feature)) * spread(weights, (own, feature))
        total, other = other, fma(part, row_of(to_signals, feature), total)
    return total + other


@kernel
def add_to_counts(counts: Counts, rows: Ints, fresh: Singles, dither: float) -> None:
    """Fade each row's counts, and add its segment's.

    `dither`, from 0 to 1, decides the rounding, so that many tiny additions still add up.
    """
    sums = np.empty(COLUMNS, np.float32)
    for segment, row in enumerate(rows):
        events = 0.0
        for signal in range(RARE_TYPE):
            events += fresh[segment, 0, signal] + fresh[segment, 1, signal]
        age = events / 2 / MEMORY + 1e-12
        gone = -math.expm1(-age)
        kept, weight = np.float32(1 - gone), np.float32(gone / age)
        for column in range(COLUMNS):
            added = _in_column(fresh, segment, column)
            sums[column] = _count(counts, row, column) * kept + added * weight
        for column in range(COLUMNS):
            counts[row, column] = _byte(sums[column], column, np.float32(dither))


@kernel
def as_counts(signals: Singles) -> Counts:
    """Pack `signals[actor, observed or expected, signal]`."""
    counts = np.empty((len(signals), COLUMNS), np.uint8)
    for row in range(len(signals)):
        for column in range(COLUMNS):
            counts[row, column] = _byte(_in_column(signals, row, column), column, np.float32(0.5))
    return counts


@inline
def _in_column(signals: Singles, row: int, column: int) -> np.float32:
    count: np.float32 = signals[row, 0, column if column < _EXPECTED else column - _EXPECTED]
    if column >= _EXPECTED:
        expected = signals[row, 1, column - _EXPECTED]
        count = expected if column < _EXCESSES else count - expected
    return count


@inline
def _byte(count: np.float32, column: int, dither: np.float32) -> np.uint8:
    steps = np.floor(np.copysign(np.sqrt(abs(count)), count) * _STEPS[column] + dither)
    return np.uint8(np.int32(min(max(steps, _LEAST[column]), _LEAST[column] + np.float32(255))))
