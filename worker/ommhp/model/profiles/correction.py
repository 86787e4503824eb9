"""Corrects the model's forecasts by what happened after its earlier ones.

Boosted trees predict each of a forecast's `Parts` from the actor's own history, and are blended
with the model as far as that pays for held-out actors in the latest period.

The trees never see the model's answer. The model is refitted as it goes, so its old errors say
little about its present ones.
"""

from typing import Self

import numpy as np
from msgspec import Struct, field

from ommhp.arrays import Floats, Ints, Mask, Singles
from ommhp.model.profiles.features import MOST_OVER_MODEL, OVERDUE, OWN_WORTH, USUAL_EVENTS, untried
from ommhp.model.profiles.history import FADES_AFTER
from ommhp.model.profiles.parts import Parts
from ommhp.model.profiles.trees import Objective, Trainer, Trees

FEWEST_EXAMPLES, FEWEST_VALIDATED = 100, 10
VALIDATED_HORIZONS, BLENDED_HORIZONS = 1.1, 2
"""How far back the examples go that decide the number of trees, and the blend."""
OVERLAP = 4
"""How many forecasts of an actor are checked in each horizon."""
_BLEND_SPREAD, _BLEND_EXAMPLES = 0.25, 3000
"""The prior on the model's share of a blend has this standard deviation. Its mean is 1 while there
are far fewer examples than that, and a half once there are far more."""
_TINY = 1e-9


class Examples(Struct, frozen=True, eq=False):
    """Past forecasts whose horizon has passed, a row each."""

    features: Singles
    modelled: Parts
    happened: Parts
    """A type's column is NaN where it was not followed."""
    weights: Floats
    """What each counts for in training: less as it ages."""
    actors: Floats
    """How many actors each stands for."""
    age: Floats
    """In horizons, from the newest."""
    held_out: Mask
    types: Ints
    """The places in the model of the types that have a column."""


class Blend(Struct, frozen=True, eq=False):
    """The correction of one part of the forecast."""

    objective: Objective
    intercept: float
    trees: Trees
    model_share: float

    def apply(self, features: Singles, modelled: Floats, heeded: Mask | bool) -> Floats:
        offset = _offset(self.objective, features) + self.intercept
        learned = _mean(self.objective, offset + self.trees.predict(features))
        return learned + self.model_share * heeded * (modelled - learned)


class Correction(Struct, frozen=True, eq=False):
    """A part that has had too few examples has no blend, and stays as the model gives it."""

    active: Blend | None = None
    further: Blend | None = None
    types: dict[int, Blend] = field(default_factory=dict)
    worth: Blend | None = None

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        modelled, happened = examples.modelled, examples.happened
        everyone = _Lesson(examples, np.ones(len(examples.age), bool))
        acted = _Lesson(examples, happened.active > 0)
        by_type = {
            kind: acted.blend("binary", happened.types[:, place], modelled.types[:, place])
            for place, kind in enumerate(examples.types.tolist())
        }
        priced = happened.worth.any()
        return cls(
            everyone.blend("binary", happened.active, modelled.active),
            acted.blend("poisson", happened.further, modelled.further),
            {kind: blend for kind, blend in by_type.items() if blend},
            acted.blend("l2", happened.worth, modelled.worth, 1 + happened.further)
            if priced
            else None,
        )

    def apply(self, features: Singles, modelled: Parts, shocked: bool) -> Parts:
        """The model has no say on the pace of a wave's newcomers, which it cannot know of.

        It also fits itself to a shock, so it then has a say only on those who are fading.
        """

        def corrected(blend: Blend | None, part: Floats, heeded: Mask | bool = True) -> Floats:
            return blend.apply(features, part, heeded) if blend else part

        heeded = ~untried(features)
        heeded &= (features[:, OVERDUE] > FADES_AFTER) | (not shocked)
        types = modelled.types.copy()
        for kind, blend in self.types.items():
            types[:, kind] = corrected(blend, types[:, kind])
        types = np.minimum(types, MOST_OVER_MODEL * modelled.types)
        return Parts(
            corrected(self.active, modelled.active, heeded),
            corrected(self.further, modelled.further, heeded),
            types,
            corrected(self.worth, modelled.worth),
        )


