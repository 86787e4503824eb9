"""Sets each cluster against the rest, and picks the types and transitions that tell it apart.

A trait is weighed by how much one event tells of it: against the rest together, and against the
one cluster that is most alike in it, so that two neighbours do not get the same words.
"""

import math
from collections.abc import Callable, Iterable
from itertools import compress
from typing import TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.engine.behaviour import Behaviour, Figures, Flow, Following, Transition
from ommhp.engine.descriptions.bins import BINS, Histogram
from ommhp.engine.descriptions.counts import ITSELF, PAIR, GroupCounts, MemberCounts
from ommhp.engine.descriptions.paths import commonest_paths
from ommhp.engine.messages import rfc3339

FEWEST_TRANSITIONS = 20
"""With fewer sampled events after a type, what follows it is not told."""
FAINTEST = 0.002
"""The least that a trait must tell, in nats an event, to set a cluster apart."""
USUAL = 0.1
"""The least share of what follows a type that a description calls a habit."""
TOLD = 2
"""The most types, and transitions, that a description names."""
LISTED = 12
"""The most transitions in a cluster's figures."""

Trait = TypeVar("Trait")
Delayed = TypeVar("Delayed", Flow, Following)
Pair = tuple[str, str]
_NEVER = Following(0.0, None)


class Portrayal(Struct, frozen=True):
    """A cluster's figures, and those of them that are worth words."""

    behaviour: Behaviour
    types: list[str]
    transitions: list[Transition]


class _Group:
    """Counts as figures. Events that are not `timed`, but binned, have no transitions."""

    def __init__(self, counts: GroupCounts, types: list[str], timed: bool) -> None:
        transitions = counts.transitions if timed else Histogram()
        mix = sorted(counts.types.shares().items(), key=lambda pair: -pair[1])
        gap = Histogram.dense(transitions.cells % BINS, transitions.weights).median()
        self.figures = Figures(
            actors=counts.actors,
            events=counts.events,
            rate=_rounded(counts.events / counts.watched) if counts.watched > 0 else 0.0,
            typical_events=counts.by_events.median() or 0.0,
            stay=_rounded(counts.by_stay.median() or 0.0),
            gap=gap and _rounded(gap),
            types={types[kind]: round(share, 4) for kind, share in mix},
        )
        enough = counts.sources.cells[counts.sources.weights >= FEWEST_TRANSITIONS].tolist()
        self.known = {types[source] for source in enough}
        numbers, weights, delays = transitions.medians()
        sources, targets = np.divmod(numbers, PAIR)
        shares = weights / np.bincount(sources, weights)[sources]
        known = np.isin(sources, enough)
        names = np.array(types, object)
        pairs = list(zip(names[sources].tolist(), names[targets].tolist(), strict=True))
        self._counts, self._types = counts, types
        self._steps = pairs, weights, delays
        theirs = list(compress(pairs, known))
        traffic: list[float] = (weights[known] / weights.sum()).tolist()
        self.traffic = dict(zip(theirs, traffic, strict=True))
        followings = map(Following, shares[known].round(4).tolist(), delays[known].tolist())
        self.followings = dict(zip(theirs, followings, strict=True))

    def flows(self) -> list[Flow]:
        types, counts = self._types, self._counts
        pairs, weights, delays = self._steps
        steps = zip(pairs, weights.tolist(), delays.tolist(), strict=True)
        between = [Flow(*pair, round(n), delay) for pair, n, delay in steps]
        starts = [Flow(None, types[kind], round(n)) for kind, n in counts.starts.items()]
        ends = [Flow(types[kind], None, round(n)) for kind, n in counts.ends.items()]
        return list(map(_tidied, commonest_paths(starts + between + ends))) if between else []

    def share(self, kind: str) -> float:
        return self.figures.types.get(kind, 0.0)

    def following(self, pair: Pair) -> Following | None:
        return self.followings.get(pair, _NEVER) if pair[0] in self.known else None


