"""Fits a mixture to a bounded set of histories, by expectation-maximisation."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask, Singles
from ommhp.arrays.grouping import chosen_runs
from ommhp.arrays.kernels import kernel
from ommhp.arrays.simd.functions import exp_of_minus, log
from ommhp.arrays.simd.instructions import (
    above,
    as_doubles,
    as_singles,
    filled,
    lesser,
    load,
    store,
)
from ommhp.arrays.simd.vector import LANES
from ommhp.model.fitting.prior import Prior
from ommhp.model.fitting.ties import discounted
from ommhp.model.likelihood.beliefs import smooth
from ommhp.model.likelihood.features import Features
from ommhp.model.likelihood.scores import Scores, score_narrow
from ommhp.model.likelihood.statistics import positive_term_of

CONVERGED = 5e-5
"""The gain of a step that ends a fit, in nats an event."""
NOISE = 2e-3
"""The same in nats a weight. Chance alone gains half a nat for each, so less only fits noise."""
MOMENTUM = 0.7
STEPS = 7
"""The EM steps that show where a fit is heading. Longer fits take a multiple."""


class Mixture(Struct, frozen=True, eq=False):
    weights: Floats
    """Narrow, by the support of the histories that they are for."""
    proportions: Floats
    graded: bool = False
    """Whether the clusters share their excitations, which lets finer grades of pace show."""

    def __len__(self) -> int:
        return len(self.weights)

    def split(self, cluster: int, halves: Floats, share: float) -> "Mixture":
        """`halves[0]` takes the cluster's place, and `halves[1]` a `share` of it as the last."""
        weights = np.concatenate([self.weights, halves[1:]])
        proportions = np.append(self.proportions, share * self.proportions[cluster])
        weights[cluster], proportions[cluster] = halves[0], proportions[cluster] - proportions[-1]
        return Mixture(weights, proportions, self.graded)


def proportions_of(members: Floats) -> Floats:
    """A cluster that is small or empty can still grow."""
    padded: Floats = members.clip(0) + 0.002 * members.sum() + 0.01
    return padded / float(padded.sum())


@kernel
def _members(beliefs: Singles, segments: Ints) -> Floats:
    members = np.zeros(beliefs.shape[1])
    for segment in segments:
        for cluster in range(len(members)):
            members[cluster] += beliefs[segment, cluster]
    return members


class Posterior(Struct, frozen=True, eq=False):
    scores: Scores
    beliefs: Singles
    """`[segment, cluster]`"""
    log_likelihood: float

    def losses(self) -> Floats:
        """`[cluster, cluster]`: the least that either's actors lose if scored as the other."""
        fit = np.einsum("sa,sb->ab", self.beliefs, np.log(self.scores.relative + 1e-300))
        loss: Floats = (fit.diagonal()[:, None] - fit) / (self.beliefs.sum(axis=0)[:, None] + 1e-9)
        return np.minimum(loss, loss.T)


