"""Watches a stream's counts for drift, one block of event time after another."""

import math
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask
from ommhp.instants import NO_TIME, SECOND
from ommhp.model.calendar import DAY, Calendar
from ommhp.model.change.contrast import (
    KIND,
    NOTABLE,
    OPENING,
    RATE,
    SHARE,
    SHORTEST,
    THRESHOLD,
    scan,
)
from ommhp.model.change.counts import (
    ERA,
    RATE_ERA,
    ROWS,
    WHOLE,
    CountHistory,
    Tally,
    first_block_length,
)
from ommhp.model.change.elapsed import measure_time
from ommhp.model.change.figures import BRIEF, figures_of, time_to_move
from ommhp.model.change.findings import Comparison, Finding
from ommhp.model.weights import excitation_of

WHOLE_WEIGHTS = np.array([1, 1, 0.45, 0.45, 0.45, 0.45])
CLUSTER_WEIGHTS = np.array([0.8, 0.8, 1, 0.75, 0.9, 0.75])
"""On the scores, by kind. The whole stream's types matter most. Its steps are many, and mix actors
who differ, which gives them heavier tails. A cluster's openings and prompt steps are clean."""
WARMUP_WEIGHT = 0.5
UNSORTED = 0.45
"""Groups are not tested while it takes over this share of the history to find an actor's."""
FEW_TYPES = 8
"""With more types than this, a change in one's share needs more evidence, as Bonferroni has it."""
FIRST_WEEK = (1800 * SECOND, 8 * DAY)
"""Between these ages, a change may be the stream's first night or weekend. A rate is then not told,
and another figure only if it has been level."""
BURSTS = 20
"""Before that, nothing is told until the stream is so many pauses old, and has shown its bursts."""