def portray(counts: MemberCounts, types: list[str], timed: bool) -> dict[int, Portrayal]:
    groups = {id: _Group(own, types, timed) for id, own in counts.clusters.items()}
    since = None if counts.since is None else rfc3339(counts.since)
    everyone, portrayals = GroupCounts.total(counts.clusters.values()), {}
    for id, own in groups.items():
        others = [other for other, group in groups.items() if other != id and group.figures.actors]
        rest = _Group(everyone - counts.clusters[id], types, timed) if others else None
        kinds, pairs = _traits(own, rest, [groups[other] for other in others])
        commonest = sorted(own.traffic, key=lambda pair: -own.traffic[pair])
        transitions = [
            _transition(pair, own, rest) for pair in [*dict.fromkeys(pairs + commonest)][:LISTED]
        ]
        partners = counts.clusters[id].partners.shares()
        loops = partners.pop(ITSELF, 0.0)
        behaviour = Behaviour(
            members=own.figures,
            rest=rest.figures if rest else None,
            transitions=transitions,
            flows=own.flows() if len(own.figures.types) > 1 else [],
            partners={other: round(share / (1 - loops), 4) for other, share in partners.items()},
            self_loops=round(loops, 4),
            since=since,
        )
        told = kinds or [*own.figures.types][:TOLD]
        portrayals[id] = Portrayal(behaviour, told, transitions[: len(pairs) or 1])
    return portrayals


def _traits(own: _Group, rest: _Group | None, others: list[_Group]) -> tuple[list[str], list[Pair]]:
    """Only what its members do: never a type or a transition for being rarer than elsewhere."""
    if rest is None:
        return [], []

    def more_of(kind: str, other: _Group) -> float:
        return _excess(own.share(kind), other.share(kind))

    def otherwise(pair: Pair, other: _Group) -> float:
        ours, theirs = own.following(pair), other.following(pair)
        assert ours and ours.delay
        if theirs is None:  # the source type is what sets it apart, so this tells less
            return own.traffic[pair] / 2
        pace = min(abs(math.log(ours.delay / theirs.delay)), 2) ** 2 / 4 if theirs.delay else 0
        return own.traffic[pair] * (_excess(ours.share, theirs.share) / ours.share + pace)

    pairs = [pair for pair, then in own.followings.items() if then.share >= USUAL]
    by_source: dict[str, Pair] = {}  # the shares of what follows one type say much the same
    for pair in _most_telling(pairs, otherwise, rest, others):
        by_source.setdefault(pair[0], pair)
    kinds = _most_telling(own.figures.types, more_of, rest, others)[:TOLD]
    return sorted(kinds, key=own.share, reverse=True), [*by_source.values()][:TOLD]


def _most_telling(
    traits: Iterable[Trait], tells: Callable[[Trait, _Group], float], rest: _Group,
    others: list[_Group],
) -> list[Trait]:  # fmt: skip
    """The best first, down to those that tell a tenth as much."""
    weights = {
        trait: overall + 3 * min(tells(trait, other) for other in others)
        for trait in traits
        if (overall := tells(trait, rest)) >= FAINTEST
    }
    least = max(weights.values(), default=0) / 10
    best = sorted(weights, key=lambda trait: -weights[trait])
    return [trait for trait in best if weights[trait] >= least]


def _excess(ours: float, theirs: float) -> float:
    """If ours is more: the divergence of Poisson counts with these means, softened near zero."""
    ours, theirs = ours + 0.01, theirs + 0.01
    return ours * math.log(ours / theirs) - ours + theirs if ours > theirs else 0.0


def _transition(pair: Pair, own: _Group, rest: _Group | None) -> Transition:
    members = own.following(pair)
    assert members
    others = rest.following(pair) if rest else None
    return Transition(
        source=pair[0], target=pair[1], members=_tidied(members), rest=others and _tidied(others)
    )


def _tidied(figure: Delayed) -> Delayed:
    return replace(figure, delay=figure.delay and _rounded(figure.delay))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
