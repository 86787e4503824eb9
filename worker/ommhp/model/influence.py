"""Keeps one runaway actor, or a flood of ids that never return, from rewriting the clusters."""

import numpy as np

from ommhp.model.arrays import Ints
from ommhp.model.compiler import inline, kernel

HEAVY = 5000.0
"""An actor with more events than this in one window, or still in its traces, counts for less."""
REGULAR = 16
"""The events after which an actor has shown a pattern."""


@inline
def influence_of(load: float) -> float:
    """Falls with the square of the load, so the further out an actor is the less it teaches."""
    return (HEAVY / max(load, HEAVY)) ** 2


@kernel
def census(events: Ints) -> Ints:
    """Of actors with these counts of events, how many have one, a few, and a `REGULAR` number."""
    single = few = regular = 0
    for count in events:
        single += count == 1
        few += 1 < count < REGULAR
        regular += count >= REGULAR
    return np.array([single, few, regular])


def is_flood(population: Ints) -> bool:
    """Whether one-event actors swamp a settled population. A large one that is new is no flood."""
    single, few, regular = population.tolist()
    return bool(regular > few and single > 1000 + 5 * (few + regular))