class DriftWatch(Struct, eq=False):
    """What it finds depends on the counts, and not on the order in which they are added."""

    history: CountHistory = field(default_factory=CountHistory.empty)
    pause: float = 0.0
    """The seconds of silence after which an event is likely to be unprompted."""
    started: int = NO_TIME
    """When the stream began."""
    tested: int = NO_TIME
    """The end of the latest block that was tested."""
    looked: int = NO_TIME
    """How far the counts were complete at the latest look."""
    scores: dict[int, float] = field(default_factory=dict)
    """Each cluster's greatest score in the latest test, the whole stream's included."""
    moved: int = NO_TIME
    """When a wave of moves was last under way."""
    lateness: int = 0
    """The longest by which events have come late."""
    newcomer: str | None = None
    """The name of most of the latest events whose types the model lacked."""
    warmed: int = NO_TIME
    """When the first model was fitted. Until then, little is known of the stream's bursts."""

    @classmethod
    def start(
        cls, events: int, started: int, now: int, timescales: list[float], weights: Floats
    ) -> Self:
        """Watch a stream that has had so many `events` between when it `started` and `now`.

        A pause is three times the timescale that has most of the `weights`' excitation.
        """
        main = timescales[int(excitation_of(weights).sum(axis=(0, 2, 3)).argmax())]
        history = CountHistory.empty(first_block_length(events, now - started))
        return cls(history, 3 * main, started, started)

    @property
    def block_length(self) -> float:
        """0 in state from before format 3, until the watch is started."""
        return self.history.block_length

    def add(
        self, tallies: list[Tally], clusters: list[int], types: int, unknown_types: dict[str, int]
    ) -> None:
        """Add counts, given the ids of the live `clusters` and the number of `types`."""
        if total := sum(unknown_types.values()):
            self.newcomer = next((own for own, n in unknown_types.items() if 2 * n > total), None)
        self.history.follow(clusters, types)
        if tallies:
            self.history.add(Tally.join(tallies))

    def allow_for(self, wave_of_moves: bool, lateness: int) -> None:
        """Take note of what changes the counted steps with no change in behaviour."""
        row, totals = self.history.ends.searchsorted(self.tested, "right"), self.history.totals
        if lateness > 2 * self.lateness:  # the event before a late one is miscounted
            self.lateness = lateness
            totals[len(self.history.blocks) :, ..., ERA] += 1
        if wave_of_moves:
            self.moved = self.tested
            totals[row:, WHOLE, :, ERA] += len(self.history.clusters) > 1

    @property
    def next_due(self) -> int:
        """The end of the first block after the latest look."""
        length = self.block_length
        return math.ceil((self.looked // length + 1) * length) if length else -NO_TIME

    def look(
        self, complete: int, calendar: Calendar, members: Floats, least_change: float,
        groups: Ints | None = None,
    ) -> list[Finding]:  # fmt: skip
        """Test each new block that ends by `complete`, the time up to which all counts have come.

        `members` are the clusters' sizes. `groups` has the group of each, if any are its parts.
        """
        groups = np.arange(len(members)) if groups is None else groups
        history, findings, self.looked = self.history, list[Finding](), complete
        while True:
            ends = history.ends
            first, last = ends.searchsorted([self.tested, complete], "right").tolist()
            last = max(last, len(ends) - 8 * ROWS)  # a shard that stays away is not waited for
            if first >= last:
                return findings
            if first >= ROWS:
                history.shorten(first)
                continue
            measure_time(history, calendar, members, first + 1, last)
            findings += self._test(first + 1, last, least_change, groups)
            self.tested = int(ends[first])

    def take_over(self, old: "DriftWatch", old_types: list[str], types: list[str]) -> None:
        """Go on from a provisional model's watch, so that what it told is not told again."""
        if not old.block_length:
            return
        history, names = self.history, np.array(old_types[: old.history.types])
        eras = old.history.totals[:, WHOLE, 0, [RATE_ERA, *old.history.share_eras]]
        eras = eras[: len(old.history.blocks) + 1]
        began, rows = (
            np.diff(eras, axis=0) > 0,
            history.ends.searchsorted(old.history.ends, "right"),
        )
        for row in np.flatnonzero(began[:, 0]):
            shares = np.isin(types[: history.types], names[began[row, 1:]])
            for series in range(1 + len(history.clusters)):
                self._start_era(series, rows[row], shares)
        self.tested = old.tested

    def after_birth(self, findings: list[Finding]) -> list[Finding]:
        """Take a new cluster as the cause of any change in the steps, and return the others."""
        self.allow_for(wave_of_moves=True, lateness=0)
        return [own for own in findings if own.everyone and own.shifts[0].kind <= SHARE]

    def _start_era(self, series: int, row: int, shares: Mask) -> None:
        """Start new references at a `row`: for some types' `shares`, and for all other figures."""
        self.history.totals[row:, series, :, [ERA, RATE_ERA, *self.history.share_eras[shares]]] += 1

    def _test(self, end: int, last: int, least_change: float, groups: Ints) -> list[Finding]:
        """Test the history up to the row `end`. A change is measured up to the row `last`."""
        history, findings = self.history, []
        figures = figures_of(history, end - 1, self.pause)
        scores, spans = self._scores(figures, end, least_change, groups)
        best = np.maximum(scores.max(axis=1), scores[WHOLE].max())
        self.scores = dict(zip(history.clusters, best[1:].tolist(), strict=True))
        while scores.max() >= THRESHOLD:
            series, place = divmod(int(scores.argmax()), len(figures))
            start, stop, cut = spans[series, place].tolist()
            tested = Comparison(history, start, stop, cut, end)
            cluster, everyone = tested.whose(series, figures[place])
            # Other figures are named on less evidence, and without the usual wait.
            told, figures[:, SHORTEST] = (
                WHOLE if everyone else cluster,
                figures[:, SHORTEST].clip(max=BRIEF),
            )
            wanted = np.zeros(scores.shape, bool)
            wanted[told] = True
            evidence, found = (
                own[told] for own in scan(history.totals, figures, wanted, end, least_change, False)
            )
            evidence[RATE], evidence[place] = scores[told, RATE], scores[series, place]
            measured = tested._replace(end=min(last, end + 3 * (end - cut)))
            finding = measured.finding(figures, evidence, found[:, 2], cluster, everyone)
            findings.append(replace(finding, newcomer=self.newcomer))
            for own in range(len(scores)) if everyone else (WHOLE, cluster):
                shares = tested.moved_shares(finding.shifts, least_change) | (own != WHOLE)
                scores[own] = 0
                self._start_era(own, cut, shares)
                self._start_era(own, end, shares)
        return findings

    def _are_sorted(self, end: int) -> bool:
        """Say whether the groups' members are known at the row `end`, with no wave of moves."""
        ends, sorting = self.history.ends, time_to_move(self.history, end - 1)
        settled = ends[end - 1] - self.moved >= sorting * (ends[end - 1] - ends[0])
        return bool(settled and sorting <= UNSORTED)

    def _scores(
        self, figures: Ints, end: int, least_change: float, groups: Ints
    ) -> tuple[Floats, Ints]:
        """What `scan` gives, with each score weighted by how far it can be trusted."""
        history, kinds = self.history, figures[:, KIND]
        age = int(history.ends[end - 1]) - self.started
        young = FIRST_WEEK[0] < age < FIRST_WEEK[1]
        parts = np.bincount(groups)[groups] > 1
        wanted = np.ones((1 + len(groups), len(kinds)), bool)
        # The only group's steps are the whole stream's.
        known = groups.max() > 0 and self._are_sorted(end)
        wanted[1:] = known | np.outer(parts, kinds <= SHARE)
        scores, spans = scan(history.totals, figures, wanted, end, least_change, young)
        scores[:, RATE] *= not young
        scores *= age > min(BURSTS * self.pause * SECOND, FIRST_WEEK[0])
        scores *= 1 if history.ends[end - 1] > self.warmed else WARMUP_WEIGHT
        scores[WHOLE] *= WHOLE_WEIGHTS[kinds]
        scores[1:] *= CLUSTER_WEIGHTS[kinds]
        scores[:, kinds == SHARE] /= 1 + 2 * math.log(max(history.types / FEW_TYPES, 1)) / THRESHOLD
        for series, place in np.argwhere(scores >= NOTABLE).tolist():
            start, stop, cut = spans[series, place].tolist()
            compared = Comparison(history, start, stop, cut, end)
            if kinds[place] > OPENING:
                filling = compared.is_filling_up(series, figures[place], least_change)
                scores[series, place] *= not filling
            if young and kinds[place] > SHARE:
                scores[series, place] *= compared.is_level()
            if series != WHOLE and ((part := parts[series - 1]) or kinds[place] == RATE):
                scores[series, place] *= compared.is_in_the_whole(series, figures[place], part)
        return scores, spans
