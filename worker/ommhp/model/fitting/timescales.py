"""Chooses the timescales, from candidates that span the gaps between an actor's events."""

from itertools import pairwise
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.model.arrays import SECOND, Floats, Ints, Mask, Singles
from ommhp.model.calendar import Calendar
from ommhp.model.compiler.kernels import kernel
from ommhp.model.fitting.rule import WORTHWHILE_AN_EVENT
from ommhp.model.likelihood.features import Features, Segments, observe

COUNT = 3
"""How many are chosen. One or two more are added where behaviour spans many scales."""
_STEP = 2**0.5
"""The ratio between neighbouring candidates."""
_APART = 6
"""The fewest steps between two chosen timescales. Closer ones could not be told apart."""
_EVENTS = 12_000
_TARGETS = 32
"""How many events they are chosen on, and of those the commonest types whose rates count."""
_SOURCES = 128
"""Types beyond the commonest so many count as one, which bounds the memory."""
_BLOCK = 64


class _Group(Struct, frozen=True, eq=False):
    features: Singles
    """`[feature, column]`. Type `p` has the columns from `bounds[p]` up to `bounds[p + 1]`."""
    bounds: Ints
    present: Mask
    """`[type, feature]`: whether it is above zero at any event of that type."""
    counts: Singles
    exposure: Floats


class Candidates(Struct, eq=False):
    """Fits one Hawkes process to each group of segments, with any choice of the candidates."""

    groups: list[_Group]
    candidates: int
    types: int
    fits: dict[frozenset[int], float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, segments: Segments, groups: Ints, calendar: Calendar, candidates: Floats,
        periods: int = 0,
    ) -> Self:  # fmt: skip
        """With `periods`, the baselines may differ in so many equal parts of the time."""
        # Actors come in the order of their hashes, so the first ones are a fair sample.
        actors = segments.actor[min(int(segments.first.searchsorted(_EVENTS)), len(groups) - 1)] + 1
        segments = _head(segments, int(segments.actor.searchsorted(actors)))
        if segments.type.max() >= _SOURCES:
            ranks = np.argsort(np.argsort(-np.bincount(segments.type), kind="stable"))
            kinds = ranks.clip(max=_SOURCES - 1).astype(np.int32)
            segments = replace(segments, type=kinds[segments.type])
        types = int(segments.type.max()) + 1
        traces = np.zeros((actors, 1 + len(candidates) * types), np.float32)
        seen, groups = (
            observe(segments, traces, 1 / candidates, calendar),
            groups[: len(segments.actor)],
        )
        seen = _with_periods(seen, segments, calendar, periods) if periods else seen
        commonest = np.argsort(-np.bincount(seen.type, minlength=types), kind="stable")[:_TARGETS]
        parts, theirs = [], np.where(np.isin(seen.type, commonest), groups[seen.segment], -1)
        for group in np.unique(groups):
            events = np.flatnonzero(theirs == group)
            events = events[np.argsort(seen.type[events], kind="stable")]
            bounds = seen.type[events].searchsorted(np.arange(types + 1))
            exposure = seen.exposure[groups == group].sum(axis=0, dtype=float)
            features = np.empty((seen.values.shape[1], len(events)), np.float32)
            present = _transpose(features, seen.values, events, bounds)
            parts.append(_Group(features, bounds, present, seen.count[events], exposure))
        return cls(parts, len(candidates), types)

    def fit(self, places: list[int]) -> float:
        if (choice := frozenset(places)) not in self.fits:
            traces = 1 + np.add.outer(np.array(sorted(choice), int) * self.types, range(self.types))
            periods = np.arange(1 + self.candidates * self.types, len(self.groups[0].exposure))
            rows = np.append(periods if len(periods) else 0, traces)
            self.fits[choice] = sum(
                _fit(own.features, own.bounds, own.present, own.counts, own.exposure, rows)
                for own in self.groups
            )
        return self.fits[choice]

    def pays(self, place: int, others: list[int]) -> bool:
        """Whether one more candidate adds enough, beyond what its parameters could by chance."""
        events = sum(float(group.counts.sum()) for group in self.groups)
        chance = 4 + len(self.groups) * self.types * min(self.types, _TARGETS) / 2
        return self.fit([*others, place]) - self.fit(others) > chance + WORTHWHILE_AN_EVENT * events

    def free_beside(self, others: list[int]) -> list[int]:
        places = range(self.candidates)
        return [place for place in places if all(abs(place - other) >= _APART for other in others)]

    def best_beside(self, others: list[int]) -> int:
        free = self.free_beside(others)
        rough = max(free[::3], key=lambda place: self.fit([*others, place]))
        near = [place for place in free if abs(place - rough) <= 2]
        return max(near, key=lambda place: self.fit([*others, place]))

    def those_that_pay(self, most: int) -> list[int]:
        """Add the best candidate while that pays, then move each to its best place."""
        chosen = [self.best_beside([])]
        while len(chosen) < most and self.free_beside(chosen):
            if not self.pays(best := self.best_beside(chosen), chosen):
                break
            chosen.append(best)
        for _ in range(len(chosen)):
            chosen = [*chosen[1:], self.best_beside(chosen[1:])]
        return chosen


