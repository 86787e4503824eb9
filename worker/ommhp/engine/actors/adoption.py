"""Carries a shard's actors over to a new model, whose clusters, types or timescales may differ."""

import numpy as np

from ommhp.arrays.names import Names
from ommhp.engine.actors.absorbing import recount
from ommhp.engine.actors.shard import Shard
from ommhp.engine.actors.silences import count_unvisited
from ommhp.engine.exchange import Model, Summary
from ommhp.engine.messages import Assignment


def adopt(shard: Shard, model: Model, end: int) -> list[Assignment]:
    """Score with `model` from now on, and begin to move the actors of any cluster that it lacks."""
    old, shard.model = shard.model, model
    if (model.layout, model.weights.shape) == (old.layout, old.weights.shape):
        return []
    pending, shard.summary = shard.summary, Summary.empty(model)
    shard.summary.add(pending)
    shard.types = Names.of(model.types)
    table, shares = shard.actors.rows, model.shares_since(old.layout, old.ids)
    table.beliefs = np.einsum("ao,on->an", table.beliefs, shares.astype(np.float32))
    shard.actors.fit_habits(model.tree)
    if model.reviewed is not None:
        shard.assigner.regroup(shard.actors)
        model.reviewed.overrule(table.beliefs, table.habits, shard.actors.names.texts.hashes())
    if model.tree:
        model.tree.divide(table.beliefs, table.habits)
    shard.actors.fit_types(len(old.timescales), len(model.types))
    for known in range(len(old.timescales), len(model.timescales)):
        shard.actors.lengthen(model.decays[:known], model.timescales[known], model.age)
    recount(shard)
    count_unvisited(shard)
    if shard.profiler and (model.ids != old.ids or model.reviewed is not None):
        shard.profiler.rehome(shard.actors)
    return shard.reassign(end)
