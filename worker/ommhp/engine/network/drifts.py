"""The drift test in a network, where pairs take the place of actors, and blocks of clusters."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats
from ommhp.engine.clusters.drifts import drift_message, follow, parameter_changes
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Message
from ommhp.engine.network.block_set import BlockSet
from ommhp.engine.network.links import Links
from ommhp.engine.network.nodes import Nodes
from ommhp.model.change.counts import Tally
from ommhp.model.change.drift import DriftWatch
from ommhp.model.change.findings import Finding
from ommhp.model.outages import Spans

_BITS = 24


class NetworkWatch(Struct, eq=False):
    watch: DriftWatch = field(default_factory=DriftWatch)
    pending: list[Tally] = field(default_factory=list)

    def count(
        self, links: Links, nodes: Nodes, block_sets: list[BlockSet], model: Model, outages: Spans
    ) -> None:
        """Count each link in the block of its ends' likeliest clusters, once it is applied."""
        for block_set, own in zip(block_sets, links.split(), strict=True):
            if len(own) and model.block_length:
                likeliest = nodes.actors.rows.beliefs[own.ends].argmax(axis=2)
                blocks = np.array(_ids(block_set, model))[block_set.blocks.table[*likeliest.T]]
                keys = nodes.actors.names.texts[own.ends[:, 0].astype(np.int64)].hashes()
                self.pending.append(block_set.pairs.tally(own, blocks, keys, model, outages))

    def take_in(self, block_sets: list[BlockSet], model: Model, unknown: dict[str, int]) -> None:
        ids = [id for own in block_sets if own.used for id in _ids(own, model)]
        self.watch.add(self.pending, ids, len(model.types), unknown)
        self.pending = []

    def look(
        self, complete: int, block_sets: list[BlockSet], model: Model, members: Floats,
        least_change: float, end: int,
    ) -> list[Message]:  # fmt: skip
        """Test the blocks up to the time `complete`, and tell and follow what has changed."""
        used = [own for own in block_sets if own.used]
        together = np.outer(members, members) / max(members.sum(), 1)
        sizes = [own.blocks.exposure(together, members) for own in used]
        findings = self.watch.look(complete, model.calendar, np.concatenate(sizes), least_change)
        return [
            message
            for finding in findings
            for message in _tell(finding, used, model, members, least_change, end)
        ]

    def scores(self, clusters: list[int]) -> dict[int, float]:
        """For each cluster, the greatest score among the blocks that it is part of."""
        scores = dict.fromkeys(clusters, 0.0)
        for id, score in self.watch.scores.items():
            for end in {id >> _BITS, id % (1 << _BITS) - 1} & scores.keys():
                scores[end] = max(scores[end], score)
        return scores


def _ids(block_set: BlockSet, model: Model) -> list[int]:
    """Number each block by the ids of its two clusters."""
    named = block_set.blocks.named(model.ids)
    return [source << _BITS | (0 if target is None else target + 1) for source, target in named]


def _tell(
    finding: Finding, block_sets: list[BlockSet], model: Model, members: Floats,
    least_change: float, end: int,
) -> list[Message]:  # fmt: skip
    home = next(own for own in block_sets if finding.cluster in _ids(own, model))
    block = _ids(home, model).index(finding.cluster)
    source, target = home.blocks.named(model.ids)[block]
    changes = parameter_changes(finding, home.clusters, block, model, least_change)
    drift = drift_message(finding, changes, model, home.publisher.message_ids, end)
    messages: list[Message] = [replace(drift, cluster=source, target_cluster=target)]
    for own in block_sets if finding.everyone else [home]:
        blocks = list(range(len(own.blocks))) if finding.everyone else [block]
        follow(finding, own.clusters, blocks)
        messages += own.announce_blocks(model, members, blocks, end)
    return messages
