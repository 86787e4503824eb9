"""Cuts a continuum of actors in two, in a way that other actors give again.

A free fit tiles a continuum differently each time, since many directions gain about as much. So
the two sides of a *cut* share one set of weights, and each has only two factors on them: one for
its bursts and one for its long run. The fit always starts from the quieter and the busier actors.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Mask, Singles
from ommhp.model.fitting import rule
from ommhp.model.fitting.batch import Histories
from ommhp.model.likelihood.scores import score

STEPS = 10
"""EM's. The likelihood is nearly flat by then, so that further steps would follow chance."""
LONG_RUN = 1 / 8
"""The share of a typical actor's life from which a timescale counts as the long run."""
_MIXES = np.linspace([1, 0], [0, 1], 65)


class Cut(Struct, frozen=True, eq=False):
    factors: Floats
    """`[side, bursts | long run]`"""
    proportions: Floats
    knee: float
    """The timescale that is half the one and half the other, in seconds."""

    def by_feature(self, timescales: Floats, types: int) -> Floats:
        """`[side, feature]`"""
        return self.factors @ _parts(timescales, types, self.knee)


class CutFit(Struct, frozen=True, eq=False):
    cut: Cut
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
        counts = np.bincount(cells, seen.count * beliefs[segments], len(starts) * len(_MIXES))
        integrals = np.einsum("sf,pf,s->sp", seen.exposure, parts.sum(axis=1), beliefs)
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


def fit_cut(
    histories: Histories, half: Mask, weights: Floats, beliefs: Singles, timescales: Floats
) -> CutFit:
    """Cut the cluster that has these `weights[target, feature]` and each segment's `beliefs`."""
    knee = LONG_RUN * _typical_life(histories)
    parts = weights * _parts(timescales, len(weights), knee)[:, None]
    members = _Members.of(histories, parts, beliefs)
    counts = members.counts.sum(axis=1)
    sides, gain, labels = np.eye(2)[busier(counts).astype(int)], 0.0, []
    for fitting in (half, ~half):
        two, one = (members.joint(*members.fit(s, fitting)) for s in (sides, sides[:, :1] ** 0))
        gain += float((np.logaddexp.reduce(two, axis=1) - one[:, 0])[~fitting].sum())
        labels.append(two.argmax(axis=1)[rule.comparable(counts)])
    apart = 1 - rule.jaccard(rule.overlap(labels[0], labels[1], 2, 2)).max(axis=1)
    stability = 1 - apart / np.sqrt(2)  # the cut itself rests on twice the actors of each half
    return CutFit(Cut(*members.fit(sides, half | ~half), knee), gain, stability)


def busier(counts: Floats) -> Mask:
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
