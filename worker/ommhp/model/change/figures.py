"""Lists the figures that the drift test compares, and how long each needs to settle."""

import math
from typing import Any

import numpy as np

from ommhp.arrays import Floats, Ints
from ommhp.instants import SECOND
from ommhp.model.calendar import DAY
from ommhp.model.change.contrast import BOTTOM, DELAY, KIND, OPENING, PROMPT, RATE, SHARE, STEP, TOP
from ommhp.model.change.counts import (
    ERA,
    EVENTS,
    HEAD,
    MEMBERS,
    NO_TYPE,
    OPENINGS,
    RATE_ERA,
    SECONDS,
    WHOLE,
    CountHistory,
)

BRIEF = 4
"""The fewest rows in which a change of steps is sought."""
DELAYS = 3
"""Most steps end within so many times their typical delay."""
LONGEST_WAIT = 7 * DAY
"""However slow its step is, an event that has been missing for so long is told."""
EVENTS_AN_ACTOR = 24
"""An actor who takes up another pattern is moved, or given a new cluster, within so many events."""


def figures_of(history: CountHistory, rows: int, pause: float) -> Ints:
    """List the figures as `contrast` takes them, given the first `rows` of the history.

    Three things take time, and are no change. A workflow's event is missing until its step has had
    time to end. A young stream cannot show its slow steps. And actors who move change their old
    cluster's steps until they are found.
    """
    types, (sources, targets) = np.arange(history.types), history.steps.T
    waits, steps, prompt, logs = HEAD + 3 * len(types) + np.arange(4 * len(sources)).reshape(4, -1)
    openings = HEAD + len(types) + types
    sums = (history.totals[rows, WHOLE] - history.totals[0, WHOLE]).sum(axis=0) + 1e-9
    shares, step_shares = sums[HEAD + types] / sums[EVENTS], sums[steps] / sums[waits]
    lengths = DELAYS * SECOND * np.exp(sums[logs] / sums[steps]) / history.block_length

    leads = (sums[steps] > 0.6 * sums[HEAD + targets]) & (step_shares > 2 * shares[targets])
    due = _along_workflows(history.steps[leads], lengths[leads], len(types))
    missed = (2 * due).clip(max=LONGEST_WAIT / history.block_length)
    slowest = np.zeros(len(types))
    np.maximum.at(slowest, sources, lengths * (step_shares > 0.02))
    moving = time_to_move(history, rows)
    brief = max(moving * rows if moving < 0.3 else 0, BRIEF)

    slowest = slowest.clip(brief)
    paused = slowest.clip(2 * pause * SECOND / history.block_length)
    parts: list[tuple[Any, ...]] = [
        (RATE, NO_TYPE, NO_TYPE, EVENTS, SECONDS, max(missed[shares.argmax()], 8), 0, RATE_ERA),
        (SHARE, NO_TYPE, types, HEAD + types, EVENTS, missed.clip(2), 0, history.share_eras),
        (OPENING, NO_TYPE, types, openings, OPENINGS, missed.clip(brief), paused.max(), ERA),
        (STEP, sources, targets, steps, waits, missed[targets].clip(brief), slowest[sources], ERA),
        (PROMPT, sources, targets, prompt, waits, brief, paused[sources], ERA),
        (DELAY, sources, targets, logs, steps, due[targets].clip(brief), slowest[sources], ERA),
    ]
    sizes = [1, len(types), len(types), len(sources), len(sources), len(sources)]
    table, end = np.empty((sum(sizes), len(parts[0]))), 0
    for size, part in zip(sizes, parts, strict=True):
        end += size
        for field, values in enumerate(part):
            table[end - size : end, field] = values
    return np.asarray(np.rint(table), np.int64)


def time_to_move(history: CountHistory, rows: int) -> float:
    """How long it takes to find an actor's cluster, as a share of the history's first `rows`."""
    sums = (history.totals[rows, WHOLE] - history.totals[0, WHOLE]).sum(axis=0) + 1e-9
    return float(EVENTS_AN_ACTOR * sums[MEMBERS] / sums[SECONDS] / sums[EVENTS])


def value_of(figure: Ints, sums: Floats) -> float:
    """A figure's value, given the history's columns summed over a span."""
    ratio = float(sums[figure[TOP]] / sums[figure[BOTTOM]])
    return math.exp(ratio) if figure[KIND] == DELAY else ratio


def _along_workflows(steps: Ints, lengths: Floats, types: int) -> Floats:
    """For each type, the greatest of the `lengths` among the `steps` that lead up to it."""
    (sources, targets), longest = steps.T, np.zeros(types)
    np.maximum.at(longest, targets, lengths)
    while (longest[sources] > longest[targets]).any():
        np.maximum.at(longest, targets, longest[sources])
    return longest
