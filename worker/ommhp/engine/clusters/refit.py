"""Lets a refitted model take over from a provisional one, so that subscribers see one history."""

import numpy as np
from msgspec.structs import replace

from ommhp.engine.actors.shard import Shard
from ommhp.engine.clusters.learner import Learner
from ommhp.engine.messages import Cluster
from ommhp.model.arrays import Floats


def inherit(
    shard: Shard, learner: Learner, old_shard: Shard, old_learner: Learner, end: int
) -> list[Cluster]:
    """Take over the old clusters' ids and all that was published. Returns the ends of the rest."""
    names = old_shard.actors.names.texts
    rows = shard.actors.names.find(names, names.hashes())
    old_rows = old_shard.actors.rows.take(np.arange(len(rows)))
    overlap = np.einsum("ao,an->on", old_rows.beliefs, shard.actors.rows.beliefs[rows], dtype=float)
    clusters, old_ids = learner.clusters, old_learner.clusters.ids
    heirs, clusters.next_id = match(overlap), old_learner.clusters.next_id
    clusters.ids = [
        old_ids[heirs[place]] if place in heirs else clusters.new_id()
        for place in range(len(clusters.ids))
    ]
    learner.model = shard.model = replace(learner.model, ids=clusters.ids.copy())
    learner.publisher, shard.assigner = old_learner.publisher, old_shard.assigner
    shard.actors.rows.cluster[rows] = old_rows.cluster
    return [
        message
        for place, id in enumerate(old_ids)
        if id not in clusters.ids
        for message in learner.publisher.retire(id, clusters.ids[overlap[place].argmax()], end)
    ]


def match(overlap: Floats) -> dict[int, int]:
    """Pair new clusters with old ones, greatest overlap first."""
    matches: dict[int, int] = {}
    for flat in np.argsort(-overlap, axis=None, kind="stable").tolist():
        old, new = divmod(flat, overlap.shape[1])
        if new not in matches and old not in matches.values():
            matches[new] = old
    return matches
