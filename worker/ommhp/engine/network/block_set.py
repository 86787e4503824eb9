"""One kind of tie: between two nodes, or from a node to itself.

The two kinds learn apart, because a rate for each pair and a rate for each node are of such
different sizes that neither is a prior for the other.
"""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.config.model import ModelConfig
from ommhp.engine.clusters.live import Clusters
from ommhp.engine.clusters.publishing import ClusterMessages
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Cluster, Drift, Message, MessageIds
from ommhp.engine.network.pairs import Pairs
from ommhp.model.arrays import Floats, Ints
from ommhp.model.change.drift import DriftDetector
from ommhp.model.estimators import ESTIMATORS
from ommhp.model.likelihood.statistics import Statistics
from ommhp.model.network.blocks import Blocks


class BlockSet(Struct, eq=False):
    """Its pairs play the part of actors, and its blocks that of clusters."""

    blocks: Blocks
    pairs: Pairs
    clusters: Clusters
    pending: Statistics
    publisher: ClusterMessages
    used: bool
    """Whether it has ever had an event."""
    sweep_from: int = 0

    @classmethod
    def start(cls, blocks: Blocks, pairs: Pairs, weights: Floats) -> Self:
        publisher = ClusterMessages(MessageIds(blocks.kind[0]))
        pending = Statistics.zeros(*weights.shape)
        return cls(blocks, pairs, Clusters.start(weights), pending, publisher, len(pairs) > 0)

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

    def restart_detectors(self, reference: Statistics) -> None:
        """Start the drift tests afresh."""
        self.clusters.detectors = [DriftDetector.start(weights) for weights in self.weights]
        for block, detector in enumerate(self.clusters.detectors):
            detector.refer_to(*_sums(reference, block))

    def find_drift(
        self, fresh: Statistics, least_change: float, model: Model, members: Floats, end: int
    ) -> list[Message]:
        """Nothing is drift while part of the season is still unseen."""
        messages: list[Message] = []
        for block, detector in enumerate([] if model.tentative else self.clusters.detectors):
            detector.add(*_sums(fresh, block), float(fresh.events[block].sum()))
            if not (alarm := detector.look(self.weights[block], least_change)):
                continue
            curvature = self.clusters.memory.curvature[block]
            if shifts := detector.explain(*alarm, curvature, least_change):
                drift = self.publisher.drift(
                    self.as_model(model), block, detector.score, shifts, end
                )
                self.clusters.follow(block, shifts, detector.exposure(*alarm))
                messages += [self._named(drift), *self._announce(model, members, [block], end)]
        return messages

    def announce(self, model: Model, members: Floats, end: int) -> list[Cluster]:
        """Publish the blocks that are new, or have changed enough since they were published."""
        if self.blocks.kind == "loops" and not self.used:
            return []
        exposure = self.clusters.memory.exposure
        outdated = self.publisher.outdated(self.as_model(model), self._sizes(members), exposure)
        layouts = [
            (published.message.types, published.message.timescales)
            for published in self.publisher.published.values()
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
        for published in self.publisher.announce(
            self.as_model(model), self._sizes(members), which, end
        ):
            source, target = self.blocks.ends[published.cluster]
            messages.append(
                replace(
                    published,
                    change=published.change if source == target else "updated",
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
