"""Carries a review out on the live clusters."""

import copy

import numpy as np
from msgspec import Struct

from ommhp.engine.clusters.live import Clusters
from ommhp.engine.clusters.review import SETTLED, SPLITS, Review, descent
from ommhp.engine.exchange import ReviewedBeliefs, Standing
from ommhp.model.arrays import Floats
from ommhp.model.fitting import rule
from ommhp.model.fitting.batch import Mixture


class Succession(Struct, frozen=True, eq=False):
    shares: Floats
    """`[old cluster, new]`: where the actors went."""
    reviewed: ReviewedBeliefs


def rearrange(
    clusters: Clusters, proportions: Floats, review: Review, alarmed: bool
) -> Succession | None:
    """Change `clusters` as the review finds best. None if they are the same ones as before."""
    ids, was_cut, untouched = clusters.ids.copy(), bool(clusters.sides), copy.deepcopy(clusters)
    standing = Mixture(clusters.weights, proportions)
    before = review.everyone.labels(standing)
    afresh = min(clusters.stabilities(), default=1) < SETTLED
    present, place = clusters.join(proportions)
    mixture, place = _regroup(clusters, present, standing, place, review, alarmed)
    changed, mixture = mixture is not None, mixture or present
    if alarmed and not changed:  # a new cut would absorb the drift, which is yet to be told
        clusters.restore(untouched)
        return None
    mixture = finish(clusters, mixture, place, review, afresh)
    if not changed and was_cut == bool(clusters.sides):
        clusters.ids = ids
        return None
    shares, origins = descent(before, review.everyone.labels(mixture), len(ids), len(mixture))
    clusters.ids = [clusters.new_id() if origin is None else ids[origin] for origin in origins]
    beliefs = review.everyone.expect(mixture).beliefs[review.everyone.last]
    return Succession(shares, ReviewedBeliefs(review.sample.keys, beliefs))


def finish(
    clusters: Clusters, mixture: Mixture, cut: int | None, review: Review, afresh: bool
) -> Mixture:
    """Measure the clusters, and cut the one at the place `cut`, or else the largest, if it pays."""
    stability, adjoins = review.standing(mixture, afresh)
    clusters.standings = list(map(Standing, stability.tolist(), adjoins.tolist()))
    place = int(mixture.proportions.argmax()) if cut is None else cut
    if not (found := review.cut(mixture, place, least_gain=rule.SURE if cut is None else 0)):
        return mixture
    clusters.divide(place, found)
    split = mixture.split(place, clusters.weights[[place, -1]], found.share)
    return Mixture(clusters.weights, split.proportions)


def _regroup(
    clusters: Clusters, present: Mixture, standing: Mixture, cut: int | None, review: Review,
    alarmed: bool,
) -> tuple[Mixture | None, int | None]:  # fmt: skip
    """The new clusters, if any, and the place among them of the one that was `cut`."""
    before, sample = review.everyone.labels(present), review.sample
    found = review.choose(review.propose(present, SPLITS), present, standing)
    if found is not None:
        shares, _ = descent(before, review.everyone.labels(found), len(present), len(found))
        # A better fit that leaves the actors where they were is drift, to be told and not absorbed.
        # Short histories are the exception: online they were learned before their cluster showed.
        if np.array_equal(shares, np.eye(len(present))) and (alarmed or not sample.shallow):
            found = None
    lengthened = False
    while longer := review.lengthen(found or present):
        found, lengthened = longer, True
    if found is None:
        return None, cut
    shares, origins = descent(before, review.everyone.labels(found), len(present), len(found))
    whole = 1 / sample.fraction if sample.shallow or lengthened else None
    clusters.restart(found.weights, review.statistics(found), shares, origins, whole)
    heir = origins.index(cut) if cut is not None and cut in origins else None
    return Mixture(clusters.weights, found.proportions), heir
