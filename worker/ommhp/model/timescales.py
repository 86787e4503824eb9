"""Chooses the timescales from the gaps between an actor's events."""

from collections.abc import Callable
from functools import cache

import numpy as np
from msgspec.structs import replace

from ommhp.model.arrays import SECOND, Floats, Ints, Singles
from ommhp.model.calendar import Calendar
from ommhp.model.compiler import kernel
from ommhp.model.evidence import Segments, observe

COUNT = 3
_STEP = 2**0.5
"""The ratio between neighbouring candidates."""
_APART = 6
"""The fewest steps between two chosen timescales. Closer ones could not be told apart."""
_EVENTS = 10_000
_CHANCE = 4.0
"""A timescale that gains fewer nats than this has shown nothing."""


def choose_timescales(
    segments: Segments, groups: Ints, calendar: Calendar, fallback: float, count: int = COUNT
) -> list[float]:
    """The candidates that fit best, with one Hawkes process, blind to type, for each group.

    `groups` gives each segment's. Where fewer timescales would do, the rest go right beside them.
    """
    candidates = _candidates(segments)
    if candidates is None:
        return [_rounded(fallback * _STEP ** (_APART * place)) for place in range(-1, count - 1)]
    fit = _fitter(segments, groups, calendar, candidates)

    def best_beside(others: list[int]) -> int:
        places = range(len(candidates))
        free = [place for place in places if all(abs(place - o) >= _APART for o in others)]
        rough = max(free[::3], key=lambda place: fit(frozenset([*others, place])))
        near = [place for place in free if abs(place - rough) <= 2]
        best = max(near, key=lambda place: fit(frozenset([*others, place])))
        if others and fit(frozenset([*others, best])) < fit(frozenset(others)) + _CHANCE:
            return min(reversed(free), key=lambda place: sum(abs(place - o) for o in others))
        return best

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(best_beside(chosen))
    for _ in range(count):
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return [_rounded(candidates[place]) for place in sorted(chosen)]


def _fitter(
    segments: Segments, groups: Ints, calendar: Calendar, candidates: Floats
) -> Callable[[frozenset[int]], float]:
    """A function from a choice of candidates to its log-likelihood."""
    untyped = replace(segments, type=np.zeros_like(segments.type))
    traces = np.zeros((segments.actor.max() + 1, 1 + len(candidates)), np.float32)
    evidence = observe(untyped, traces, 1 / candidates, calendar)
    kept = np.random.default_rng(0).permutation(len(groups)) < len(groups) * _EVENTS / len(
        evidence.time
    )
    parts = []
    for group in np.unique(groups):
        theirs = kept & (groups == group)
        columns = theirs[evidence.segment]
        exposure = evidence.exposure[theirs].sum(axis=0, dtype=float)
        parts.append((evidence.features[:, columns], evidence.count[columns], exposure))

    @cache
    def fit(choice: frozenset[int]) -> float:
        rows = [0, *(1 + place for place in sorted(choice))]
        return sum(
            _fit(np.ascontiguousarray(features[rows]), counts, exposure[rows])
            for features, counts, exposure in parts
        )

    return fit


def _candidates(segments: Segments) -> Floats | None:
    """From the shortest gaps to the longest, and wide enough to hold any choice."""
    actor = np.repeat(segments.actor, np.diff(segments.first))
    gaps = np.diff(segments.time)[np.diff(actor) == 0] / SECOND
    gaps = gaps[gaps > 0]
    if len(gaps) < 10:
        return None
    shortest, longest = np.quantile(gaps, [0.03, 0.99])
    steps = max(int(np.log(2 * longest / shortest) / np.log(_STEP)), (COUNT - 1) * (2 * _APART - 1))
    candidates: Floats = max(shortest, 0.001) * _STEP ** np.arange(steps + 1)
    return candidates


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")


@kernel
def _fit(features: Singles, counts: Singles, exposure: Floats) -> float:
    """The log-likelihood that a few EM steps reach."""
    width, events = features.shape
    weights, rates = np.empty(width, np.float32), np.empty(events, np.float32)
    for feature in range(width):
        weights[feature] = events / width / (exposure[feature] + 1e-9)
    for step in range(21):
        rates[:] = 0
        for feature in range(width):
            for event in range(events):
                rates[event] += weights[feature] * features[feature, event]
        for feature in range(width if step < 20 else 0):
            pull = np.float32(0)
            for event in range(events):
                pull += counts[event] * features[feature, event] / rates[event]
            weights[feature] = max(weights[feature] * pull / (exposure[feature] + 1e-9), 1e-14)
    total = 0.0
    for event in range(events):
        total += counts[event] * np.log(rates[event])
    return total  # after an EM step ∫λ equals the number of events, whatever the features
