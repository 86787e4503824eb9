"""Fits the blocks to a stretch of a network, by variational EM from several starts."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.model.arrays import Floats
from ommhp.model.fitting.batch import Histories, proportions_of
from ommhp.model.fitting.prior import Prior
from ommhp.model.likelihood.scores import Scores
from ommhp.model.likelihood.statistics import add_exposure, pull_of
from ommhp.model.network.degree import DegreeCorrection, Degrees
from ommhp.model.network.graph import BeliefTotals, Graph
from ommhp.model.network.starts import guesses
from ommhp.model.weights import MIN_BASELINE

TRIAL_STEPS = 6
"""The EM steps after which the starts are compared."""
STEPS = 15
LARGE = 5e6
"""Past this many events times blocks, fewer steps are taken: the worker waits for the fit."""
SURE, WORTHWHILE = 20.0, 0.5
"""Clusters in use are given up for a gain of so many nats, and so many more for each node."""


class Fit(Struct, frozen=True, eq=False):
    beliefs: Floats
    weights: list[Floats]
    bound: float = -np.inf
    """The evidence lower bound."""
    degree_correction: DegreeCorrection = DegreeCorrection()


def fit(graph: Graph, seed: int = 0) -> Fit:
    return _refine(graph, _best_start(graph, _pooled(graph), seed), STEPS)


def improve(graph: Graph, beliefs: Floats, seed: int) -> tuple[Fit, bool]:
    """The fit that the `beliefs` lead to; or, with True, a clearly better fresh one."""
    pooled = _pooled(graph)
    standing, rival = _trial(graph, pooled, beliefs), _best_start(graph, pooled, seed)
    margin = SURE + WORTHWHILE * len(beliefs)
    if rival.bound < standing.bound + margin:
        return standing, False
    standing, rival = _refine(graph, standing, STEPS), _refine(graph, rival, STEPS)
    return (rival, True) if rival.bound > standing.bound + margin else (standing, False)


def fits_better(graph: Graph, rival: Floats, standing: Floats) -> bool:
    """Whether the `rival` beliefs, as they are, explain the graph better."""
    pooled = _pooled(graph)
    bounds = [
        _refine(graph, _taught(graph, pooled, own, STEPS), 0).bound for own in (rival, standing)
    ]
    return bounds[0] > bounds[1] + SURE


def _best_start(graph: Graph, pooled: list[Floats], seed: int) -> Fit:
    one_hot = np.eye(len(graph.rest.members))
    starts = guesses(graph, pooled, np.random.default_rng(seed))
    trials = (_trial(graph, pooled, one_hot[labels]) for labels in starts)
    return max(trials, key=lambda trial: trial.bound)


def _pooled(graph: Graph) -> list[Floats]:
    """The weights of one cluster that holds every node."""
    edges = [replace(part, blocks=replace(part.blocks, clusters=1)) for part in graph.edges]
    graph = replace(graph, edges=edges, rest=BeliefTotals.of(np.zeros((0, 1))))
    everyone, weights = np.ones((len(graph.watched), 1)), []
    for part, seconds in zip(edges, graph.exposures(everyone), strict=True):
        vague = Histories.of(part.features, np.zeros(1, np.int64), np.inf).vague().weights
        vague[..., 0] = (part.features.count.sum() + 0.01) / vague.shape[1] / max(seconds[0], 1e-6)
        weights.append(vague)
    for _ in range(STEPS):
        weights = _maximise(graph, everyone, weights, graph.score(weights))
    return weights


def _trial(graph: Graph, pooled: list[Floats], beliefs: Floats) -> Fit:
    """The blocks learn from the guess before the nodes may leave it."""
    return _refine(graph, _taught(graph, pooled, beliefs, 2), TRIAL_STEPS)


def _taught(graph: Graph, pooled: list[Floats], beliefs: Floats, steps: int) -> Fit:
    weights = [
        np.repeat(own, len(part.blocks), axis=0)
        for part, own in zip(graph.edges, pooled, strict=True)
    ]
    for _ in range(_affordable(graph, steps)):
        weights = _maximise(graph, beliefs, weights, graph.score(weights))
    return Fit(beliefs, weights)


def _refine(graph: Graph, start: Fit, steps: int) -> Fit:
    beliefs, weights = start.beliefs, start.weights
    for _ in range(_affordable(graph, steps)):
        scores = graph.score(weights)
        priors = np.log(proportions_of(beliefs.sum(axis=0)))
        degrees = _degrees(graph, beliefs, weights, scores)
        beliefs = graph.infer(beliefs, priors + degrees.correction(), weights, scores)
        weights = _maximise(graph, beliefs, weights, scores)
    scores = graph.score(weights)
    degrees = _degrees(graph, beliefs, weights, scores)
    surprise = float((beliefs * np.log(beliefs / proportions_of(beliefs.sum(axis=0)))).sum())
    bound = graph.log_likelihood(beliefs, weights, scores) + degrees.gain - surprise
    return Fit(beliefs, weights, bound, degrees.degree_correction)


def _affordable(graph: Graph, steps: int) -> int:
    work = sum(len(edges.features.time) * len(edges.blocks) for edges in graph.edges)
    return max(int(steps * LARGE / max(work, LARGE)), -(-steps // 6))


def _degrees(graph: Graph, beliefs: Floats, weights: list[Floats], scores: list[Scores]) -> Degrees:
    expected = graph.rates(weights).expected(graph.company(beliefs), graph.watched)
    return Degrees.fitted(graph.unprompted(beliefs, weights, scores).sum(axis=0), expected, beliefs)


def _maximise(
    graph: Graph, beliefs: Floats, weights: list[Floats], scores: list[Scores]
) -> list[Floats]:
    fitted = []
    parts = zip(graph.edges, weights, scores, graph.silences(beliefs), strict=True)
    for edges, own, scored, seconds in parts:
        shares, exposure = edges.shares(beliefs), np.zeros_like(own[:, 0])
        add_exposure(exposure, edges.features.exposure, shares)
        exposure[:, 0] += seconds
        explained = own * pull_of(edges.features, scored.rates, shares)
        prior = Prior.pooled(explained.sum(axis=0), exposure.sum(axis=0))
        own = (explained + prior.cushioned(exposure[:, None])) / (
            exposure[:, None] + prior.exposure
        )
        own[..., 0] = own[..., 0].clip(MIN_BASELINE)
        fitted.append(own * (own >= MIN_BASELINE))
    return fitted
