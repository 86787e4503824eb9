"""Tests whether a cluster's parameters have changed.

A *parameter* here is a baseline, or one source's excitation of one target over all timescales.
Each block of a cluster's events gives a score for each: the log-likelihood's slope at fixed
anchor weights. The latest blocks are compared with a reference period by a two-sample score
test. Blocks come in several lengths, for sudden changes and for slow ones.

Real events are burstier than any model, so the variance is raised to what successive blocks
show. A change must also be large enough to matter, and still be there in the newest blocks.
"""

import math
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.model.arrays import Floats, Ints
from ommhp.model.compiler import kernel

BLOCK_EVENTS = 200
LEVELS = 7
"""Each level's blocks are twice as long as those of the level below."""
SPAN, SHORTEST_SPAN = 10, 5
"""The most and the fewest of a level's latest blocks that are tested together."""
REFERENCE_BLOCKS = 100
"""The reference stops growing here, so that a slow drift adds up against it."""
FALSE_ALARMS = 1e-3
"""The chance that any parameter passes one look on a steady stream, before size is considered."""

SCORE, EXPOSURE, INFORMATION = range(3)


class Shift(Struct, frozen=True):
    """One changed parameter. `source` is None for a baseline."""

    source: int | None
    target: int
    before: float
    after: float
    events: float
    """How many more or fewer events the change has brought so far."""


class Watch(Struct, eq=False):
    """The test for one cluster. Sums are `[SCORE | EXPOSURE | INFORMATION, target, parameter]`."""

    anchor: Floats
    shape: Floats
    """`[target, feature]`: how each parameter is spread over the timescales."""
    settled: Floats
    """The mean of each parameter's estimate over the reference period."""
    reference: Floats
    reference_blocks: Ints
    filling: Floats
    """Each level's block in the making."""
    blocks: Floats
    """Each level's latest blocks, newest first."""
    dispersion: Floats
    """`[level, mean | count, target, parameter]`: how much successive blocks differ."""
    events: float = 0.0
    closed: int = 0
    score: float = 0.0
    """The square of the greatest z-score in the latest look."""

    @classmethod
    def start(cls, weights: Floats) -> Self:
        types = len(weights)
        sums = (3, types, types + 1)
        return cls(
            anchor=weights.copy(),
            shape=_shape_of(weights),
            settled=totals_of(weights),
            reference=np.zeros(sums),
            reference_blocks=np.zeros(types, np.int64),
            filling=np.zeros((LEVELS, *sums)),
            blocks=np.zeros((LEVELS, SPAN, *sums)),
            dispersion=np.zeros((LEVELS, 2, types, types + 1)),
        )

    @property
    def threshold(self) -> float:
        return math.sqrt(2 * math.log(self.settled.size / FALSE_ALARMS))

    def refer_to(self, pull: Floats, curvature: Floats, exposure: Floats) -> None:
        """Put statistics, such as the warm-up's, straight into the reference."""
        _project(self.reference, self.anchor, self.shape, pull, curvature, exposure)

    def add(self, pull: Floats, curvature: Floats, exposure: Floats, events: float) -> None:
        _project(self.filling[0], self.anchor, self.shape, pull, curvature, exposure)
        self.events += events

    def look(self, weights: Floats, least_change: float) -> tuple[int, int] | None:
        """Close the block if it is full. Returns the level and span of any change."""
        if self.events < BLOCK_EVENTS:
            return None
        self.events, self.closed = 0.0, self.closed + 1
        _settle(self.settled, self.reference_blocks, weights)
        levels = _close(
            self.filling, self.blocks, self.dispersion, self.reference, self.reference_blocks,
            self.closed,
        )  # fmt: skip
        self.score, best, level, span = _scan(
            self.blocks, self.dispersion, self.reference, self.settled, levels, least_change
        )
        return (level, span) if best > self.threshold**2 else None

    def explain(self, level: int, span: int, curvature: Floats, least_change: float) -> list[Shift]:
        """The fewest parameters that account for a change, the one that moves most events first."""
        z, size, matters = _compare(
            self.blocks[level], span, _inflation(self.dispersion, level),
            self.reference, self.settled, least_change,
        )  # fmt: skip
        exposure = self.blocks[level, :span, EXPOSURE].sum(axis=0)
        shifts = []
        for target in range(len(z)):
            directions = self.directions(target)
            information = np.einsum("ai,ij,bj->ab", directions, curvature[target], directions)
            found = _select(z[target], matters[target], information, self.threshold - 0.5)
            for parameter, share in found.items():
                before = float(self.settled[target, parameter])
                after = max(before + share * float(size[target, parameter]), 0.0)
                events = abs(after - before) * float(exposure[target, parameter])
                source = parameter - 1 if parameter else None
                if abs(after - before) >= least_change * before / 2:
                    shifts.append(Shift(source, target, before, after, events))
        return sorted(shifts, key=lambda shift: -shift.events)

    def directions(self, target: int) -> Floats:
        """`[parameter, feature]`: the change in a target's weights that adds 1 to a parameter."""
        types, width = self.shape.shape
        parameter = np.append(0, 1 + np.arange(width - 1) % types)
        directions: Floats = (np.arange(types + 1)[:, None] == parameter) * self.shape[target]
        return directions

    def exposure(self, level: int, span: int) -> float:
        """The baseline's exposure over a span."""
        return float(self.blocks[level, :span, EXPOSURE, :, 0].sum(axis=0).max())

    def shifted(self, weights: Floats, target: int, shifts: list[Shift]) -> Floats:
        """One target's weights with the `shifts` made, and its other parameters as before."""
        wanted = self.settled[target].copy()
        for shift in shifts:
            if shift.target == target:
                wanted[0 if shift.source is None else 1 + shift.source] = shift.after
        present = replace(self, shape=_shape_of(weights))
        moved: Floats = wanted @ present.directions(target)
        return moved

    def restart(self, target: int, weights: Floats) -> None:
        """Begin a new reference for one target, whose change has been told."""
        self.anchor[target], self.shape[target] = weights[target], _shape_of(weights)[target]
        self.settled[target] = totals_of(weights)[target]
        self.reference_blocks[target] = 0
        for sums in (self.reference, self.filling, self.blocks):
            sums[..., target, :] = 0


