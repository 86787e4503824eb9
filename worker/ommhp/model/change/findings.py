"""Says what a change in the counts consists of, and whose it is."""

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Ints, Mask
from ommhp.model.change.contrast import (
    BOTTOM,
    DELAY,
    KIND,
    NOTABLE,
    OPENING,
    PROMPT,
    SHARE,
    TARGET,
    TOP,
    plain_score,
)
from ommhp.model.change.counts import EVENTS, HEAD, STEPPED, WHOLE, CountHistory
from ommhp.model.change.figures import value_of

Measure = Literal["rate", "share", "delay"]
MEASURES: tuple[Measure, ...] = ("rate", "share", "share", "share", "share", "delay")
"""By the kind of figure."""
CONFIRMED = 6.0
"""The whole stream shows a part's change from this score on."""
MOST_FIGURES, POINTS = 8, 40
"""The most figures in one finding, and the most points in the course of the first."""


class Shift(Struct, frozen=True):
    """One figure that changed. A rate is in events a second, and a delay in seconds."""

    kind: int
    source: int
    target: int
    before: float
    after: float


class Finding(Struct, frozen=True, eq=False):
    cluster: int
    """The id of the cluster that changed, or with `everyone` of the one that changed most."""
    everyone: bool
    score: float
    since: int
    shifts: list[Shift]
    course: list[tuple[int, float]]
    """The first shift's figure over time."""
    before: Floats
    after: Floats
    """The history's columns, summed over the reference and over the changed span."""
    steps: Ints
    """The steps among those columns."""
    newcomer: str | None = None
    """The name of most of the latest events that were counted as `other`."""


