"""Lays a directed graph out in rows, from the top down, by Sugiyama's method.

It is by hand because Graphviz is a native program, and grandalf is under the GPL or the EPL.

Boxes stand in the even rows. An arrow has a slot of its own in every row that it passes, and one
in an odd row has room for its label, so nothing lies on anything else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from math import inf
from statistics import fmean, median

GAP = 12.0
"""Between neighbours in a row."""
_LEAST_DROP, _MOST_DROP = 11.0, 44.0
"""Between rows: more where a line must go far sideways."""
_SWEEPS, _RELAXATIONS = 6, 40


@dataclass(eq=False)
class Slot:
    """Room in a row, reaching `left` and `right` of `x`, and half its height from `y`."""

    left: float
    right: float
    height: float = 0.0
    row: int = 0
    x: float = 0.0
    y: float = 0.0
    top: float = 0.0
    bottom: float = 0.0
    """Those of its row."""
    above: list[tuple["Slot", float]] = field(default_factory=list)
    below: list[tuple["Slot", float]] = field(default_factory=list)
    """The slots that it is joined to, and how strongly each pulls."""


@dataclass(eq=False)
class Arrow:
    source: Slot
    target: Slot
    width: float
    label: Slot
    route: list[Slot] = field(default_factory=list)
    """From its upper box to its lower."""


def lay_out(boxes: list[Slot], arrows: list[Arrow]) -> tuple[float, float]:
    """Place every slot, and return the width and the height of the whole.

    Where arrows make a cycle, it is the last of them that points up.
    """
    _rank(boxes, arrows)
    rows: list[list[Slot]] = [[] for _ in range(max(box.row for box in boxes) + 1)]
    for slot in [*boxes, *(slot for arrow in arrows for slot in _route(arrow))]:
        rows[slot.row].append(slot)
    _untangle(rows)
    _place_across(rows)
    for arrow in sorted(arrows, key=lambda arrow: -arrow.width) * 3:
        _straighten(arrow, rows)
    edge = min(row[0].x - row[0].left for row in rows)
    for slot in (slot for row in rows for slot in row):
        slot.x -= edge
    return max(row[-1].x + row[-1].right for row in rows), _place_down(rows)


def spaced(wishes: Sequence[float], pulls: Sequence[float], gaps: Sequence[float]) -> list[float]:
    """The places nearest to `wishes`, in order and `gaps` apart, by pooling adjacent violators."""
    offsets = [0.0]
    for gap in gaps:
        offsets.append(offsets[-1] + gap)
    pools: list[tuple[float, float, int]] = []
    for wish, pull, offset in zip(wishes, pulls, offsets, strict=True):
        moment, weight, size = (wish - offset) * pull, pull, 1
        while pools and pools[-1][0] / pools[-1][1] > moment / weight:
            before = pools.pop()
            moment, weight, size = moment + before[0], weight + before[1], size + before[2]
        pools.append((moment, weight, size))
    places = (moment / weight for moment, weight, size in pools for _ in range(size))
    return [place + offset for place, offset in zip(places, offsets, strict=True)]


def _rank(boxes: list[Slot], arrows: list[Arrow]) -> None:
    """Each box goes just under the lowest of those that must be above it."""
    higher: dict[Slot, set[Slot]] = {box: set() for box in boxes}
    for arrow in arrows:
        if arrow.target not in higher[arrow.source]:
            for box in boxes:
                if box is arrow.target or arrow.target in higher[box]:
                    higher[box] |= {arrow.source, *higher[arrow.source]}
    for box in sorted(boxes, key=lambda box: len(higher[box])):
        box.row = max((other.row + 2 for other in higher[box]), default=0)


def _route(arrow: Arrow) -> list[Slot]:
    """Its slots between the two boxes. The label is next to its source."""
    upper, lower = sorted((arrow.source, arrow.target), key=lambda box: box.row)
    half = arrow.width / 2
    between = [Slot(half, half, row=row) for row in range(upper.row + 1, lower.row)]
    place = 0 if upper is arrow.source else -1
    arrow.label.row, between[place] = between[place].row, arrow.label
    arrow.route = [upper, *between, lower]
    for one, other in pairwise(arrow.route):
        pull = arrow.width * (1 if one is upper or other is lower else 4)
        one.below.append((other, pull))
        other.above.append((one, pull))
    return between


def _untangle(rows: list[list[Slot]]) -> None:
    """Sweep down and up, sorting each row by its neighbours, and keep the least crossed order."""
    best, fewest = rows, inf
    for row in rows:
        _number(row)
    for sweep in range(2 * _SWEEPS):
        for row in reversed(rows) if sweep % 2 else rows:
            row.sort(key=lambda slot: _centre(slot, slot.below if sweep % 2 else slot.above))
            _number(row)
        for row in rows:
            _swap_neighbours(row, on_a_tie=sweep % 4 > 1)
        pairs = (pair for row in rows for pair in combinations(row, 2))
        if (crossed := sum(_crossings(one.below, other.below) for one, other in pairs)) < fewest:
            best, fewest = [row.copy() for row in rows], crossed
    rows[:] = best


def _number(row: list[Slot]) -> None:
    for place, slot in enumerate(row):
        slot.x = (place + 0.5) / len(row)


def _centre(slot: Slot, joined: list[tuple[Slot, float]]) -> float:
    return fmean(other.x for other, _ in joined) if joined else slot.x


def _swap_neighbours(row: list[Slot], on_a_tie: bool) -> None:
    for place in range(len(row) - 1):
        one, other = row[place : place + 2]
        now = _crossings(one.above, other.above) + _crossings(one.below, other.below)
        swapped = _crossings(other.above, one.above) + _crossings(other.below, one.below)
        if swapped < now or (on_a_tie and swapped == now > 0):
            row[place : place + 2], one.x, other.x = (other, one), other.x, one.x


def _crossings(left: list[tuple[Slot, float]], right: list[tuple[Slot, float]]) -> int:
    return sum(one.x > other.x for one, _ in left for other, _ in right)


def _place_across(rows: list[list[Slot]]) -> None:
    """Joined slots pull together, at first as springs and then so as to make lines straight."""
    gaps = [[one.right + GAP + other.left for one, other in pairwise(row)] for row in rows]
    for turn in range(_RELAXATIONS):
        slack = 300 * 0.85**turn
        for row, between in list(zip(rows, gaps, strict=True))[:: -1 if turn % 2 else 1]:
            wishes, pulls = zip(*(_wish(slot, slack) for slot in row), strict=True)
            for slot, x in zip(row, spaced(wishes, pulls, between), strict=True):
                slot.x = x


def _wish(slot: Slot, slack: float) -> tuple[float, float]:
    """Where its lines would have it, and how strongly. A pull to the middle keeps all narrow."""
    joined = [(other.x, pull) for other, pull in slot.above + slot.below] + [(0.0, 0.3)]
    pulls = [pull / (abs(x - slot.x) + slack) for x, pull in joined]
    return fmean([x for x, _ in joined], pulls), sum(pulls)


def _straighten(arrow: Arrow, rows: list[list[Slot]]) -> None:
    """Line its slots up, in runs as long as their neighbours allow."""
    runs: list[tuple[list[Slot], float, float]] = []
    for slot in arrow.route[1:-1]:
        row = rows[slot.row]
        place = row.index(slot)
        low = max((s.x + s.right + GAP + slot.left for s in row[:place][-1:]), default=-inf)
        high = min((s.x - s.left - GAP - slot.right for s in row[place + 1 :][:1]), default=inf)
        run = [slot]
        if runs and max(low, runs[-1][1]) <= min(high, runs[-1][2]) + 0.01:
            before, least, most = runs.pop()
            run, low, high = before + run, max(low, least), min(high, most)
        runs.append((run, low, high))
    for run, low, high in runs:
        x = min(max(median(slot.x for slot in run), low), high)
        for slot in run:
            slot.x = x


def _place_down(rows: list[list[Slot]]) -> float:
    top = bottom = 0.0
    for row in rows:
        bottom = top + max(slot.height for slot in row)
        for slot in row:
            slot.top, slot.y, slot.bottom = top, (top + bottom) / 2, bottom
        sideways = max((abs(s.x - other.x) for s in row for other, _ in s.below), default=0)
        top = bottom + min(_LEAST_DROP + sideways / 7, _MOST_DROP)
    return bottom
