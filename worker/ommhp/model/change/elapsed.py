"""Fills in the time that has passed in a history of counts, which no tally brings."""

import numpy as np

from ommhp.arrays import Floats
from ommhp.arrays.kernels import inline, kernel
from ommhp.model.calendar import Calendar
from ommhp.model.change.counts import EVENTS, MEMBERS, SECONDS, WHOLE, CountHistory
from ommhp.model.outages import TRICKLE


def measure_time(
    history: CountHistory, calendar: Calendar, members: Floats, row: int, last: int
) -> None:
    """Fill in the seconds up to the row `last`, weighted by the season, and a `row`'s members.

    A block of an outage counts for as long as its few events would usually take.
    """
    totals, ends = history.totals[: last + 1], history.ends[:last]
    seconds = calendar.elapsed(ends - int(history.block_length), ends) / calendar.profile.mean()
    so_far = totals[:, WHOLE, 0, EVENTS] + totals[:, WHOLE, 1, EVENTS]
    events = so_far[1:] - so_far[:-1]
    usual = events * np.partition((seconds / events)[:row], (row - 1) // 5)[(row - 1) // 5]
    _fill_in(totals, seconds, usual, np.append(members.sum(), members), row)


@kernel
def _fill_in(totals: Floats, seconds: Floats, usual: Floats, members: Floats, row: int) -> None:
    """Each half of the actors gets half of the time. A cluster's time begins with its events."""
    passed, before = np.zeros(len(totals)), False
    for block in range(len(seconds)):
        outage = usual[block] < TRICKLE * seconds[block]
        passed[block + 1] = passed[block] + (usual if outage or before else seconds)[block] / 2
        before = outage  # the block in which it ends counts as part of it
    known = row - 1 if totals[row - 1, WHOLE, 0, MEMBERS] else 0  # the warm-up has no sizes
    for series in range(totals.shape[1]):
        born = passed[_rows_without_events(totals, series)]
        for half in range(2):
            for at in range(len(totals)):
                totals[at, series, half, SECONDS] = max(passed[at], born)
            for at in range(known + 1, len(totals)):
                added = (passed[at] - passed[known]) * members[series]
                totals[at, series, half, MEMBERS] = totals[known, series, half, MEMBERS] + added


@inline
def _rows_without_events(totals: Floats, series: int) -> int:
    rows = 0
    for row in range(1, len(totals)):
        if totals[row, series, 0, EVENTS] + totals[row, series, 1, EVENTS]:
            break
        rows += 1
    return rows
