"""Fits a network in batch on the warm-up, to start it."""

import math

import numpy as np
from msgspec.structs import replace

from ommhp.arrays import Floats
from ommhp.arrays.names import Names
from ommhp.config.model import ModelConfig
from ommhp.engine import vocabulary
from ommhp.engine.actors.assigner import Assigner
from ommhp.engine.actors.expiry import Expiry
from ommhp.engine.clusters.first_fit import EVENTS_A_SWITCH, WARMUPS_A_HALF_LIFE, timescales_of
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Cluster, MessageIds
from ommhp.engine.network.block_set import BlockSet
from ommhp.engine.network.links import Links, keys_of
from ommhp.engine.network.network import Network
from ommhp.engine.network.nodes import Nodes
from ommhp.engine.network.rearranging import adopt, appraise
from ommhp.engine.network.recent_links import RecentLinks
from ommhp.engine.network.subgraph import whole_of
from ommhp.engine.network.uploads import Uploads
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.warmup import Warmup
from ommhp.instants import SECOND, microseconds
from ommhp.model.calendar import Calendar
from ommhp.model.change.drift import DriftWatch
from ommhp.model.fitting.selection import grow
from ommhp.model.likelihood.features import Segments
from ommhp.model.network import batch
from ommhp.model.network.blocks import blocks_of
from ommhp.model.network.graph import Graph
from ommhp.model.network.search import NetworkSearch
from ommhp.model.outages import OutageDetector, find_outages
from ommhp.model.season.profile import Season
from ommhp.model.season.swing import RateSwing
from ommhp.model.season.watch import RhythmWatch, first_calendar, half_hours

_SAMPLED_EVENTS = 50_000


def start_network(
    settings: ModelConfig, max_actors: int, delta: int, warmup: Warmup, old: Network | None,
    scorecard: Scorecard, first_id: int = 0,
) -> tuple[Network, list[Cluster]]:  # fmt: skip
    """Make the `auto` choices and fit the warm-up.

    What `old` has published still stands, apart from the clusters whose ends are returned.
    """
    events, clusters = warmup.joined(), settings.cluster_range[0]
    types, nodes = vocabulary.first_types(settings, events.type), Nodes.none(clusters)
    codes, _ = vocabulary.encode(Names.of(types), events.type)
    expiry, outages = Expiry(), find_outages(events.time)
    links = nodes.enrol(events, codes, settings.directed, max_actors, expiry, outages)
    calendar = _first_calendar(settings, links, warmup, delta)
    dated = replace(calendar, outages=outages)
    segments = _sampled_pairs(links, nodes, warmup.until)
    groups = np.zeros(len(segments.actor), np.int64)
    timescales = timescales_of(settings, segments, groups, dated, delta)
    blocks, decays = blocks_of(clusters, settings.directed), 1 / np.array(timescales)
    whole = whole_of(links, nodes, blocks, decays, len(types), dated, warmup.until)
    search = NetworkSearch.of(whole.graph, settings.cluster_range, seed=0)
    found = _fit(whole.graph, search)
    whole = whole.resized(len(found))
    node_seconds = max(float(whole.graph.watched.sum()), 1e-3)
    starts = 2 * whole.graph.expected(found.beliefs, found.weights)  # each has two ends
    model = Model(
        layout=0,
        successions=[],
        ids=list(range(first_id, first_id + clusters)),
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
        block_sets=[
            BlockSet.start(*kind, len(types)) for kind in zip(blocks, whole.pairs, strict=True)
        ],
        next_id=first_id + clusters,
        assigner=Assigner(MessageIds("a")),
        history=RecentLinks([links], len(links), len(links)),
        season=Season.zeros(calendar),
        auto_half_life=WARMUPS_A_HALF_LIFE * max(whole.graph.span, delta / SECOND),
        until=warmup.until,
        outages=outages,
        outage_detector=OutageDetector(began=warmup.start, seen=len(links)),
        expiry=expiry,
        rhythm=RhythmWatch(swing=RateSwing.since(warmup.start)),
    )
    if warmup.delay:
        network.uploads = Uploads(warmup.delay, warmup.until)
        network.uploads.expect(warmup.until)
    if settings.seasonality == "auto":
        network.rhythm.add(half_hours(events.time, events.count), warmup.until)
    scorecard.score_warmup(found.bound, float(links.count.sum()))
    known = _inherit(network, old) if old else np.zeros((len(nodes), clusters))
    endings = adopt(network, whole, found, known, warmup.end)
    network.drifts.watch = DriftWatch.start(
        len(links), warmup.start, warmup.until, timescales, network.weights[0]
    )
    network.model = network.model.watched_by(network.drifts.watch)
    network.drifts.count(links, nodes, network.block_sets, network.model, outages)
    network.drifts.take_in(network.block_sets, network.model, {})
    if old:
        network.drifts.watch.take_over(old.drifts.watch, old.model.types, types)
    appraise(network, search, search.refit(nodes.beliefs(whole.rows)))
    return network, endings


def _fit(graph: Graph, search: NetworkSearch) -> batch.Fit:
    """A number that is given needs no held-out half, so its starts see every pair."""
    if search.fewest == search.most:
        return batch.fit(graph)
    best = grow(search, search.refit(np.ones((len(graph.watched), 1))))
    return batch.refine(graph.resized(len(best)), best, batch.STEPS)


def _inherit(network: Network, old: Network) -> Floats:
    """Take over all that a provisional model has published, and return what it believed."""
    network.assigner, network.next_id = old.assigner, old.next_id
    network.model = replace(network.model, ids=old.model.ids)
    for block_set, before in zip(network.block_sets, old.block_sets, strict=True):
        block_set.publisher, block_set.blocks = before.publisher, before.blocks
        block_set.clusters = before.clusters
    rows = network.actors.inherit_assignments(old.actors)
    known = np.zeros((len(network.nodes), len(network.model.ids)))
    known[rows] = old.nodes.beliefs(np.arange(len(rows)))
    return known


def _first_calendar(settings: ModelConfig, links: Links, warmup: Warmup, delta: int) -> Calendar:
    calendar = first_calendar(settings.seasonality, warmup.zone, links.time, links.count)
    if calendar.seasonal:
        season = Season.counted(calendar, links.time, links.time[:1], warmup.until)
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
