"""Looks for a better set of clusters: a split, a merge, or one of each.

Moves are fitted on half of the actors and judged on the other half. A move that explains nothing
gains `c` nats there with probability at most `exp(−c)`, however many parameters it adds.
"""

import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats, Mask, Singles
from ommhp.model.fitting.batch import Histories, Mixture, Posterior
from ommhp.model.likelihood.beliefs import smooth

SURE = 8.0
"""The held-out gain, in nats, that chance does not give."""
WORTHWHILE_AN_EVENT = 0.003
WORTHWHILE_AN_ACTOR = 0.05
"""A new cluster must gain one of these as well, in nats for each held-out event or actor.

Clusters that differ in pace gain little from each event, since excitation mimics pace.
"""
APART_AN_EVENT, APART_AN_ACTOR = 0.02, 10.0
"""Two clusters that lose both of these, in nats, by being scored as each other are unmistakable.

Only a thorough search tries to merge them, even to make room for a split.
"""
STEPS = 7
"""The EM steps given to each stage of a move."""


class Arrangement(Struct, frozen=True, eq=False):
    """A mixture, and how its clusters descend from those that the search began with."""

    mixture: Mixture
    origins: list[int | None]
    """The cluster whose identity each one carries on, or None for a new one."""
    shares: Floats
    """`[original, cluster]`: where each original cluster's actors are now."""

    @classmethod
    def of(cls, mixture: Mixture) -> Self:
        return cls(mixture, list(range(len(mixture))), np.eye(len(mixture)))

    def fitted(self, histories: Histories, steps: int) -> "Arrangement":
        return Arrangement(histories.refine(self.mixture, steps), self.origins, self.shares)

    def split(self, cluster: int, halves: Floats, share: float) -> "Arrangement":
        """`halves[0]` carries on the cluster, and `halves[1]` takes a `share` of its actors."""
        weights = np.concatenate([self.mixture.weights, halves[1:]])
        weights[cluster] = halves[0]
        move = np.eye(len(self.mixture), len(weights))
        move[cluster, [cluster, -1]] = 1 - share, share
        mixture = Mixture(weights, self.mixture.proportions @ move)
        return Arrangement(mixture, [*self.origins, None], self.shares @ move)

    def merge(self, pair: tuple[int, int], exposure: Floats) -> "Arrangement":
        """The larger of the `pair` carries on, with the rates of both pooled."""
        gone, kept = sorted(pair, key=lambda cluster: self.mixture.proportions[cluster])
        weights, both = self.mixture.weights.copy(), [gone, kept]
        seen = exposure[both, None] + 1e-9
        weights[kept] = (weights[both] * seen).sum(axis=0) / seen.sum(axis=0)
        move = np.eye(len(weights))
        move[gone, kept] = 1
        move = np.delete(move, gone, axis=1)
        mixture = Mixture(np.delete(weights, gone, axis=0), self.mixture.proportions @ move)
        origins = self.origins.copy()
        origins[kept] = origins[gone] if origins[kept] is None else origins[kept]
        return Arrangement(mixture, origins[:gone] + origins[gone + 1 :], self.shares @ move)


