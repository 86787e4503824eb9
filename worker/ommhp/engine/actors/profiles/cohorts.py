"""Cohorts: samples of the forecasts that were made at one time, with what then happened."""

from itertools import compress

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from ommhp.arrays import Floats, Hashes, Indices, Ints, Mask, Singles
from ommhp.arrays.kernels import kernel
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.profiles.correction import OVERLAP, Examples
from ommhp.model.profiles.features import LIFELONG_RATE, SCALE, SPAN, untried
from ommhp.model.profiles.parts import Parts
from ommhp.model.profiles.shocks import misleading

COHORT, EXAMPLES = 4096, 24_000
"""About the most actors in a new cohort, and in all the closed ones together."""
HALF_LIFE, MEMORY = 4 * OVERLAP, 16 * OVERLAP
"""The cohorts after which an example's weight has halved, and after which it is dropped."""
MOST_WORTH = 20
"""An outcome counts as at most this multiple of the actor's scale, for each event."""


class Draw(Struct, frozen=True, eq=False):
    """The actors who are drawn for a cohort, with `weights` and `luck` as in `Members`."""

    places: Ints
    keys: Hashes
    weights: Singles
    luck: Singles

    @classmethod
    def among(cls, keys: Hashes, usual_events: Singles, now: int) -> "Draw":
        """Those who are likely to act tell more, and so are likelier to be drawn."""
        worth = np.sqrt(np.minimum(usual_events, 1), dtype=float) + 0.05
        chance = np.minimum(worth * COHORT / worth.sum() + (len(keys) <= COHORT), 1)
        luck = np.random.default_rng(abs(now)).random(len(keys)) / chance
        drawn = np.flatnonzero(luck < 1)
        weights = (1 / chance[drawn]).astype(np.float32)
        return cls(drawn, keys[drawn], weights, luck[drawn].astype(np.float32))


class Members(Struct, frozen=True, eq=False):
    """The actors of a cohort with their forecasts and outcomes, a row each, sorted by key."""

    keys: Hashes
    weights: Singles
    """Each actor's sampling weight: the inverse of its chance of being drawn."""
    luck: Singles
    """From 0 to 1. As a cohort ages, those with the lowest are kept."""
    features: Singles
    modelled: Singles
    """The model's `Parts` side by side, the followed types last."""
    forecast: Singles
    """What was published: `[actor, chance of any event | expected events | value]`."""
    happened: Floats
    """`[actor, events | amount]`"""
    had: Mask
    """`[actor, followed type]`: whether it has had an event of that type."""

    def only(self, kept: Mask) -> "Members":
        rows = np.flatnonzero(kept)
        return Members(*(column.take(rows, 0) for column in astuple(self)))

    @property
    def parts(self) -> Parts:
        """The model's."""
        figures = self.modelled.astype(float)
        return Parts(figures[:, 0], figures[:, 1], figures[:, 3:], figures[:, 2])


class Cohort(Struct, frozen=True, eq=False):
    """Forecasts that were made together, for `(start, end]`."""

    start: int
    end: int
    types: Ints
    """The followed types' places in the model."""
    members: Members
    kept: float = 1.0
    """The share of its first members that it still has."""
    so_far: tuple[float, float] = (0.0, 0.0)
    """The events of a wave's untried newcomers and of the rest, when it was last `tallied`."""

    @classmethod
    def of(
        cls, start: int, end: int, types: Ints, draw: Draw, features: Singles, modelled: Parts
    ) -> "Cohort":
        keys = draw.keys
        parts = modelled.active, modelled.further, modelled.worth, modelled.types[:, types]
        members = Members(
            keys=keys,
            weights=draw.weights,
            luck=draw.luck,
            features=features,
            modelled=np.column_stack(parts).astype(np.float32),
            forecast=in_brief(modelled, features),
            happened=np.zeros((len(keys), 2)),
            had=np.zeros((len(keys), len(types)), bool),
        )
        return cls(start, end, types, members)

    def count(self, events: KeyedEvents, amounts: Floats) -> None:
        own = self.members
        outcomes, columns = (own.happened, own.had), astuple(events)
        _count(outcomes, own.keys, self.types, self.start, self.end, columns, amounts)

    def tallied(self) -> "Cohort":
        own, wave = self.members, untried(self.members.features)
        events = own.weights * own.happened[:, 0]
        return replace(self, so_far=(float(events[wave].sum()), float(events[~wave].sum())))

    def level(self, events: Floats) -> float:
        """The `events` of those who had stayed for a horizon, over what their own rates give."""
        own = self.members
        weights = own.weights.astype(float) * (own.features[:, SPAN] > 1)
        usual = (weights * own.features[:, LIFELONG_RATE]).sum()
        return float(((weights * events).sum() + 1) / (usual + 1))

    def thinned(self, share: float) -> "Cohort":
        if share >= self.kept:
            return self
        return replace(self, members=self.members.only(self.members.luck < share), kept=share)


