"""Brings the last-event term into forecasts and residuals, which are built on traces."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from ommhp.arrays import Floats, Indices, Ints, Scalar, Singles
from ommhp.arrays.kernels import kernel
from ommhp.model.likelihood.features import Features
from ommhp.model.sequence.delays import middles
from ommhp.model.sequence.term import SequenceTerm
from ommhp.model.sequence.waits import NO_CELL, LastEvents


def as_excitations(term: SequenceTerm) -> tuple[Floats, Floats]:
    """Approximate the term by excitations `[cluster, target, bin, source]`, and their decays."""
    children = term.weights * term.lasting[:, None]
    return children.reshape(*children.shape[:2], -1, term.types), 1 / middles(term.delays)


class WaitOutlook(Struct, frozen=True, eq=False):
    """Forecasts the events that the last-event term expects from an actor's present wait."""

    term: SequenceTerm
    progeny: Floats
    """`[cluster, target, cell]`: the weights, with all that their events lead to."""

    def ahead(
        self, last: LastEvents, beliefs: Singles, now: int, end: int, expected: Floats
    ) -> Floats:
        """Add to each actor's `expected` events, and return its `∫λ dt` in each cluster."""
        waits = self.term.silences(last, np.full(len(beliefs), now), np.full(len(beliefs), end))
        outflow, progeny = self.term.weights.sum(axis=1), self.progeny.swapaxes(1, 2).copy()
        _add_expected(expected, beliefs, waits.source, waits.reach, outflow, progeny, waits.types)
        return waits.integrals(outflow)


@kernel
def _add_expected(
    expected: Floats, beliefs: Singles, source: Indices, reach: Floats, outflow: Floats,
    progeny: Floats, types: int,
) -> None:  # fmt: skip
    """Add each actor's expected events, weighting a bin by the chance that the wait reaches it."""
    for actor in range(len(source)):
        begin, end = reach[actor]
        for cluster in range(beliefs.shape[1]):
            waiting = float(beliefs[actor, cluster])
            for at in range(int(begin), math.ceil(end)):
                if waiting < 1e-6:
                    break
                cell, length = at * types + source[actor], min(end, at + 1) - max(begin, at)
                rate = outflow[cluster, cell] + 1e-12
                ended = -waiting * math.expm1(-rate * length)
                for target in range(expected.shape[1]):
                    expected[actor, target] += ended / rate * progeny[cluster, cell, target]
                waiting -= ended


def as_traces(
    features: Features, weights: Floats, term: SequenceTerm, decays: Floats, clusters: Indices
) -> tuple[Features, Floats]:
    """Dense features and weights that give each segment the same rates in one of the `clusters`.

    Each timescale gets as many features again: the term's rate of each type, in the nearest bins.
    """
    assert features.waits
    waits, types, scales = features.waits, term.types, len(decays)
    nearest: Ints = np.abs(np.log(np.outer(middles(term.delays), decays))).argmin(axis=1)
    nearest = nearest.repeat(types)
    values = _with_room(features.values, scales, types)
    _write_rates(values, features.first, clusters, waits.cell, nearest, term.weights, waits.heights)
    outflow = term.weights.sum(axis=1)[:, None] * (nearest == np.arange(scales)[:, None])
    by_timescale = waits.integrals(outflow.reshape(-1, waits.cells)).reshape(
        len(clusters), -1, scales
    )
    exposure = _with_room(features.exposure, scales, types)
    exposure[:, 1 + types :: 2 * types] = by_timescale[np.arange(len(clusters)), clusters]
    wider = _with_room(weights.reshape(-1, weights.shape[2]), scales, types)
    wider = wider.reshape(*weights.shape[:2], -1)
    for start in range(1 + types, wider.shape[2], 2 * types):
        wider[:, :, start : start + types] = np.eye(types)
    return replace(features, types=2 * types, values=values, exposure=exposure, waits=None), wider


@kernel
def _with_room(dense: NDArray[Scalar], scales: int, types: int) -> NDArray[Scalar]:
    """A copy with as many zeros after each timescale's features as it has of those."""
    wider = np.zeros((len(dense), 1 + 2 * scales * types), dense.dtype)
    for row in range(len(dense)):
        wider[row, 0] = dense[row, 0]
        for scale in range(scales):
            for kind in range(types):
                wider[row, 1 + 2 * scale * types + kind] = dense[row, 1 + scale * types + kind]
    return wider


@kernel
def _write_rates(
    values: Singles, first: Ints, clusters: Indices, cells: Indices, nearest: Ints,
    weights: Floats, heights: Floats,
) -> None:  # fmt: skip
    """Write the term's rate of each type at each event, in the room of the `nearest` timescale."""
    types = weights.shape[1]
    for segment in range(len(clusters)):
        for event in range(first[segment], first[segment + 1]):
            cluster, cell = clusters[segment], cells[event]
            if cell != NO_CELL:
                start = 1 + (2 * nearest[cell] + 1) * types
                for target in range(types):
                    values[event, start + target] = weights[cluster, target, cell] * heights[cell]
