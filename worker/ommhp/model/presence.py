"""Counts every actor's silence in every window, without visiting any.

Between its visits an actor's beliefs stand still and its traces only fade, so each cluster's
total of traces fades in closed form too. A visit first withdraws what these totals assumed of
the actor since its last one; what really happened is then added in its place.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Ints, Singles
from ommhp.model.compiler import kernel
from ommhp.model.evidence import fading, kept_after
from ommhp.model.statistics import add_exposure

LEAST_BELIEF = 1e-3
"""A cluster that is less likely than this learns nothing from an actor."""


class Absence(Struct, frozen=True, eq=False):
    """Actors as they were at their last visits, `ages` microseconds ago."""

    traces: Singles
    beliefs: Singles
    influence: Singles
    ages: Ints
    elapsed: Floats
    """The same spans on the baseline's clock."""
    decays: Floats


class Presence(Struct, eq=False):
    """An actor's *share* in a cluster is its belief times its influence."""

    traces: Floats
    """`Σ share·x` over all actors, as of now: `[cluster, feature]`, with 1 for `x[0]`."""
    members: Floats
    """`Σ belief` over all actors."""

    @classmethod
    def zeros(cls, clusters: int, width: int) -> Self:
        return cls(np.zeros((clusters, width)), np.zeros(clusters))

    def pass_time(self, decays: Floats, microseconds: int, elapsed: float) -> Floats:
        """Let everyone be silent, `elapsed` on the baseline's clock, and return their exposure."""
        return _pass_time(self.traces, decays, microseconds, elapsed)

    def withdraw(self, actors: Absence) -> Floats:
        """Take actors out, and return the exposure counted for them since their last visits."""
        return self._count(actors, -1)

    def include(self, actors: Absence) -> None:
        self._count(actors, +1)

    def admit(self, traces: Singles, beliefs: Singles, influence: Singles) -> Singles:
        """Put in actors that are up to date, and return their shares."""
        shares = _shares(beliefs, influence, self.members, +1)
        traces[:, 0] = 1
        add_exposure(self.traces, traces, shares)
        return shares

    def _count(self, actors: Absence, sign: int) -> Floats:
        shares = _shares(actors.beliefs, actors.influence, self.members, sign)
        now, exposure = np.zeros_like(self.traces), np.zeros_like(self.traces)
        kept = kept_after(actors.ages / SECOND, actors.decays)
        _sum_faded(now, exposure, actors.traces, shares, kept, actors.elapsed, actors.decays)
        self.traces += sign * now
        return exposure


@kernel
def _pass_time(totals: Floats, decays: Floats, microseconds: int, elapsed: float) -> Floats:
    clusters, width = totals.shape
    exposure = np.empty_like(totals)
    for feature in range(1, width):
        decay = decays[(feature - 1) // ((width - 1) // len(decays))]
        gone = 1 - fading(decay, microseconds)
        for cluster in range(clusters):
            exposure[cluster, feature] = totals[cluster, feature] * gone / decay
            totals[cluster, feature] *= 1 - gone
    for cluster in range(clusters):
        exposure[cluster, 0] = totals[cluster, 0] * elapsed
    return exposure


@kernel
def _shares(beliefs: Singles, influence: Singles, members: Floats, sign: int) -> Singles:
    """Each actor's shares. On the way, its beliefs are added to `members` or taken from them."""
    shares = np.empty_like(beliefs)
    for cluster in range(len(members)):
        total = 0.0
        for actor in range(len(beliefs)):
            belief = beliefs[actor, cluster]
            total += belief
            shares[actor, cluster] = belief * influence[actor] * np.float32(belief > LEAST_BELIEF)
        members[cluster] += sign * total
    return shares


@kernel
def _sum_faded(
    now: Floats,
    exposure: Floats,
    traces: Singles,
    shares: Singles,
    kept: Floats,
    elapsed: Floats,
    decays: Floats,
) -> None:
    """Sum what is left of the traces, `kept[timescale, actor]`, and the exposure since."""
    actors, width = traces.shape
    types = (width - 1) // len(decays)
    both, sums = np.empty((actors, 2, width), np.float32), np.zeros((len(now), 2 * width))
    for actor in range(actors):
        both[actor, 0, 0], both[actor, 1, 0] = 1, elapsed[actor]
        for timescale in range(len(decays)):
            left = np.float32(kept[timescale, actor] * (kept[timescale, actor] > 1e-15))
            spent = np.float32((1 - kept[timescale, actor]) / decays[timescale])
            for source in range(types):
                feature = np.uint64(1 + timescale * types + source)
                both[actor, 0, feature] = traces[actor, feature] * left
                both[actor, 1, feature] = traces[actor, feature] * spent
    add_exposure(sums, both.reshape(actors, 2 * width), shares)
    for cluster in range(len(now)):
        for place in range(width):
            now[cluster, place] = sums[cluster, place]
            exposure[cluster, place] = sums[cluster, width + place]