def totals_of(weights: Floats) -> Floats:
    """`[target, parameter]`: the baseline, then each source's excitation over all timescales."""
    types = len(weights)
    return np.hstack([weights[:, :1], weights[:, 1:].reshape(types, -1, types).sum(axis=1)])


def _shape_of(weights: Floats) -> Floats:
    types = len(weights)
    excitation = weights[:, 1:].reshape(types, -1, types)
    usual = excitation.sum(axis=(0, 2), keepdims=True) + 1e-9
    shape = excitation + 0.05 * usual / usual.sum()
    shape /= shape.sum(axis=1, keepdims=True)
    return np.hstack([np.ones((types, 1)), shape.reshape(types, -1)])


def _select(z: Floats, matters: Floats, information: Floats, least: float) -> dict[int, float]:
    """Forward selection. Gives the share of each chosen one's lone estimate that is its own."""
    spread = np.sqrt(information.diagonal()) + 1e-150
    correlation = 0.98 * information / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1)
    chosen: list[int] = []
    left, residual = z.copy(), correlation.copy()
    while True:
        strength = matters * np.abs(left) / np.sqrt(np.maximum(residual.diagonal(), 0.05))
        best = int(strength.argmax())
        if strength[best] < least or best in chosen:
            break
        chosen.append(best)
        along = residual[:, best] / residual[best, best]
        left, residual = left - along * left[best], residual - np.outer(along, residual[best])
    joint = np.linalg.solve(correlation[np.ix_(chosen, chosen)], z[chosen])
    return dict(zip(chosen, (joint / z[chosen]).tolist(), strict=True))


@kernel
def _project(
    sums: Floats, anchor: Floats, shape: Floats, pull: Floats, curvature: Floats, exposure: Floats
) -> None:
    types, width = anchor.shape
    for target in range(types):
        for row in range(width):
            parameter = 1 + (row - 1) % types if row else 0
            slope, bend = 2 * pull[target, row] - exposure[row], 0.0
            for other in range(width):
                slope -= curvature[target, row, other] * anchor[target, other]
            for other in range(parameter, width if row else 1, types):
                bend += curvature[target, row, other] * shape[target, other]
            sums[SCORE, target, parameter] += shape[target, row] * slope
            sums[EXPOSURE, target, parameter] += shape[target, row] * exposure[row]
            sums[INFORMATION, target, parameter] += shape[target, row] * bend


@kernel
def _settle(settled: Floats, reference_blocks: Ints, weights: Floats) -> None:
    types, width = weights.shape
    for target in range(types):
        if reference_blocks[target] < REFERENCE_BLOCKS:
            step = 1 / (reference_blocks[target] + SPAN)
            for parameter in range(types + 1):
                total = 0.0
                for feature in range(parameter, width if parameter else 1, types):
                    total += weights[target, feature]
                settled[target, parameter] += step * (total - settled[target, parameter])


@kernel
def _close(
    filling: Floats,
    blocks: Floats,
    dispersion: Floats,
    reference: Floats,
    reference_blocks: Ints,
    closed: int,
) -> int:
    """Close a block on each level whose turn it is, and return how many levels that was."""
    types = reference.shape[1]
    growing = np.empty(types, np.bool_)
    for target in range(types):
        leaving = blocks[0, SPAN - 1, EXPOSURE, target, 0] > 0
        growing[target] = leaving and reference_blocks[target] < REFERENCE_BLOCKS
        reference_blocks[target] += growing[target]
    level = 0
    while level < LEVELS and closed % 2**level == 0:
        for part in range(3):
            for target in range(types):
                for parameter in range(types + 1):
                    if level == 0 and growing[target]:
                        reference[part, target, parameter] += blocks[0, -1, part, target, parameter]
                    newest = filling[level, part, target, parameter]
                    for age in range(SPAN - 1, 0, -1):
                        older = blocks[level, age - 1, part, target, parameter]
                        blocks[level, age, part, target, parameter] = older
                    blocks[level, 0, part, target, parameter] = newest
                    filling[level, part, target, parameter] = 0
                    if level + 1 < LEVELS:
                        filling[level + 1, part, target, parameter] += newest
        _track_dispersion(dispersion[level], blocks[level, 0], blocks[level, 1])
        level += 1
    return level