class Histories(Struct, frozen=True, eq=False):
    """Several actors' evidence. Actor `a` has the segments from `first[a]` to `first[a + 1]`."""

    features: Features
    first: Ints
    stay: Floats

    @classmethod
    def of(cls, features: Features, first: Ints, switch_time: float) -> Self:
        return cls(features, first, np.exp(-features.exposure[:, 0].astype(float) / switch_time))

    def tiled(self) -> Self:
        """Laid out for EM."""
        return replace(self, features=self.features.tiled())

    def half(self, chosen: Mask) -> "Histories":
        """Of the `chosen` actors, with only what EM needs, and ties discounted."""
        first, segments = chosen_runs(self.first, np.flatnonzero(chosen))
        features = discounted(self.features.part(segments), first).with_exposure_tiles()
        return Histories(features, first, self.stay[segments])

    @property
    def actors(self) -> int:
        return len(self.first) - 1

    @property
    def events(self) -> float:
        return float(self.features.count.sum())

    @property
    def exposure(self) -> Floats:
        """Of each feature, over all the actors."""
        everyone = np.ones((len(self.stay), 1), np.float32)
        total: Floats = self.features.total_exposure(everyone)[0]
        return total

    @property
    def last(self) -> Ints:
        """Each actor's latest segment."""
        return self.first[1:] - 1

    @property
    def counts(self) -> Ints:
        """Each actor's scored rows."""
        return np.diff(self.features.first[self.first])

    def expect(self, mixture: Mixture) -> Posterior:
        scores = score_narrow(self.features, mixture.weights)
        beliefs, log_evidence = smooth(scores.relative, self.first, self.stay, mixture.proportions)
        return Posterior(scores, beliefs, float(log_evidence.sum() + scores.log_scale.sum()))

    def labels(self, mixture: Mixture) -> Ints:
        """Each actor's likeliest cluster now."""
        labels: Ints = self.expect(mixture).beliefs[self.last].argmax(axis=1)
        return labels

    def maximise(self, mixture: Mixture, rates: Singles, beliefs: Singles) -> Mixture:
        """Credit each event to the features that raised its rate, and divide by their exposure."""
        explained = positive_term_of(self.features, rates, beliefs)
        explained *= mixture.weights
        exposure = self._exposure_of(beliefs)
        prior = Prior.pooled(explained.sum(axis=0), exposure.sum(axis=0))
        if mixture.graded:
            for sums in (explained, exposure):
                sums[..., 1:] = sums[..., 1:].sum(axis=0)
        cells = self.features.waits.cells if self.features.waits else 0
        weights = prior.most_likely(explained, exposure, cells)
        members = (self.earliest(beliefs) + self.latest(beliefs)) / 2 + 0.01
        return Mixture(weights, members / members.sum(), mixture.graded)

    def refine(self, mixture: Mixture, steps: int, patient: bool = False) -> Mixture:
        """Take up to `steps` steps. Unless `patient`, stop once a step gains next to nothing.

        EM creeps, so each step starts further along the way that the last one went.
        """
        least = max(CONVERGED * len(self.features.count), NOISE * mixture.weights.size)
        before, ahead = -np.inf, mixture
        for step in range(steps):
            posterior, behind = self.expect(ahead), mixture
            ahead = mixture = self.maximise(ahead, posterior.scores.rates, posterior.beliefs)
            gain, before = posterior.log_likelihood - before, posterior.log_likelihood
            if abs(gain) < least and not patient:
                break
            if step and gain > 0:
                ahead = replace(mixture, weights=_extrapolated(mixture.weights, behind.weights))
        return mixture

    def earliest(self, beliefs: Singles) -> Floats:
        """How many actors each cluster had when their histories began."""
        return _members(beliefs, self.first[:-1])

    def latest(self, beliefs: Singles) -> Floats:
        """How many actors each cluster has now."""
        return _members(beliefs, self.last)

    def pooled(self, mixture: Mixture, groups: Ints) -> Mixture:
        """One cluster for each of the `groups`, with its clusters' rates pooled."""
        joins = (np.unique(groups)[:, None] == groups).astype(float)
        seen = self._exposure_of(self.expect(mixture).beliefs) + 1e-9
        events, exposure = (np.tensordot(joins, own, 1) for own in (mixture.weights * seen, seen))
        return Mixture(events / exposure, joins @ mixture.proportions, mixture.graded)

    def fit_from_responsibilities(
        self, beliefs: Singles, start: Floats, steps: int = STEPS
    ) -> Mixture:
        """Fit weights from a `start` for each cluster, with the responsibilities held fixed."""
        mixture = self.loosened(Mixture(start, np.ones(1)))
        for _ in range(steps):
            rates = score_narrow(self.features, mixture.weights).rates
            mixture = self.maximise(mixture, rates, beliefs)
        return mixture

    def loosened(self, mixture: Mixture) -> Mixture:
        """EM cannot revive a weight that is zero, so give each a little."""
        weights = mixture.weights.copy()
        weights[..., 1:] += 0.05 * self.flat_initialisation().weights[..., 1:]
        return replace(mixture, weights=weights)

    def flat_initialisation(self) -> Mixture:
        """One cluster in which every feature explains something: a safe place for EM to start."""
        seen = self.features
        events = np.bincount(seen.type, seen.count, seen.types)
        exposure = self.exposure
        weights = np.empty((1, len(events), len(exposure)))
        weights[0, :, 0] = (events + 0.01) / 2 / max(exposure[0], 1e-6)
        weights[0, :, 1:] = np.outer(events / 2 / (exposure[1:].sum() + 1), exposure[1:] > 0)
        return Mixture(seen.support.narrowed(weights), np.ones(1))

    def _exposure_of(self, beliefs: Singles) -> Floats:
        """`[cluster, target, feature]`, narrow. One target may stand for all."""
        return self.features.support.narrowed(self.features.total_exposure(beliefs)[:, None])


@kernel
def _extrapolated(weights: Floats, behind: Floats) -> Floats:
    """Multiply each weight by its growth since `behind`, to the power of the momentum."""
    ahead = np.empty(weights.shape)
    now, then, further = weights.ravel(), behind.ravel(), ahead.ravel()
    for place in range(0, len(now), LANES):
        own = load(now, (place,))
        growth = as_singles(lesser((own + 1e-20) / (load(then, (place,)) + 1e-20), 2))
        growth += above(filled(0.5) - growth, 0)
        factor, _ = exp_of_minus(log(filled(2) / growth) * MOMENTUM, growth)
        store(further, (place,), own * as_doubles(factor) * 2**MOMENTUM)
    return ahead
