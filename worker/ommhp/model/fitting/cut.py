"""Cuts a continuum of actors in two, in a way that other actors give again.

A free fit tiles a continuum differently each time, since many directions gain about as much. So a
*cut* always starts from the quieter and the busier actors, and is given little room to wander. Its
two sides share one set of weights, and differ by factors on them that online learning leaves alone.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Ints, Mask, Singles
from ommhp.model.fitting import rule
from ommhp.model.fitting.batch import Histories, Mixture
from ommhp.model.fitting.ties import tie_size
from ommhp.model.likelihood.scores import score

STEPS = 10
"""EM's. The likelihood is nearly flat by then, so that further steps would follow chance."""
LONG_RUN = 1 / 8
"""The share of a typical actor's life from which a timescale counts as the long run."""
_MIXES = np.linspace([1, 0], [0, 1], 65)


class Cut(Struct, frozen=True, eq=False):
    factors: Floats
    """`[side, target, feature]`"""
    share: float
    """Of the actors, those on the second side."""
    gain: float
    """Over no cut, with each half of the actors scored by the other's fit."""
    stability: Floats


class _Members(Struct, frozen=True, eq=False):
    """One cluster's actors. All that matters of an event is how much of its rate is long run."""

    counts: Floats
    """`[actor, mix]`: the events at each of the `_MIXES`."""
    integrals: Floats
    """`[actor, bursts | long run]`: the events that the cluster expects."""
    shares: Floats

    @classmethod
    def of(cls, histories: Histories, parts: Floats, beliefs: Singles) -> Self:
        seen, starts, sizes = histories.features, histories.first[:-1], np.diff(histories.first)
        rates, segments = score(seen, parts).rates, seen.segment
        mixes = np.rint(rates[:, 1] / (rates.sum(axis=1) + 1e-30) * (len(_MIXES) - 1)).astype(int)
        cells = np.arange(len(starts)).repeat(sizes)[segments] * len(_MIXES) + mixes
        worth = beliefs / tie_size(seen)
        counts = np.bincount(cells, seen.count * worth[segments], len(starts) * len(_MIXES))
        integrals = np.einsum("sf,pf,s->sp", seen.exposure, parts.sum(axis=1), worth)
        integrals, shares = np.add.reduceat(integrals, starts), np.add.reduceat(beliefs, starts)
        return cls(counts.reshape(len(starts), -1).astype(float), integrals, shares / sizes)

    def joint(self, factors: Floats, proportions: Floats) -> Floats:
        """`[actor, side]`: log-likelihoods, up to each actor's constant."""
        logs = np.einsum("am,ms->as", self.counts, np.log(_MIXES @ factors.T))
        joint: Floats = logs - self.integrals @ factors.T + np.log(proportions)
        return joint

    def fit(self, sides: Floats, chosen: Mask) -> tuple[Floats, Floats]:
        """Factors and proportions. The first `sides[actor, side]` stand for a few steps."""
        factors = np.ones((sides.shape[1], 2))
        for step in range(-STEPS // 2, STEPS):
            weights = sides * chosen[:, None]
            pulls = np.einsum("as,am->sm", weights, self.counts) / (factors @ _MIXES.T)
            expected = np.einsum("as,ap->sp", weights, self.integrals)
            factors = (factors * (pulls @ _MIXES) + 1) / (expected + 1)
            members = np.einsum("a,as->s", self.shares, weights) + 1
            if step >= 0:
                joint = self.joint(factors, members)
                sides = np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))
        return factors, members / members.sum()


def cut_by_pace(
    histories: Histories, half: Mask, weights: Floats, beliefs: Singles, timescales: Floats
) -> Cut:
    """Cut the cluster that has these `weights[target, feature]` and each segment's `beliefs`.

    Each side has only two factors: one on its bursts, and one on its long run.
    """
    parts = _parts(timescales, len(weights), knee=LONG_RUN * _typical_life(histories))
    members = _Members.of(histories, weights * parts[:, None], beliefs)
    counts = members.counts.sum(axis=1)
    sides, gain, labels = np.eye(2)[busier(counts).astype(int)], 0.0, []
    for fitting in (half, ~half):
        two, one = (members.joint(*members.fit(s, fitting)) for s in (sides, sides[:, :1] ** 0))
        gain += float((np.logaddexp.reduce(two, axis=1) - one[:, 0])[~fitting].sum())
        labels.append(two.argmax(axis=1)[rule.comparable(counts)])
    stability = rule.stability(rule.overlap(labels[0], labels[1], 2, 2))
    factors, proportions = members.fit(sides, half | ~half)
    by_target = (factors @ parts)[:, None].repeat(len(weights), axis=1)
    return Cut(by_target, float(proportions[1]), gain, stability)


def cut_by_activity(everyone: Histories, halves: list[Histories], whole: Mixture) -> Cut:
    """Cut a lone cluster whose busier actors do other things than the rest, if at no other pace.

    Every weight has its factor. These get no step of EM, which would lead where chance points.
    """

    def fitted(histories: Histories) -> tuple[Mixture, Mixture]:
        sides = np.eye(2, dtype=np.float32)[busier(histories.counts).astype(int)]
        sides = sides.repeat(np.diff(histories.first), axis=0)
        return histories.taught(whole, sides), histories.taught(whole, sides[:, :1] ** 0)

    gain, labels = 0.0, []
    for fitting, held_out in (halves, halves[::-1]):
        two, one = fitted(fitting)
        gain += held_out.expect(two).log_likelihood - held_out.expect(one).log_likelihood
        labels.append(everyone.labels(two)[rule.comparable(everyone.counts)])
    two, one = fitted(everyone)
    factors = ((two.weights + 1e-30) / (one.weights + 1e-30)).clip(1e-3, 1e3)
    stability = rule.stability(rule.overlap(labels[0], labels[1], 2, 2))
    return Cut(factors, float(two.proportions[1]), gain, stability)


def busier(counts: Floats | Ints) -> Mask:
    """Those above a median that lies between the median of the actors and that of the events."""
    middle = np.quantile(counts, 0.5, weights=np.sqrt(counts) + 1e-9, method="inverted_cdf")
    return np.asarray(counts > middle)


def _parts(timescales: Floats, types: int, knee: float) -> Floats:
    """`[bursts | long run, feature]`. The baseline is all long run."""
    slow = np.append(1, (timescales / (timescales + knee)).repeat(types))
    return np.stack([1 - slow, slow])


def _typical_life(histories: Histories) -> float:
    """The median seconds from the first event to the last, among actors with some history."""
    bounds, counts = histories.features.first[histories.first], histories.counts
    known = rule.comparable(counts) & (counts > 0)
    times = histories.features.time
    lives = times[bounds[1:][known] - 1] - times[bounds[:-1][known]]
    return max(float(np.median(lives)) / SECOND, 1e-3) if known.any() else 1.0