@kernel
def _track_dispersion(dispersion: Floats, new: Floats, old: Floats) -> None:
    """A running mean of squared z-scores between neighbours, which a single step hardly moves."""
    for target in range(new.shape[1]):
        for parameter in range(new.shape[2]):
            a, b = new[EXPOSURE, target, parameter], old[EXPOSURE, target, parameter]
            information = new[INFORMATION, target, parameter] + old[INFORMATION, target, parameter]
            if a <= 0 or b <= 0 or information <= 0:
                continue
            gap = new[SCORE, target, parameter] / a - old[SCORE, target, parameter] / b
            square = gap * gap * a * b / information
            mean, count = dispersion[0, target, parameter], dispersion[1, target, parameter] + 1
            if count > 3:
                square = min(square, 9 * max(mean, 1.0))
            dispersion[0, target, parameter] += (square - mean) / min(count, 50)
            dispersion[1, target, parameter] = count


@kernel
def _inflation(dispersion: Floats, level: int) -> Floats:
    """The greatest dispersion that is sure, up to the level whose blocks are as long as a span."""
    inflation: Floats = np.ones_like(dispersion[0, 0])
    for other in range(min(level + 4, LEVELS)):
        for target in range(inflation.shape[0]):
            for parameter in range(inflation.shape[1]):
                count = min(dispersion[other, 1, target, parameter], 100)
                if count > 3:
                    sure = dispersion[other, 0, target, parameter] / (1 + 3 * math.sqrt(2 / count))
                    inflation[target, parameter] = max(inflation[target, parameter], sure)
    return inflation


@kernel
def _compare(
    blocks: Floats,
    span: int,
    inflation: Floats,
    reference: Floats,
    settled: Floats,
    least_change: float,
) -> tuple[Floats, Floats, Floats]:
    """Each parameter's z-score and change over the latest `span` blocks, and whether it matters."""
    types, parameters = settled.shape
    z, size, matters = np.zeros_like(settled), np.zeros_like(settled), np.zeros_like(settled)
    exposure, events = np.zeros_like(settled), np.zeros(types)
    for target in range(types):
        if blocks[span - 1, EXPOSURE, target, 0] <= 0:
            continue
        for parameter in range(parameters):
            score = seen = information = newest = 0.0
            for age in range(span):
                score += blocks[age, SCORE, target, parameter]
                seen += blocks[age, EXPOSURE, target, parameter]
                information += blocks[age, INFORMATION, target, parameter]
                if age == 1 and seen > 0:
                    newest = score / seen
            events[target] += settled[target, parameter] * seen
            known = reference[EXPOSURE, target, parameter]
            if seen <= 0 or known <= 0:
                continue
            usual = reference[SCORE, target, parameter] / known
            gap = score / seen - usual
            density = reference[INFORMATION, target, parameter] / known
            pooled = (information + density * known) / (seen + known)
            # Rare events are skewed: a rise is held to the variance that it shows itself.
            variance = (pooled + max(pooled, information / seen)) / 2 * (1 / seen + 1 / known)
            if variance <= 0:
                continue
            z[target, parameter] = gap / math.sqrt(variance * inflation[target, parameter])
            size[target, parameter] = gap / (density if density > 0 else pooled)
            exposure[target, parameter] = seen
            matters[target, parameter] = (newest - usual) * gap > 0.5 * gap * gap
    for target in range(types):
        floor = least_change * max(events[target] / 2, events.sum() / 30)
        for parameter in range(parameters):
            change = abs(size[target, parameter])
            large = change >= least_change * settled[target, parameter]
            matters[target, parameter] *= large and change * exposure[target, parameter] >= floor
    return z, size, matters


@kernel
def _scan(
    blocks: Floats,
    dispersion: Floats,
    reference: Floats,
    settled: Floats,
    levels: int,
    least_change: float,
) -> tuple[float, float, int, int]:
    """The greatest squared z-score; and the greatest that matters, with its level and span."""
    greatest, best, best_level, best_span = 0.0, 0.0, 0, 0
    for level in range(levels):
        inflation = _inflation(dispersion, level)
        for span in range(SHORTEST_SPAN, SPAN + 1):
            z, _, matters = _compare(
                blocks[level], span, inflation, reference, settled, least_change
            )
            for target in range(z.shape[0]):
                for parameter in range(z.shape[1]):
                    square = z[target, parameter] ** 2
                    greatest = max(greatest, square)
                    if square * matters[target, parameter] > best:
                        best, best_level, best_span = square, level, span
    return greatest, best, best_level, best_span
