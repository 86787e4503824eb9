"""Each cluster's behaviour, in the terms that people ask about."""

import numpy as np
from msgspec import UNSET, Struct

from ommhp.engine.goodness import Goodness, Observed
from ommhp.engine.views import ClusterView, ModelView
from ommhp.model.arrays import Floats, Mask
from ommhp.outputs.sentences import long_run_rates

FEWEST_CAUSES = 5
"""With fewer recent events of a type in a cluster, what they lead to is mostly a guess."""
RAREST = 0.001
"""The same, as a share of the cluster's events, where there are none to count."""


class Habits(Struct, frozen=True, eq=False):
    """Rates are for one member, in events a second."""

    cluster: int
    share: float
    rates: Floats
    baseline: Floats
    causes: Floats
    """`[timescale, source]`: the rate of the events that excite; 0 where there are too few."""
    excitation: Floats
    partners: dict[int, float]
    """In a network, the share of its unprompted events that go to each cluster."""

    @property
    def known(self) -> Mask:
        """The source types whose effects can be told."""
        known: Mask = self.causes.sum(axis=0) > 0
        return known

    @property
    def effects(self) -> Floats:
        """`[timescale, source, target]`: the excitations that can be told."""
        effects: Floats = self.excitation * (self.causes > 0)[:, :, None]
        return effects

    @property
    def traffic(self) -> Floats:
        """`[source, target]`: the rate of the events that each link brings about."""
        traffic: Floats = (self.excitation * self.causes[:, :, None]).sum(axis=0)
        return traffic

    @property
    def mix(self) -> Floats:
        return self.rates / max(self.rates.sum(), 1e-300)


def habits_of(model: ModelView, goodness: Goodness | None, actors: int) -> list[Habits]:
    """Largest cluster first."""
    conduct = goodness.clusters if goodness else {}
    clusters = sorted(model.clusters, key=lambda view: -view.weight)
    if model.pairs is not UNSET:
        return [_of_nodes(view, model.pairs, actors) for view in clusters]
    return [_of_actors(view, conduct.get(view.cluster)) for view in clusters]


def _of_actors(view: ClusterView, conduct: Observed | None) -> Habits:
    """The rates that were seen, where there are enough events; else those the model implies."""
    baseline, excitation = np.array(view.baseline), np.array(view.excitation)
    if conduct is None or not conduct.seconds or sum(conduct.events) < FEWEST_CAUSES:
        rates = long_run_rates(baseline, excitation.sum(axis=0))[0]
        causes = _implied_causes(rates, len(excitation))
    else:
        rates, counted = np.array(conduct.events) / conduct.seconds, np.array(conduct.causes)
        causes = counted * (counted >= FEWEST_CAUSES) / conduct.seconds
    return Habits(view.cluster, view.weight, rates, baseline, causes, excitation, {})


def _of_nodes(view: ClusterView, pairs: list[ClusterView], actors: int) -> Habits:
    """A node's events are those it sends or, in an undirected network, those it takes part in."""
    blocks = _blocks_of(view.cluster, pairs)
    others = {p.cluster: max(p.weight * actors - (p.cluster == view.cluster), 0) for p in pairs}
    baselines = {
        other: np.array(block.baseline) * (1 if other is None else others[other])
        for other, block in blocks.items()
    }
    excitations = np.array([block.excitation for block in blocks.values()])
    branchings = zip(baselines.values(), excitations.sum(axis=1), strict=True)
    by_block = np.array([long_run_rates(*block)[0] for block in branchings])
    rates, starts = by_block.sum(axis=0), {other: baselines[other].sum() for other in others}
    excitation = np.einsum("bq,bdqp->dqp", by_block / np.maximum(rates, 1e-300), excitations)
    partners = {other: rate / max(sum(starts.values()), 1e-300) for other, rate in starts.items()}
    baseline, causes = (
        np.sum([*baselines.values()], axis=0),
        _implied_causes(rates, len(excitation)),
    )
    return Habits(view.cluster, view.weight, rates, baseline, causes, excitation, partners)


def _blocks_of(cluster: int, pairs: list[ClusterView]) -> dict[int | None, ClusterView]:
    """By the cluster at the other end. An undirected network lists each pair one way round."""
    blocks: dict[int | None, ClusterView] = {}
    for pair in pairs:
        if pair.cluster == cluster and pair.target_cluster is not UNSET:
            blocks[pair.target_cluster] = pair
        elif pair.target_cluster == cluster:
            blocks.setdefault(pair.cluster, pair)
    return blocks


def _implied_causes(rates: Floats, timescales: int) -> Floats:
    return np.tile(rates * (rates >= RAREST * rates.sum()), (timescales, 1))
