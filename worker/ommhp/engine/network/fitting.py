"""Fits a network in batch: on the warm-up to start it, and later to escape a bad start."""

import logging
import math

import numpy as np
from msgspec.structs import replace

from ommhp.config.model import ModelConfig
from ommhp.engine import vocabulary
from ommhp.engine.actors.assigner import Assigner
from ommhp.engine.clusters.first_fit import EVENTS_A_SWITCH, WARMUPS_A_HALF_LIFE, timescales_of
from ommhp.engine.clusters.live import match
from ommhp.engine.columns.names import Names
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Message, MessageIds
from ommhp.engine.network.block_set import BlockSet
from ommhp.engine.network.links import Links, keys_of
from ommhp.engine.network.network import Network
from ommhp.engine.network.nodes import Nodes
from ommhp.engine.network.recent_links import RecentLinks
from ommhp.engine.network.subgraph import Subgraph, whole_of
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.warmup import Warmup
from ommhp.model.arrays import SECOND, Floats, microseconds
from ommhp.model.calendar import Calendar, find_outages
from ommhp.model.likelihood.features import Segments
from ommhp.model.network import batch
from ommhp.model.network.blocks import blocks_of
from ommhp.model.network.tempering import tempering_of
from ommhp.model.season.profile import CALENDARS, Season

log = logging.getLogger(__name__)

_SAMPLED_EVENTS = 50_000


def start_network(
    settings: ModelConfig, max_actors: int, delta: int, warmup: Warmup, old: Network | None,
    scorecard: Scorecard,
) -> Network:  # fmt: skip
    """Make the `auto` choices and fit the warm-up. What `old` has published still stands."""
    events, clusters = warmup.joined(), settings.cluster_range[1]
    types, nodes = vocabulary.first_types(settings, events.type), Nodes.none(clusters)
    codes, _ = vocabulary.encode(Names.of(types), events.type)
    links = nodes.enrol(events, codes, settings.directed, max_actors)
    calendar = _first_calendar(settings, links, warmup.until, delta)
    dated = replace(calendar, outages=find_outages(links.time))
    segments = _sampled_pairs(links, nodes, warmup.until)
    groups = np.zeros(len(segments.actor), np.int64)
    timescales = timescales_of(settings, segments, groups, dated, delta)
    blocks, decays = blocks_of(clusters, settings.directed), 1 / np.array(timescales)
    whole = whole_of(links, nodes, blocks, decays, len(types), dated, warmup.until)
    found = batch.fit(whole.graph)
    node_seconds = max(float(whole.graph.watched.sum()), 1e-3)
    starts = 2 * whole.graph.expected(found.beliefs, found.weights)  # each has two ends
    model = Model(
        layout=0,
        successions=[],
        ids=list(range(clusters)),
        types=types,
        timescales=timescales,
        weights=np.zeros(0),
        proportions=np.zeros(0),
        calendar=calendar,
        switch_time=EVENTS_A_SWITCH * node_seconds / max(starts, 1.0),
        sample_threshold=0,
        periods=0.0 if calendar.seasonal and not warmup.complete else math.inf,
        learns_decays=settings.estimator == "decay",
    )
    network = Network(
        settings=settings,
        max_actors=max_actors,
        model=model,
        types=Names.of(types),
        nodes=nodes,
        block_sets=list(map(BlockSet.start, blocks, whole.pairs, found.weights)),
        assigner=Assigner(MessageIds("a")),
        history=RecentLinks([links], len(links), len(links)),
        season=Season.zeros(calendar),
        auto_half_life=WARMUPS_A_HALF_LIFE * max(whole.graph.span, delta / SECOND),
        until=warmup.until,
    )
    _calibrate(network, whole, found)
    scorecard.score_warmup(found.bound, float(links.count.sum()))
    largest_first = np.tile(1 / np.arange(1, 1 + clusters), (len(nodes), 1))
    known = _inherit(network, old) if old else largest_first
    whole.book(_adopt(network, whole, found, known))
    return network


