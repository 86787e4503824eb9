"""Lists the figures that the drift test compares, and how long each needs to settle."""

import math

import numpy as np

from ommhp.arrays import Floats, Ints
from ommhp.arrays.kernels import inline, kernel, subkernel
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
    sums, moving = _sums(history, rows), time_to_move(history, rows)
    brief = max(moving * rows if moving < 0.3 else 0, BRIEF)
    return _figures(sums, history.types, history.steps, history.block_length, float(brief), pause)


def time_to_move(history: CountHistory, rows: int) -> float:
    """How long it takes to find an actor's cluster, as a share of the history's first `rows`."""
    sums = _sums(history, rows)
    return float(EVENTS_AN_ACTOR * sums[MEMBERS] / sums[SECONDS] / sums[EVENTS])


def value_of(figure: Ints, sums: Floats) -> float:
    """A figure's value, given the history's columns summed over a span."""
    ratio = float(sums[figure[TOP]] / sums[figure[BOTTOM]])
    return math.exp(ratio) if figure[KIND] == DELAY else ratio


def _sums(history: CountHistory, rows: int) -> Floats:
    sums: Floats = (history.totals[rows, WHOLE] - history.totals[0, WHOLE]).sum(axis=0) + 1e-9
    return sums


@kernel
def _figures(
    sums: Floats, types: int, steps: Ints, block_length: float, brief: float, pause: float
) -> Ints:
    """The rate, the types' shares and openings, and the steps' shares, prompt shares and delays."""
    count, start = len(steps), 1 + 2 * types
    table = np.empty((start + 3 * count, 8), np.int64)
    due, slowest = _waits(sums, types, steps, block_length)
    longest, paused = LONGEST_WAIT / block_length, max(2 * pause * SECOND / block_length, brief)
    commonest, opened = 0, paused
    for kind in range(types):
        commonest = kind if sums[HEAD + kind] > sums[HEAD + commonest] else commonest
        opened = max(opened, slowest[kind])
    least = max(min(2 * due[commonest], longest), 8)
    _write(table, 0, (RATE, NO_TYPE, NO_TYPE, EVENTS, SECONDS), least, 0.0, RATE_ERA)
    for kind in range(types):
        missed, own = min(2 * due[kind], longest), HEAD + kind
        share = SHARE, NO_TYPE, kind, own, EVENTS
        _write(table, 1 + kind, share, max(missed, 2), 0.0, own + 2 * types)
        opening = OPENING, NO_TYPE, kind, own + types, OPENINGS
        _write(table, 1 + types + kind, opening, max(missed, brief), opened, ERA)
    for step in range(count):
        source, target, row = steps[step, 0], steps[step, 1], start + step
        waits, taken, prompt, logs = _columns(types, count, step)
        missed, slow = max(min(2 * due[target], longest), brief), max(slowest[source], brief)
        _write(table, row, (STEP, source, target, taken, waits), missed, slow, ERA)
        quick, delay = (PROMPT, source, target, prompt, waits), (DELAY, source, target, logs, taken)
        _write(table, row + count, quick, brief, max(slow, paused), ERA)
        _write(table, row + 2 * count, delay, max(due[target], brief), slow, ERA)
    return table


@subkernel
def _waits(sums: Floats, types: int, steps: Ints, block_length: float) -> tuple[Floats, Floats]:
    """For each type, in blocks: the slowest step of a workflow up to it, and any step from it."""
    due, slowest, changed = np.zeros(types), np.zeros(types), True
    while changed:
        changed = False
        for step in range(len(steps)):
            source, target = steps[step, 0], steps[step, 1]
            waits, taken, _, logs = _columns(types, len(steps), step)
            length = DELAYS * SECOND * math.exp(sums[logs] / sums[taken]) / block_length
            share, events = sums[taken] / sums[waits], sums[HEAD + target]
            slowest[source] = max(slowest[source], length * (share > 0.02))
            leads = sums[taken] > 0.6 * events and share > 2 * events / sums[EVENTS]
            if leads and max(length, due[source]) > due[target]:
                due[target], changed = max(length, due[source]), True
    return due, slowest


@inline
def _columns(types: int, steps: int, step: int) -> tuple[int, int, int, int]:
    """A step's columns: the events after its source, its own, the prompt ones, and log delays."""
    first = HEAD + 3 * types + step
    return first, first + steps, first + 2 * steps, first + 3 * steps


@inline
def _write(
    table: Ints, row: int, ratio: tuple[int, int, int, int, int], shortest: float, settling: float,
    era: int,
) -> None:  # fmt: skip
    for field, value in enumerate((*ratio, round(shortest), round(settling), era)):
        table[row, field] = value