class Search(Struct, eq=False):
    fitting: Histories
    held_out: Histories
    fewest: int
    most: int
    random: np.random.Generator
    thorough: bool = False
    """Whether a cluster may be taking shape. A small one takes longer to pull apart."""
    hint: bool = False
    """Whether the last split that was turned down gained more than chance would."""

    def improve(self, mixture: Mixture, moves: int) -> Arrangement | None:
        """Make up to `moves` moves that are needed or that pay. None if there is no such move."""
        current, found = Arrangement.of(self._loosened(mixture)), None
        for _ in range(moves):
            current = current.fitted(self.fitting, STEPS)
            if (better := self._move(current)) is None:
                break
            current = found = better
        return found

    def refit(self, mixture: Mixture, regrouping_only: bool) -> Arrangement | None:
        """The same clusters fitted again, if that is clearly better.

        A better fit that leaves the actors where they are may be drift, which has to be reported
        and not absorbed. `regrouping_only` turns it down.
        """
        refitted = self.fitting.refine(self._loosened(mixture), 2 * STEPS)
        old, new = self.held_out.expect(mixture), self.held_out.expect(refitted)
        if new.log_likelihood < old.log_likelihood + self._margin:
            return None
        if not regrouping_only:
            return Arrangement.of(refitted)
        latest, shares = self.held_out.first[1:] - 1, 5 * np.eye(len(mixture))
        np.add.at(shares, (old.beliefs[latest].argmax(1), new.beliefs[latest].argmax(1)), 1)
        shares *= shares > 0.1 * shares.sum(axis=1, keepdims=True)
        if np.count_nonzero(shares) == len(shares):
            return None
        origins: list[int | None] = list(range(len(mixture)))
        return Arrangement(refitted, origins, shares / shares.sum(axis=1, keepdims=True))

    @property
    def _margin(self) -> float:
        events, actors = self.held_out.events, self.held_out.actors
        return SURE + min(WORTHWHILE_AN_EVENT * events, WORTHWHILE_AN_ACTOR * actors)

    def _move(self, current: Arrangement) -> Arrangement | None:
        count = len(current.mixture)
        if count < self.fewest:
            return self._split_at_random(current, forced=True)
        if count > self.most:
            return self._best_merge(current, forced=True)
        # Every rival is given more steps, so the present clusters are too.
        standing = self._judge(current.fitted(self.fitting, STEPS))
        margin = self._margin
        merged = self._best_merge(current) if count > 1 else None
        if merged and count > self.fewest and self._judge(merged) > standing - margin / 8:
            return merged
        self.hint = False
        for split in self._splits(current) if count < self.most else self._swaps(merged):
            gain = self._judge(split) - standing if split else 0.0
            if gain > margin:
                return split
            self.hint |= gain > SURE
        return None

    def _splits(self, current: Arrangement) -> Iterator[Arrangement | None]:
        """From a random start EM is slow to see pace, which excitation mimics."""
        whole = self.fitting.expect(current.mixture)
        yield self._best_split(current, whole, self._at_random())
        yield self._best_split(current, whole, self._by_pace(whole.beliefs))

    def _swaps(self, merged: Arrangement | None) -> Iterator[Arrangement | None]:
        if merged:
            yield self._split_at_random(merged)

    def _split_at_random(self, current: Arrangement, forced: bool = False) -> Arrangement | None:
        whole = self.fitting.expect(current.mixture)
        return self._best_split(current, whole, self._at_random(), forced)

    def _at_random(self) -> Mask:
        return (self.random.permutation(self.fitting.actors) % 2).astype(bool)

    def _by_pace(self, beliefs: Singles) -> Mask:
        """The actors that are busier than their clusters."""
        histories, seen = self.fitting, self.fitting.features
        events, seconds = np.bincount(seen.segment, seen.count, len(beliefs)), seen.exposure[:, 0]
        paces = np.einsum("s,sk->k", events, beliefs) / (
            np.einsum("s,sk->k", seconds, beliefs) + 1e-9
        )
        surplus = events - seconds * np.einsum("sk,k->s", beliefs, paces)
        totals: Floats = np.add.reduceat(surplus, histories.first[:-1])
        return totals > 0

    def _judge(self, arrangement: Arrangement) -> float:
        return self.held_out.expect(arrangement.mixture).log_likelihood

    def _loosened(self, mixture: Mixture) -> Mixture:
        """EM cannot revive a weight that is zero, so give each a little."""
        weights = mixture.weights.copy()
        weights[..., 1:] += 0.05 * self.fitting.vague().weights[..., 1:]
        return Mixture(weights, mixture.proportions)

    def _best_split(
        self, current: Arrangement, whole: Posterior, sides: Mask, forced: bool = False
    ) -> Arrangement | None:
        """Split every cluster at once, by `sides`; let EM pull the halves apart; keep the best."""
        histories, count = self.fitting, len(current.mixture)
        steps = 2 * STEPS if self.thorough else STEPS
        halves = histories.refine(self._halves(current.mixture, whole, sides), steps, patient=True)
        apart = histories.expect(halves)
        then, now = histories.earliest(apart.beliefs), histories.latest(apart.beliefs)
        best: tuple[float, Arrangement] | None = None
        for cluster in range(count):
            pair = sorted([cluster, cluster + count], key=lambda half: -then[half])
            if not forced and now[pair[0]] < 0.2 * then[pair[0]]:
                continue  # its actors changed together, which is drift
            share = float(np.clip(now[pair[1]] / (now[pair].sum() + 1e-9), 0.01, 0.99))
            split = current.split(cluster, halves.weights[pair], share)
            fit = self._refit_free_score(split, whole, apart, cluster, pair)
            if best is None or fit > best[0]:
                best = fit, split
        return best[1].fitted(histories, STEPS) if best else None

    def _halves(self, mixture: Mixture, whole: Posterior, sides: Mask) -> Mixture:
        histories = self.fitting
        side = np.repeat(sides, np.diff(histories.first))[:, None].astype(np.float32)
        beliefs = np.hstack([whole.beliefs * side, whole.beliefs * (1 - side)])
        weights = np.tile(self._loosened(mixture).weights, (2, 1, 1))
        return histories.maximise(weights, np.tile(whole.scores.rates, 2), beliefs)

    def _refit_free_score(
        self, split: Arrangement, whole: Posterior, apart: Posterior, cluster: int, pair: list[int]
    ) -> float:
        """The log-likelihood of one split, up to a constant, from likelihoods already at hand."""
        lead = (apart.scores.log_scale - whole.scores.log_scale).clip(-200, 200)
        halves = apart.scores.relative[:, pair] * np.exp(lead)[:, None] + 1e-200
        relative = np.hstack([whole.scores.relative, halves[:, 1:]])
        relative[:, cluster] = halves[:, 0]
        histories = self.fitting
        _, log_evidence = smooth(
            relative, histories.first, histories.stay, split.mixture.proportions
        )
        return float(log_evidence.sum())

    def _best_merge(self, current: Arrangement, forced: bool = False) -> Arrangement | None:
        """Merge the two clusters whose actors lose least by being scored as the other."""
        posterior = self.fitting.expect(current.mixture)
        logs = np.log(posterior.scores.relative + 1e-300)
        fit = np.einsum("sa,sb->ab", posterior.beliefs, logs)
        loss = fit.diagonal()[:, None] - fit
        seen = np.einsum("s,sk->k", np.diff(self.fitting.features.first), posterior.beliefs)
        members = self.fitting.latest(posterior.beliefs)
        # A cluster that the sample hardly holds cannot be judged by it, unless it is truly empty.
        empty = current.mixture.proportions * self.fitting.actors < 0.05
        judged = (seen > 100) | (members > 5) | (empty & (len(seen) == self.most)) | forced
        pairs = list(itertools.combinations(np.flatnonzero(judged).tolist(), 2))
        if not pairs:
            return None
        pair = min(pairs, key=lambda pair: min(loss[pair], loss[pair[::-1]]))
        apart = max(APART_AN_EVENT * self.fitting.events, APART_AN_ACTOR * self.fitting.actors)
        if min(loss[pair], loss[pair[::-1]]) > apart and not (forced or self.thorough):
            return None
        merged = current.merge(pair, self.fitting.exposure(posterior.beliefs))
        return merged.fitted(self.fitting, STEPS)