def review(network: Network, end: int) -> list[Message]:
    """Try fresh starts on the latest events, and change over to one that is clearly better."""
    history, nodes, model = network.history, network.nodes, network.model
    history.reviewed, links = history.seen, history.latest()
    if len(model.ids) == 1 or not len(links):
        return []
    whole = _whole(network, links)
    known = nodes.beliefs(whole.rows)
    found, fresh = batch.improve(whole.graph, known, seed=history.seen)
    _calibrate(network, whole, found)
    # Old events can favour clusters that their nodes have since left.
    latest = links[-(len(links) // 4 + 1) :]
    if not fresh or not batch.fits_better(_whole(network, latest).graph, found.beliefs, known):
        return []
    log.info("a fresh start replaced the clusters", extra={"events": history.seen})
    _adopt(network, whole, found, known)
    for block_set in network.block_sets:
        pairs, likeliest = block_set.pairs, nodes.actors.rows.beliefs.argmax(axis=1)
        pairs.block = block_set.blocks.table[tuple(likeliest[pairs.ends].T)].astype(np.int32)
        pairs.rebook(network.until, model.decays)
    return [*network.announce(end), *network.assign(whole.rows, end)]


def _whole(network: Network, links: Links) -> Subgraph:
    model, blocks = network.model, [block_set.blocks for block_set in network.block_sets]
    dated = replace(model.calendar, outages=find_outages(links.time))
    return whole_of(
        links, network.nodes, blocks, model.decays, len(model.types), dated, network.until
    )


def _adopt(network: Network, whole: Subgraph, found: batch.Fit, known: Floats) -> Floats:
    """Take over a fit, its clusters numbered to agree with the `known` beliefs where they can."""
    heirs = match(np.einsum("no,nk->ok", known, found.beliefs))
    order = np.argsort([heirs[cluster] for cluster in range(len(heirs))])
    beliefs = np.ascontiguousarray(found.beliefs[:, order])
    network.nodes.believe(whole.rows, beliefs)
    for block_set, weights in zip(network.block_sets, found.weights, strict=True):
        block_set.restart(block_set.blocks.reordered(weights, order))
    network.season = Season.zeros(network.model.calendar)
    network.collect(whole, beliefs, whole.graph.score(network.weights))
    for block_set in network.block_sets:
        if block_set.used:
            block_set.clusters.refer_to(block_set.learn(network.settings, keep=1.0))
    return beliefs


def _calibrate(network: Network, whole: Subgraph, found: batch.Fit) -> None:
    scores = whole.graph.score(found.weights)
    network.degree_correction = found.degree_correction
    network.tempering = tempering_of(whole.graph, found.beliefs, found.weights[0], scores[0].rates)


def _inherit(network: Network, old: Network) -> Floats:
    """Take over all that a provisional model has published, and return what it believed."""
    network.assigner = old.assigner
    for block_set, before in zip(network.block_sets, old.block_sets, strict=True):
        block_set.publisher = before.publisher
    rows = network.actors.inherit_assignments(old.actors)
    known = np.zeros((len(network.nodes), len(network.model.ids)))
    known[rows] = old.nodes.beliefs(np.arange(len(rows)))
    return known


def _first_calendar(settings: ModelConfig, links: Links, until: int, delta: int) -> Calendar:
    calendar = CALENDARS[settings.seasonality]
    if calendar.seasonal:
        season = Season.counted(calendar, links.time, links.time[:1], until)
        calendar = replace(calendar, profile=season.profile(calendar))
    return replace(calendar, bin_length=delta if settings.likelihood == "binned" else 0)


def _sampled_pairs(links: Links, nodes: Nodes, until: int) -> Segments:
    """Some pairs' events. Each pair starts early enough to stand for its share of the silent."""
    _, owners = np.unique(keys_of(links.ends), return_inverse=True)
    waits = np.sort(until - nodes.actors.rows.clock[: len(nodes)])[::-1] / SECOND
    each = float((waits * np.arange(len(waits))).sum()) / (owners.max() + 1)
    start = min(until - microseconds(min(each, 1e10)), int(links.time[0]) - 1)
    stride = -(-len(links) // _SAMPLED_EVENTS)
    kept = np.flatnonzero(owners % stride == 0)
    kept = kept[np.argsort(owners[kept], kind="stable")]
    first, links = np.append(0, np.bincount(owners[kept] // stride).cumsum()), links[kept]
    pairs = np.arange(len(first) - 1)
    spans = np.full(len(pairs), start), np.full(len(pairs), until)
    return Segments(pairs, *spans, first, links.time, links.type, links.count)