def choose_timescales(
    segments: Segments, groups: Ints, calendar: Calendar, fallback: float, count: int = COUNT
) -> list[float]:
    """The timescales that fit best, where `groups` says which segments behave alike."""
    gaps = segments.gaps() / SECOND
    if len(gaps) < 10:
        places = np.arange(count) - count // 2
        return [_rounded(fallback * _STEP ** (_APART * place)) for place in places]
    candidates = _candidates(gaps)
    trial = Candidates.of(segments, groups, calendar, candidates)
    chosen = trial.those_that_pay(most=count + (count > 1))
    paying = len(chosen)
    while len(chosen) < count:  # spares, for patterns yet to come
        chosen.append(min(trial.free_beside(chosen), key=lambda place: abs(place - chosen[0])))
    timescales = sorted(candidates[chosen])
    if paying >= COUNT:  # a warm-up is too short to show how long such behaviour's influence lasts
        timescales.append(max(timescales[-1] * _STEP**_APART, np.quantile(gaps, 0.99) / 2))
    return [_rounded(timescale) for timescale in timescales]


def _with_periods(seen: Features, segments: Segments, calendar: Calendar, count: int) -> Features:
    """With a feature for each period: the baseline's within it, and zero elsewhere."""
    edges = np.linspace(segments.start.min(), segments.until.max(), count + 1).astype(np.int64)
    within = edges[1:-1].searchsorted(seen.time)[:, None] == np.arange(count)
    seconds = [
        calendar.elapsed(segments.start.clip(*period), segments.until.clip(*period))
        for period in pairwise(edges.tolist())
    ]
    values = np.hstack([seen.values, seen.values[:, :1] * within])
    return replace(seen, values=values, exposure=np.column_stack([seen.exposure, *seconds]))


def _head(segments: Segments, count: int) -> Segments:
    events = slice(segments.first[count])
    return replace(
        segments,
        actor=segments.actor[:count],
        start=segments.start[:count],
        until=segments.until[:count],
        first=segments.first[: count + 1],
        time=segments.time[events],
        type=segments.type[events],
        count=segments.count[events],
    )


def _candidates(gaps: Floats) -> Floats:
    """From the shortest gaps to the longest, and wide enough to hold any choice."""
    shortest, longest = np.quantile(gaps, [0.03, 0.99])
    steps = max(int(np.log(2 * longest / shortest) / np.log(_STEP)), (COUNT - 1) * (2 * _APART - 1))
    candidates: Floats = max(shortest, 0.001) * _STEP ** np.arange(steps + 1)
    return candidates


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")


@kernel
def _transpose(features: Singles, values: Singles, events: Ints, bounds: Ints) -> Mask:
    """`features = values[events].T`, in blocks that stay in cache. Returns which are present."""
    present = np.zeros((len(bounds) - 1, len(features)), np.bool_)
    for kind in range(len(present)):
        for start in range(bounds[kind], bounds[kind + 1], _BLOCK):
            columns = range(np.uint64(start), np.uint64(min(start + _BLOCK, bounds[kind + 1])))
            for row in range(len(features)):
                total = np.float32(0)
                for column in columns:
                    features[row, column] = value = values[np.uint64(events[column]), row]
                    total += value
                present[kind, row] |= total > 0
    return present


@kernel
def _fit(
    features: Singles, bounds: Ints, present: Mask, counts: Singles, exposure: Floats, chosen: Ints
) -> float:
    """The log-likelihood that some EM steps reach with the `chosen` features, up to a constant."""
    weights, rates = np.empty(len(chosen), np.float32), np.empty(len(counts), np.float32)
    total, theirs = 0.0, np.empty(len(chosen) + 1, np.int64)
    for target in range(len(bounds) - 1):
        columns, size = range(np.uint64(bounds[target]), np.uint64(bounds[target + 1])), 0
        for row in chosen:
            theirs[size] = row
            size += present[target, row]
        rows = theirs[:size]
        for place, row in enumerate(rows):
            weights[place] = len(columns) / len(chosen) / (exposure[row] + 1)
        for step in range(21):
            for column in columns:
                rates[column] = 1e-14
            for place, row in enumerate(rows):
                for column in columns:
                    rates[column] += weights[place] * features[row, column]
            if step == 20:
                break
            for column in columns:
                rates[column] = counts[column] / rates[column]
            for place, row in enumerate(rows):
                pull = np.float32(0)
                for column in columns:
                    pull += features[row, column] * rates[column]
                weights[place] = max(weights[place] * pull / (exposure[row] + 1), 1e-14)
        for column in columns:
            total += counts[column] * np.log(rates[column])
    return total  # after an EM step ∫λ is the number of events, whatever the features