def in_brief(parts: Parts, features: Singles) -> Singles:
    """Forecasts as `Members.forecast` holds them."""
    value = parts.expected * parts.worth * features[:, SCALE]
    return np.column_stack([parts.active, parts.expected, value]).astype(np.float32)


def within_budget(cohorts: list[Cohort]) -> list[Cohort]:
    """Thin the cohorts in proportion to their weights, until they have about `EXAMPLES` in all."""
    cohorts = cohorts[-MEMORY:]
    sizes = np.array([len(cohort.members.keys) for cohort in cohorts])
    shares = np.outer(np.geomspace(1e-2, 16, 200), _decay(len(cohorts)))
    totals = (np.minimum(shares / [cohort.kept for cohort in cohorts], 1) * sizes).sum(axis=1)
    best = shares[max(int(totals.searchsorted(EXAMPLES, "right")) - 1, 0)].tolist()
    return [cohort.thinned(share) for cohort, share in zip(cohorts, best, strict=True)]


def levels_and_ages(cohorts: list[Cohort]) -> tuple[Floats, Floats]:
    """Of closed cohorts. Their ages are in horizons, from the newest."""
    levels = [cohort.level(cohort.members.happened[:, 0]) for cohort in cohorts]
    ends = np.array([cohort.end for cohort in cohorts])
    return np.array(levels), (ends[-1] - ends) / (cohorts[-1].end - cohorts[-1].start)


def as_examples(cohorts: list[Cohort]) -> Examples:
    """The closed cohorts that no shock has spoiled, with the types that the newest follows."""
    levels, ages = levels_and_ages(cohorts)
    ordinary = ~misleading(levels, ages)
    decay, ages = _decay(len(cohorts))[ordinary], ages[ordinary]
    cohorts = list(compress(cohorts, ordinary))
    newest, members = cohorts[-1], [cohort.members for cohort in cohorts]
    sizes = [len(own.keys) for own in members]
    types, had = np.full((2, sum(sizes), len(newest.types)), np.nan)
    features = np.zeros((sum(sizes), newest.members.features.shape[1]), np.float32)
    for cohort, own, stop in zip(cohorts, members, np.cumsum(sizes), strict=True):
        _, ours, theirs = np.intersect1d(newest.types, cohort.types, return_indices=True)
        rows = slice(stop - len(own.keys), stop)
        features[rows, : own.features.shape[1]] = own.features
        types[rows, ours], had[rows, ours] = own.parts.types[:, theirs], own.had[:, theirs]
    active, further, worth = np.concatenate([own.modelled[:, :3] for own in members], dtype=float).T
    events, amount = np.concatenate([own.happened for own in members]).T
    units = events * features[:, SCALE]
    mean = np.divide(amount, units, np.zeros(len(units)), where=units > 0).astype(np.float32)
    mean = mean.clip(-MOST_WORTH, MOST_WORTH).astype(float)
    return Examples(
        features=features,
        modelled=Parts(active, further, np.nan_to_num(types), worth),
        happened=Parts((events > 0).astype(float), np.maximum(events - 1, 0), had, mean),
        weights=np.repeat(decay / [own.kept for own in cohorts], sizes),
        actors=np.concatenate([own.weights for own in members], dtype=float),
        age=np.repeat(ages - ages[-1], sizes),
        held_out=np.concatenate([own.keys for own in members]) % np.uint64(10) < 3,
        types=newest.types,
    )


def _decay(cohorts: int) -> Floats:
    """The weight of each of so many cohorts, the oldest first."""
    return 0.5 ** (np.arange(cohorts)[::-1] / HALF_LIFE)


@kernel
def _count(
    outcomes: tuple[Floats, Mask], members: Hashes, followed: Ints, start: int, end: int,
    events: tuple[Hashes, Indices, Ints, Singles], amounts: Floats,
) -> None:  # fmt: skip
    """Add the events in `(start, end]` to their members, by a binary search with no branches."""
    (happened, had), (keys, types, times, counts) = outcomes, events
    for event, key in enumerate(keys):
        if key <= members[-1] and start < times[event] <= end:
            place, size = 0, len(members)
            while size > 1:
                place += size // 2 * (members[place + size // 2] <= key)
                size -= size // 2
            if members[place] == key:
                happened[place, 0] += counts[event]
                happened[place, 1] += amounts[event] if len(amounts) else 0
                for column, kind in enumerate(followed):
                    had[place, column] |= kind == types[event]
