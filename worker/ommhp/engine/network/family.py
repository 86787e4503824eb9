"""One kind of tie: between two nodes, or from a node to itself.

The two kinds learn apart, because a rate for each pair and a rate for each node are of such
different sizes that neither is a prior for the other.
"""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.config.model import ModelConfig
from ommhp.engine.clusters import Clusters
from ommhp.engine.exchange import Model
from ommhp.engine.herald import Herald
from ommhp.engine.messages import Cluster, Drift, Message, Stamper
from ommhp.engine.network.pairs import Pairs
from ommhp.model.arrays import Floats, Ints
from ommhp.model.drift import Watch
from ommhp.model.estimators import ESTIMATORS
from ommhp.model.network.blocks import Blocks
from ommhp.model.statistics import Statistics


class Family(Struct, eq=False):
    """Its pairs play the part of actors, and its blocks that of clusters."""

    blocks: Blocks
    pairs: Pairs
    clusters: Clusters
    pending: Statistics
    herald: Herald
    used: bool
    """Whether it has ever had an event."""
    sweep_from: int = 0

    @classmethod
    def start(cls, blocks: Blocks, pairs: Pairs, weights: Floats) -> Self:
        herald = Herald(Stamper(blocks.kind[0]))
        pending = Statistics.zeros(*weights.shape)
        return cls(blocks, pairs, Clusters.start(weights), pending, herald, len(pairs) > 0)

    @property
    def weights(self) -> Floats:
        return self.clusters.weights

    def sweep(self, count: int) -> Ints:
        """The rows of the next few pairs in turn."""
        size = len(self.pairs)
        rows = np.arange(self.sweep_from, self.sweep_from + min(count, size)) % max(size, 1)
        self.sweep_from = (self.sweep_from + len(rows)) % max(size, 1)
        return rows

    def restart(self, weights: Floats) -> None:
        """Forget all that the blocks have learned."""
        self.clusters, self.pending = Clusters.start(weights), Statistics.zeros(*weights.shape)

    def learn(self, settings: ModelConfig, keep: float) -> Statistics:
        """The M-step, with a share `keep` of what is remembered. Returns what it learned from."""
        clusters, fresh = self.clusters, self.pending
        self.pending = Statistics.zeros(*self.weights.shape)
        clusters.memory.fade(keep)
        clusters.weights = ESTIMATORS[settings.estimator](self.weights, clusters.memory, fresh)
        clusters.memory.steps += 1
        return fresh

    def rewatch(self, reference: Statistics) -> None:
        """Start the drift tests afresh."""
        self.clusters.watches = [Watch.start(weights) for weights in self.weights]
        for block, watch in enumerate(self.clusters.watches):
            watch.refer_to(*_sums(reference, block))

    def find_drift(
        self, fresh: Statistics, least_change: float, model: Model, members: Floats, end: int
    ) -> list[Message]:
        """Nothing is drift while part of the season is still unseen."""
        messages: list[Message] = []
        for block, watch in enumerate([] if model.tentative else self.clusters.watches):
            watch.add(*_sums(fresh, block), float(fresh.events[block].sum()))
            if not (alarm := watch.look(self.weights[block], least_change)):
                continue
            curvature = self.clusters.memory.curvature[block]
            if shifts := watch.explain(*alarm, curvature, least_change):
                drift = self.herald.drift(self.as_model(model), block, watch.score, shifts, end)
                self.clusters.follow(block, shifts, watch.exposure(*alarm))
                messages += [self._named(drift), *self._announce(model, members, [block], end)]
        return messages

    def announce(self, model: Model, members: Floats, end: int) -> list[Cluster]:
        """Publish the blocks that are new, or have changed enough since they were published."""
        if self.blocks.kind == "loops" and not self.used:
            return []
        exposure = self.clusters.memory.exposure
        outdated = self.herald.outdated(self.as_model(model), self._sizes(members), exposure)
        layouts = [
            (told.message.types, told.message.timescales) for told in self.herald.told.values()
        ]
        if any(layout != (model.types, model.timescales) for layout in layouts):
            outdated = self.clusters.ids
        return self._announce(model, members, outdated, end)

    def widen(self, timescales: int, rates: list[float]) -> None:
        kept = self.clusters.widen(timescales, rates)
        self.pairs.widen(kept, self.weights.shape[2])
        self.pending = Statistics.zeros(*self.weights.shape)

    def as_model(self, model: Model) -> Model:
        """The network's `model`, with the blocks for clusters."""
        even = np.full(len(self.blocks), 1 / len(self.blocks))
        return replace(model, ids=self.clusters.ids, weights=self.weights, proportions=even)

    def _sizes(self, members: Floats) -> Floats:
        """A change in a cluster's size is told with the block within it alone."""
        return np.array([members[k] if k == other else 0.0 for k, other in self.blocks.ends])

    def _announce(self, model: Model, members: Floats, which: list[int], end: int) -> list[Cluster]:
        """Only the block within a cluster is ever `born`, so each cluster is born once."""
        messages = []
        for told in self.herald.announce(self.as_model(model), self._sizes(members), which, end):
            source, target = self.blocks.ends[told.cluster]
            messages.append(
                replace(
                    told,
                    change=told.change if source == target else "updated",
                    cluster=source,
                    target_cluster=target,
                    weight=share_of(members, source),
                    actors=round(members[source]),
                )
            )
        return messages

    def _named(self, drift: Drift) -> Drift:
        source, target = self.blocks.ends[drift.cluster]
        return replace(drift, cluster=source, target_cluster=target)


def share_of(members: Floats, cluster: int) -> float:
    return round(float(members[cluster] / max(members.sum(), 1e-9)), 7)


def _sums(statistics: Statistics, block: int) -> tuple[Floats, Floats, Floats]:
    return statistics.pull[block], statistics.curvature[block], statistics.exposure[block]
