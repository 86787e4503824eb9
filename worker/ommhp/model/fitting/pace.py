"""The simplest cut: each side has one factor on its bursts, and one on its long run."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Mask
from ommhp.model.fitting import rule
from ommhp.model.fitting.batch import Histories
from ommhp.model.fitting.cut import Cut, busier
from ommhp.model.fitting.ties import tie_size
from ommhp.model.likelihood.scores import score

HELD, FEW, MANY = 2, 4, 20
"""EM's steps: with the actors held on their first sides, and then in a short and a long fit."""
LONG_RUN = 1 / 8
"""The share of a typical actor's life from which a timescale counts as the long run."""
_MIXES = np.linspace([1, 0], [0, 1], 65)


class _Actors(Struct, frozen=True, eq=False):
    """All that matters of an event here is how much of its rate is long run."""

    counts: Floats
    """`[actor, mix]`: the events at each of the `_MIXES`."""
    integrals: Floats
    """`[actor, bursts | long run]`: the events that the cluster expects."""

    @classmethod
    def of(cls, histories: Histories, parts: Floats) -> Self:
        seen, actors = histories.features, histories.actors
        rates = score(seen, parts).rates
        mixes = np.rint(rates[:, 1] / (rates.sum(axis=1) + 1e-30) * (len(_MIXES) - 1)).astype(int)
        cells = np.arange(actors).repeat(histories.counts) * len(_MIXES) + mixes
        counts = np.bincount(cells, seen.count, actors * len(_MIXES)).reshape(actors, -1)
        integrals = np.einsum("sf,pf->sp", seen.exposure, parts.sum(axis=1))
        integrals = np.add.reduceat(integrals, histories.first[:-1])
        return cls(counts.astype(float), integrals)

    def joint(self, factors: Floats, proportions: Floats) -> Floats:
        """`[actor, side]`: log-likelihoods, up to each actor's constant."""
        logs = np.einsum("am,ms->as", self.counts, np.log(_MIXES @ factors.T))
        joint: Floats = logs - self.integrals @ factors.T + np.log(proportions)
        return joint

    def fit(self, sides: Floats, chosen: Mask) -> tuple[list[tuple[Floats, Floats]], int]:
        """The factors and proportions of a short and a long fit, and which of them to take.

        Where the likelihood is flat the long one follows chance, so it must be clearly better.
        """
        factors, fits = np.ones((sides.shape[1], 2)), []
        for step in range(-HELD, MANY):
            weights = sides * chosen[:, None]
            pulls = np.einsum("as,am->sm", weights, self.counts) / (factors @ _MIXES.T)
            expected = np.einsum("as,ap->sp", weights, self.integrals)
            factors = (factors * (pulls @ _MIXES) + 1) / (expected + 1)
            proportions = (weights.sum(axis=0) + 1) / (weights.sum() + len(factors))
            if step >= 0:
                joint = self.joint(factors, proportions)
                each = np.logaddexp.reduce(joint, axis=1, keepdims=True)
                sides = np.exp(joint - each)
                fits.append((float(each[chosen].sum()), factors, proportions))
        short, long = fits[FEW - 1], fits[-1]
        margin = rule.margin(self.counts[chosen].sum(), chosen.sum())
        return [short[1:], long[1:]], int(long[0] > short[0] + margin)


def cut_by_pace(histories: Histories, half: Mask, weights: Floats, timescales: Floats) -> Cut:
    """Cut the lone cluster that has these `weights[target, feature]`."""
    knee = LONG_RUN * _typical_life(histories)
    slow = np.append(1, (timescales / (timescales + knee)).repeat(len(weights)))
    parts = np.stack([1 - slow, slow])
    actors = _Actors.of(histories, weights * parts[:, None])
    sides, gain, labels = busier(actors.counts.sum(axis=1)).astype(float), 0.0, []
    fits, taken = actors.fit(sides, half | ~half)
    factors, proportions = fits[taken]
    for fitting in (half, ~half):
        (two, own), (one, _) = actors.fit(sides, fitting), actors.fit(sides[:, :1] ** 0, fitting)
        gains = np.logaddexp.reduce(actors.joint(*two[own]), axis=1) - actors.joint(*one[0])[:, 0]
        gain += float(gains[~fitting].sum())
        labels.append(actors.joint(*two[taken]).argmax(axis=1)[rule.comparable(histories.counts)])
    found = actors.joint(factors, proportions).argmax(axis=1)
    if any(len(np.unique(found[own])) < 2 for own in (half, ~half)):
        gain = 0.0  # an outlier gains from any cut, but no other actor bears it out
    return Cut(
        factors=(factors @ parts)[:, None].repeat(len(weights), axis=1),
        share=float(proportions[1]),
        # Ties inflate both the evidence and the spread of paces that it is evidence for.
        gain=gain / tie_size(histories.features) ** 2,
        stability=rule.stability(rule.overlap(labels[0], labels[1], 2, 2)),
    )


def _typical_life(histories: Histories) -> float:
    """The median seconds from the first event to the last, among actors with some history."""
    bounds, counts = histories.features.first[histories.first], histories.counts
    known, times = rule.comparable(counts) & (counts > 0), histories.features.time
    lives = times[bounds[1:][known] - 1] - times[bounds[:-1][known]]
    return max(float(np.median(lives)) / SECOND, 1e-3) if known.any() else 1.0
