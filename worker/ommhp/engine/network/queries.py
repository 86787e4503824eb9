"""What a network shows of its clusters and its nodes."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ommhp.engine.actors.queries import view_of
from ommhp.engine.clusters.publishing import describe
from ommhp.engine.columns.names import MISSING
from ommhp.engine.columns.texts import Texts
from ommhp.engine.network.block_set import BlockSet, share_of
from ommhp.engine.network.network import Network
from ommhp.engine.views import ActorView, ClusterView, ModelView
from ommhp.model.arrays import Floats, Ints
from ommhp.model.likelihood.forecast import forecast

_BATCH = 8192


def of_model(network: Network) -> ModelView:
    between, loops = network.block_sets
    shared = describe(between.as_model(network.model), np.ones(len(between.blocks)))
    pairs = _blocks(network, between) + (_blocks(network, loops) if loops.used else [])
    return replace(
        shared,
        clusters=pairs[: len(network.model.ids)],
        pairs=pairs,
        half_life=None if math.isinf(network.half_life) else network.half_life,
        switch_time=None if math.isinf(network.switch_time) else network.switch_time,
    )


def drift_scores(network: Network) -> dict[int, float]:
    """For each cluster, the greatest score among the blocks that it is part of."""
    scores = dict.fromkeys(network.model.ids, 0.0)
    for block_set in network.block_sets:
        for ends, detector in zip(block_set.blocks.ends, block_set.clusters.detectors, strict=True):
            scores |= {end: max(scores[end], detector.score) for end in ends if end is not None}
    return scores


def likeliest(network: Network) -> Iterator[tuple[str, int, float]]:
    for start in range(0, len(network.nodes), _BATCH):
        rows = np.arange(start, min(start + _BATCH, len(network.nodes)))
        beliefs = present_beliefs(network, rows)
        columns = beliefs.argmax(axis=1).tolist(), beliefs.max(axis=1).round(6).tolist()
        yield from zip(network.nodes.actors.ids(rows), *columns, strict=True)


def of_node(network: Network, node: str) -> ActorView | None:
    """Its rates and its next event are of all the events that it sends or receives."""
    name, model, actors = Texts.of([node]), network.model, network.nodes.actors
    rows = actors.names.find(name, name.hashes()).astype(np.int64)
    if rows[0] == MISSING:
        return None
    beliefs = present_beliefs(network, rows)[0]
    rates = sum((_rates(network, block_set, rows) for block_set in network.block_sets), np.zeros(1))
    ones = np.ones(rates.shape[2])
    ahead = forecast(ones, beliefs, rates, model.decays, model.calendar, network.until)
    return view_of(node, actors.rows.take(rows), beliefs, ahead, model, network.until)


def _blocks(network: Network, block_set: BlockSet) -> list[ClusterView]:
    views = describe(block_set.as_model(network.model), np.ones(len(block_set.blocks))).clusters
    return [
        replace(view, cluster=own, target_cluster=other, weight=share_of(network.members, own))
        for view, (own, other) in zip(views, block_set.blocks.ends, strict=True)
    ]


def present_beliefs(network: Network, rows: Ints) -> Floats:
    logs = network.priors(rows, np.zeros(len(rows)), np.zeros(1), 0.0)
    odds: Floats = np.exp(logs - logs.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


def _rates(network: Network, block_set: BlockSet, row: Ints) -> Floats:
    """`[cluster, target, feature]`: the node's rates now, were it in each cluster."""
    nodes, pairs, kind = network.nodes, block_set.pairs, block_set.blocks.kind
    weights, rates = block_set.weights[block_set.blocks.table], np.zeros(1)
    for side in range(1 if kind == "loops" else 2):
        theirs = np.flatnonzero(pairs.ends[: len(pairs), side] == row[0])
        partners = nodes.beliefs(pairs.ends[theirs, 1 - side].astype(np.int64))
        traces = pairs.faded(theirs, network.until, network.model.decays)
        totals = np.einsum("nl,nf->lf", partners, traces)
        others = (network.members - nodes.beliefs(row)[0]).clip(0)
        shares = {"directed": others, "undirected": others / 2, "loops": nodes.beliefs(row)[0]}
        totals[:, 0] = shares[kind]
        rates = rates + np.einsum("lkpf,lf->kpf" if side else "klpf,lf->kpf", weights, totals)
    return rates
