"""How an actor has differed from the others over its last several hundred events.

Residuals that fade quickly show a change. An actor who has always been a little strange shows only
in a long memory, and one who fits a strange cluster only in its habits.
"""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ommhp.arrays import Floats, Ints, Singles
from ommhp.arrays.kernels import kernel
from ommhp.model.fitting.habits import SHRINKAGE
from ommhp.model.profiles.residuals import BEAT, RARE_TYPE, TYPE_NATS

MEMORY = 512
"""The events over which a total fades to 1/e."""
UNIT = 8
"""Totals are stored in fixed point, as whole multiples of `1 / UNIT`."""
_EVENTS, _REPEATS, _BEATS, _TYPE_NATS, TOTALS = range(5)
PLENTY = 60
"""Real actors differ in ways that no number of events averages out. So evidence grows with an
actor's events up to about this many, and then levels off."""
HABIT_WEIGHT = 0.4
"""How much a habit counts in the squared distance, beside a total. Habits are many and people
differ in all of them, so at full weight they drown an actor who is strange in one total."""
SHARE_MEMORY = 100_000
"""The events over which everyone's share of repeats is averaged."""

Totals = NDArray[np.int16]
"""`[actor, total]`: the observed less the expected, of its events, of those that repeat the type
before, of those on a beat, and of the nats that its types cost the model."""


class RepeatShare(Struct, eq=False):
    """The share of everyone's events that are of the same type as their actor's last.

    Repeats are compared with this, and not with the model, which may give a gang its own cluster.
    """

    repeats: float = 0.0
    events: float = 0.0

    def excess(self, repeats: Floats, events: Floats) -> Floats:
        """Take in some actors' counts. Returns each one's repeats beyond the usual share."""
        total = float(events.sum())
        kept = math.exp(-total / SHARE_MEMORY)
        self.repeats = self.repeats * kept + float(repeats.sum())
        self.events = self.events * kept + total
        return repeats - events * (self.repeats / max(self.events, 1))


@kernel
def add_to_totals(
    totals: Totals, rows: Ints, fresh: Singles, repeats: Floats, dither: float
) -> None:
    """Fade each row's totals, and add its `fresh[segment, side, signal]` and excess `repeats`."""
    added = np.empty(TOTALS)
    for segment, row in enumerate(rows):
        observed = expected = 0.0
        for signal in range(RARE_TYPE):
            observed += fresh[segment, 0, signal]
            expected += fresh[segment, 1, signal]
        added[_EVENTS], added[_REPEATS] = observed - expected, repeats[segment]
        added[_BEATS] = fresh[segment, 0, BEAT] - fresh[segment, 1, BEAT]
        added[_TYPE_NATS] = fresh[segment, 0, TYPE_NATS] - fresh[segment, 1, TYPE_NATS]
        age = observed / MEMORY + 1e-12
        gone = -math.expm1(-age)
        for column in range(TOTALS):
            total = totals[row, column] * (1 - gone) + added[column] * (UNIT * gone / age)
            totals[row, column] = min(max(np.floor(total + dither), -32767), 32767)


def residual_weights(habits: int) -> Floats:
    """How much each of the `lifelong_residuals` counts in the squared distance."""
    return np.repeat([1, HABIT_WEIGHT], [TOTALS, habits])


def usual_habits(habits: Singles, first_gap: int) -> Floats:
    """The mean shares of each type and of each bin of gaps, in a table of habits."""
    parts = np.split(habits.sum(axis=0, dtype=float) + 1e-9, [first_gap])
    return np.concatenate([part / (part.sum() or 1) for part in parts])


@kernel
def lifelong_residuals(
    totals: Totals, lifetime: Ints, habits: Singles, first_gap: int, usual: Floats
) -> Floats:
    """Each actor's residuals, on a scale of about 1: its pace, its excesses, and its habits.

    `lifetime` is its number of events, of which the first is in no total.
    Habits are compared with the `usual` ones by their roots, whose noise is the same at any share.
    """
    first_habit, roots = TOTALS, np.sqrt(usual)
    residuals = np.empty((len(totals), first_habit + len(usual)))
    for actor in range(len(totals)):
        observed = -MEMORY * math.expm1(-max(lifetime[actor] - 1, 0) / MEMORY)
        expected = max(observed - totals[actor, _EVENTS] / UNIT, 0)
        history = (observed + expected) / 2
        level = math.sqrt(PLENTY / (history + PLENTY))
        residuals[actor, _EVENTS] = (math.sqrt(observed + 1) - math.sqrt(expected + 1)) * level
        scale = level / math.sqrt(history + 4) / UNIT
        for column in range(_REPEATS, TOTALS):
            residuals[actor, column] = totals[actor, column] * scale
        for start, stop in ((0, first_gap), (first_gap, len(usual))):
            events = 0.0
            for column in range(start, stop):
                events += habits[actor, column]
            weight = math.sqrt(events * PLENTY / (2 * events + PLENTY) + 4)
            for column in range(start, stop):
                share = (habits[actor, column] + SHRINKAGE * usual[column]) / (events + SHRINKAGE)
                residuals[actor, first_habit + column] = (math.sqrt(share) - roots[column]) * weight
    return residuals
