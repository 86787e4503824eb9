"""Keeps one runaway actor, or a flood of ids that never return, from rewriting the clusters."""

import numpy as np

from ommhp.model.arrays import Ints
from ommhp.model.compiler import inline, kernel

HEAVY = 5000.0
"""An actor with more events than this in one window, or still in its traces, counts for less."""


@inline
def influence_of(load: float) -> float:
    """Falls with the square of the load, so the further out an actor is the less it teaches."""
    return (HEAVY / max(load, HEAVY)) ** 2


@kernel
def census(events: Ints) -> Ints:
    """Of actors with these counts of events: those with one, those with more, and their events."""
    single = returned = theirs = 0
    for count in events:
        single += count == 1
        returned += count > 1
        theirs += count * (count > 1)
    return np.array([single, returned, theirs])


def is_flood(population: Ints) -> bool:
    """Whether one-event actors swamp a settled population.

    A large population that is merely new is no flood: its other actors have hardly two events.
    """
    single, returned, theirs = population.tolist()
    return bool(theirs > 4 * returned and single > 1000 + 5 * returned)
