"""Cuts a continuum of actors in two, in a way that other actors give again.

A free fit tiles a continuum differently each time, since many directions gain about as much. So a
*cut* always starts from the quieter and the busier actors, and has little room to wander. Its sides
share one set of weights, and differ by factors on them that online learning leaves alone.
"""

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats, Ints, Singles
from ommhp.model.fitting import rule
from ommhp.model.fitting.batch import Histories, Mixture

WIDEST = 1e3
"""The greatest factor, either way. Beyond it, a side's weight would rest on no event."""


class Cut(Struct, frozen=True, eq=False):
    factors: Floats
    """`[side, target, feature]`"""
    share: float
    """Of the actors, those on the busier side."""
    gain: float
    """Over no cut, with each half of the actors scored by the other's fit."""
    stability: Floats


def busier(counts: Floats | Ints) -> Singles:
    """`[actor, side]`, parted between the median of the actors and that of the events."""
    border = np.quantile(counts, 0.5, weights=np.sqrt(counts) + 1e-9, method="inverted_cdf")
    return np.eye(2, dtype=np.float32).take((counts > border).astype(int), axis=0)


def cut_by_activity(everyone: Histories, halves: list[Histories], whole: Mixture) -> Cut:
    """Every weight has its factor. They get no step of EM, which would follow chance."""
    gain, labels = 0.0, []
    for fitting, held_out in (halves, halves[::-1]):
        two, one = _fitted(fitting, whole)
        gain += held_out.expect(two).log_likelihood - held_out.expect(one).log_likelihood
        labels.append(everyone.labels(two)[rule.comparable(everyone.counts)])
    two, one = _fitted(everyone, whole)
    factors = ((two.weights + 1e-30) / (one.weights + 1e-30)).clip(1 / WIDEST, WIDEST)
    stability = rule.stability(rule.overlap(labels[0], labels[1], 2, 2))
    return Cut(factors, float(two.proportions[1]), gain, stability)


def _fitted(histories: Histories, whole: Mixture) -> tuple[Mixture, Mixture]:
    """The two sides, and both as one."""
    sides = busier(histories.counts).repeat(np.diff(histories.first), axis=0)
    return histories.taught(whole, sides), histories.taught(whole, np.ones_like(sides[:, :1]))
