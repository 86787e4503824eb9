"""Counts every actor's silence in every window, without visiting any.

Between its visits an actor's beliefs stand still and its traces only fade, so each cluster's
total of traces fades in closed form too. A visit first withdraws what these totals assumed of
the actor since its last one; what really happened is then added in its place.
"""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from ommhp.model.arrays import Floats, Ints, Singles
from ommhp.model.compiler import inline, kernel
from ommhp.model.evidence import fading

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
        return _tally(self.traces, self.members, -1.0, *astuple(actors))

    def include(self, actors: Absence) -> None:
        _tally(self.traces, self.members, 1.0, *astuple(actors))

    def admit(self, traces: Singles, beliefs: Singles, influence: Singles) -> Singles:
        """Put in actors that are up to date, and return their shares."""
        return _admit(self.traces, self.members, traces, beliefs, influence)


@inline
def _share(belief: np.float32, influence: np.float32) -> np.float32:
    return belief * influence if belief > LEAST_BELIEF else np.float32(0)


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
def _admit(
    totals: Floats, members: Floats, traces: Singles, beliefs: Singles, influence: Singles
) -> Singles:
    shares = np.empty_like(beliefs)
    for actor in range(len(beliefs)):
        for cluster in range(len(members)):
            members[cluster] += beliefs[actor, cluster]
            shares[actor, cluster] = _share(beliefs[actor, cluster], influence[actor])
            share = np.float64(shares[actor, cluster])
            if share > 0:
                totals[cluster, 0] += share
                for feature in range(1, traces.shape[1]):
                    totals[cluster, feature] += share * traces[actor, feature]
    return shares


@kernel
def _tally(
    totals: Floats,
    members: Floats,
    sign: float,
    traces: Singles,
    beliefs: Singles,
    influence: Singles,
    ages: Ints,
    elapsed: Floats,
    decays: Floats,
) -> Floats:
    width = traces.shape[1]
    types = (width - 1) // len(decays)
    then, now, left = np.zeros_like(totals), np.zeros_like(totals), np.ones(width)
    for actor in range(len(beliefs)):
        for timescale in range(len(decays)):
            share_left = fading(decays[timescale], ages[actor])
            for source in range(types):
                left[np.uint64(1 + timescale * types + source)] = share_left
        for cluster in range(len(members)):
            members[cluster] += sign * beliefs[actor, cluster]
            share = np.float64(_share(beliefs[actor, cluster], influence[actor]))
            if share > 0:
                now[cluster, 0] += share
                then[cluster, 0] += share * elapsed[actor]
                for feature in range(1, width):
                    then[cluster, feature] += share * traces[actor, feature]
                    now[cluster, feature] += share * traces[actor, feature] * left[feature]
    for cluster in range(len(totals)):
        for feature in range(width):
            totals[cluster, feature] += sign * now[cluster, feature]
        for feature in range(1, width):
            faded = then[cluster, feature] - now[cluster, feature]
            then[cluster, feature] = faded / decays[(feature - 1) // types]
    return then