class Comparison(NamedTuple):
    """A history's reference, from row `start` to `stop`, and its span from `cut` to `end`."""

    history: CountHistory
    start: int
    stop: int
    cut: int
    end: int

    def sums(self) -> tuple[Floats, Floats]:
        """`[series, column]`, summed over the reference and over the span."""
        start, stop, cut, end = self.history.totals[list(self[1:])].sum(axis=2)
        return stop - start, end - cut

    def is_in_the_whole(self, series: int, figure: Ints, part: bool) -> bool:
        """Say whether the whole stream shows a cluster's change, as it would not a move of actors.

        The `part` of a group must show beyond the whole stream's bursts, and be alone in it.
        """
        (moved, events, _), whole = self._moved(figure), self.history.totals[:, WHOLE]
        if moved[WHOLE] / moved[series] <= 0.5:
            return False
        if not part:
            return bool(moved[WHOLE] ** 2 > 9 * events[WHOLE])
        if self.whose(WHOLE, figure) != (series, False):
            return False
        return plain_score(whole, figure, (self.start, self.stop), (self.cut, self.end)) > CONFIRMED

    def is_level(self) -> bool:
        """Say whether the whole stream is about as busy as it was, the season aside."""
        before, after = (sums[WHOLE, EVENTS] for sums in self.sums())
        return bool(0.8 < after / (self.end - self.cut) / before * (self.stop - self.start) < 1.25)

    def is_filling_up(self, series: int, figure: Ints, least_change: float) -> bool:
        """Say whether a step's change may be that of first comers who begin to return.

        More events then end a step. Those are slow ones, which the reference was too young to show.
        """
        before, after = (sums[WHOLE, STEPPED] / max(sums[WHOLE, EVENTS], 1) for sums in self.sums())
        moved = self._moved(figure)[0, series]
        quicker = moved < 0 if figure[KIND] == DELAY else figure[KIND] == PROMPT and moved > 0
        return bool(after > before * (1 + least_change / 2) and not quicker)

    def whose(self, series: int, figure: Ints) -> tuple[int, bool]:
        """Return the series of the cluster that changed most, and whether the others did too.

        They did if, each against its own reference, they show a quarter of its relative change.
        That needs more evidence where a cluster's own test found it, and not the whole stream's.
        """
        moved, x, n = self._moved(figure)
        cluster = series or 1 + int((moved * np.sign(moved[WHOLE]) + 1e-9 * n)[1:].argmax())
        others = np.delete(np.arange(len(x)), [WHOLE, cluster])
        if not len(others) or (series == WHOLE and abs(moved[cluster]) < abs(moved[WHOLE]) / 2):
            return cluster, True
        events = (n if figure[KIND] == DELAY else 2 * x - moved) + 1e-9
        rest, theirs = moved[others].sum(), events[others].sum()
        alike = rest / theirs / (moved[cluster] / events[cluster]) > 0.25
        return cluster, bool(alike and rest**2 > theirs * (1 if series == WHOLE else 4))

    def moved_shares(self, named: list[Shift], least_change: float) -> Mask:
        """Find the types whose shares of all events the `named` changes have begun to move."""
        types = np.arange(self.history.types)
        before, after = (
            own[WHOLE, HEAD + types] / max(own[WHOLE, EVENTS], 1) for own in self.sums()
        )
        moved = np.abs(after - before) > least_change / 2 * before
        moved &= np.isin(types, [shift.target for shift in named])
        moved |= np.isin(types, [shift.target for shift in named if shift.kind == SHARE])
        rest = 1 - before[moved].sum()
        return np.asarray(moved | (abs((after - before)[moved].sum()) > 0.7 * least_change * rest))

    def finding(
        self, figures: Ints, scores: Floats, cuts: Ints, cluster: int, everyone: bool
    ) -> Finding:
        """Name the figures whose `scores` are notable: the rate and the types' shares first.

        Longer delays end later, so a delay is measured from its own row among the `cuts`.
        """
        series, (before, after) = WHOLE if everyone else cluster, self.sums()
        known = np.minimum(before, after)[series, figures[:, BOTTOM]] > 0
        notable, kinds, targets = known & (scores >= NOTABLE), figures[:, KIND], figures[:, TARGET]
        notable &= (kinds != OPENING) | ~np.isin(targets, targets[notable & (kinds == SHARE)])
        for place in np.flatnonzero(
            notable & (kinds == PROMPT)
        ):  # its delay says the same more plainly
            delay = place + len(self.history.steps)
            if known[delay] and not notable[delay]:
                ratio = value_of(figures[delay], after[series]) / value_of(
                    figures[delay], before[series]
                )
                notable[delay], scores[delay] = not 0.5 < ratio < 2, scores[place]
        ranked = np.lexsort((-scores, kinds > SHARE))
        named, shifts = ranked[notable[ranked]][:MOST_FIGURES], []
        for own, cut in zip(figures[named], cuts[named].tolist(), strict=True):
            kind, source, target = own[:TOP].tolist()
            now = self._replace(cut=max(cut, self.cut) if kind == DELAY else self.cut).sums()[1]
            values = value_of(own, before[series]), value_of(own, now[series])
            shifts.append(Shift(kind, source, target, *values))
        return Finding(
            cluster=self.history.clusters[cluster - 1],
            everyone=everyone,
            score=float(scores.max()),
            since=int(self.history.ends[self.cut] - self.history.block_length),
            shifts=shifts,
            course=self._course(series, figures[named[0]]),
            before=before[series],
            after=after[series],
            steps=self.history.steps,
        )

    def _moved(self, figure: Ints) -> Floats:
        """For each series, how far the figure's top is from what its reference implies, and its top
        and bottom in the span. All are 0 for a cluster that is younger than the reference."""
        (x0, n0), (x, n) = (sums[:, figure[[TOP, BOTTOM]]].T for sums in self.sums())
        return np.where(n0 > 0, [x - n * x0 / n0.clip(1e-9), x, n], 0)

    def _course(self, series: int, figure: Ints) -> list[tuple[int, float]]:
        """The figure in spans that are half as long as the changed one, each with its end."""
        stride = max((self.end - self.cut) // 2, 1)
        earlier = range(self.cut, self.start - 1, -stride)[: POINTS - 1]
        edges = np.array([*earlier[::-1], self.cut + stride, self.end])
        sums = np.diff(self.history.totals[edges, series].sum(axis=1), axis=0)
        return [
            (time, value_of(figure, own))
            for time, own in zip(self.history.ends[edges[1:] - 1].tolist(), sums, strict=True)
            if own[figure[BOTTOM]] > 0
        ]