class _Lesson:
    """Some of the examples, ready to train on."""

    def __init__(self, examples: Examples, rows: Mask) -> None:
        held_out, self.age = examples.held_out[rows], examples.age[rows]
        validated = held_out & (self.age < VALIDATED_HORIZONS)
        self.rows, self.features = rows, examples.features[rows]
        self.weights, self.actors = examples.weights[rows], examples.actors[rows]
        self.judges = held_out & (self.age < BLENDED_HORIZONS)
        self.judged = self.features[self.judges]
        enough = (~held_out).sum() >= FEWEST_EXAMPLES and validated.sum() >= FEWEST_VALIDATED
        self.trainer = Trainer(self.features, held_out, validated) if enough else None

    def blend(
        self, objective: Objective, happened: Floats, modelled: Floats, sizes: Floats | None = None
    ) -> Blend | None:
        """`sizes` say how many observations each of `happened` is the mean of."""
        happened, modelled, judges = happened[self.rows], modelled[self.rows], self.judges
        known = ~np.isnan(happened)
        if not self.trainer or known.sum() < FEWEST_EXAMPLES:
            return None
        weights = self.weights * known * (1 if sizes is None else sizes[self.rows])
        happened, weights = np.nan_to_num(happened), weights / weights[known].mean()
        offset = _offset(objective, self.features)
        intercept = _intercept(objective, happened, weights, offset)
        offset += intercept
        sums, trees = self.trainer.train(objective, happened, weights, offset, self.judged)
        tried = _mean(objective, offset[judges] + sums)
        intercept += self._lasting_error(objective, trees, happened, weights, offset)
        weights = (weights * self.actors)[judges]
        if objective == "poisson":
            weights /= 1 + tried + modelled[judges]
        prior = 0.5 + 0.5 / (1 + (known.sum() / _BLEND_EXAMPLES) ** 2)
        share = _best_share(modelled[judges] - tried, happened[judges] - tried, weights, prior)
        return Blend(objective, intercept, trees, share)

    def _lasting_error(
        self, objective: Objective, trees: Trees, happened: Floats, weights: Floats, offset: Floats
    ) -> float:
        """The shift that both the latest examples and those a horizon before them call for.

        So the level follows a change in the whole stream, and not a single shock.
        """
        shifts = [0.0]
        for rows in (self.age < 0.3, (self.age >= 1) & (self.age < 1.5)):
            score = offset[rows] + trees.predict(self.features[rows])
            shifts.append(_intercept(objective, happened[rows], weights[rows], score))
        return sorted(shifts)[1]


def _offset(objective: Objective, features: Singles) -> Floats:
    """Trees cannot extrapolate, so they start from the actor's usual count or amount."""
    if objective == "binary":
        return np.zeros(len(features))
    usual = features[:, OWN_WORTH if objective == "l2" else USUAL_EVENTS].astype(float)
    # Of a few events, most are the first, and so not further ones.
    return usual if objective == "l2" else np.log(usual**2 / (usual + 4) + 0.1)


def _mean(objective: Objective, score: Floats) -> Floats:
    if objective == "binary":
        return 0.5 + 0.5 * np.tanh(score / 2)
    return np.exp(score) if objective == "poisson" else score


def _intercept(objective: Objective, happened: Floats, weights: Floats, score: Floats) -> float:
    """What to add to every `score` so that the totals agree: Newton's method, with a weak prior."""
    shift = 0.0
    for _ in range(12):
        mean = _mean(objective, score + shift)
        slope = mean * (1 - mean) if objective == "binary" else mean ** (objective == "poisson")
        step = ((weights * (happened - mean)).sum() - shift / 4) / ((weights * slope).sum() + 1 / 4)
        shift += float(np.clip(step, -2, 2))
        if abs(step) < 1e-3:
            break
    return shift


def _best_share(direction: Floats, error: Floats, weights: Floats, prior: float) -> float:
    """The multiple of `direction` that best explains `error`, shrunk to `prior` if it is unsure."""
    spread = (weights * direction**2).sum() + _TINY
    share = (weights * direction * error).sum() / spread
    scatter = ((weights * direction * (error - share * direction)) ** 2).sum()
    trust = _BLEND_SPREAD**2 / (_BLEND_SPREAD**2 + OVERLAP * scatter / spread**2)
    return float(np.clip(prior + trust * (share - prior), 0, 1))
