"""The drift test: a likelihood-ratio test of a figure's latest blocks against those before.

A *figure* is one column of running totals over another, such as a type's events over all events.
Real events come in bursts, so the statistic is divided by the dispersion that the figure has shown
in earlier spans as long. A change must also be large, have lasted, and show in both halves of the
actors, so that no one actor can cause it.

`totals` here are those of one series: `[row, half, column]`. A span `(a, b)` is what was added
between rows `a` and `b`.
"""

import math

import numpy as np

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.kernels import inline, kernel, subkernel
from ommhp.model.change.counts import EVENTS

RATE, SHARE, OPENING, STEP, PROMPT, DELAY = range(6)
"""The kinds of figure. A prompt step is one with no pause in it."""
KIND, SOURCE, TARGET, TOP, BOTTOM, SHORTEST, SETTLING, ERA = range(8)
"""A figure's fields: its two types, the columns of its ratio, its shortest span, the rows at the
start of an era that its reference leaves out, and the column of its era."""

THRESHOLD = 25.0
"""A change is told from this score on, which is five standard deviations."""
NOTABLE = 15.0
"""From this score on, a figure is named beside one that is told."""
FEWEST_EVENTS, FEWEST_DELAYS = 20, 60
"""The events that a change must have added or removed, and the delays on each side of one."""
FEWEST_ROWS, FEWEST_REFERENCE_ROWS = 16, 8
"""In the history before a span, and in its era."""
THROUGHOUT, BY_HALVES = 0.4, 0.6
"""The part of a change that each third of its span must show, and each half of the actors."""
NEWEST = 1.4
"""If the newest third shows more than this, a change of steps is younger than its span."""
SCARCE = 0.01
"""In a young stream, a type that rises from under this share is a workflow that is filling up."""
TREND, EARLY_TREND = 0.3, 0.04
"""A change is part of a trend, as in an ageing population, if the end of its reference already
shows this part of it. The second is for a reference that ends early. A rate goes by its
reference's later half, and by half of this."""
LOG_VARIANCE = 2.5
"""About that of the log of a delay, where nothing but chance is at work."""
EXTREME = 12.0
"""The dispersion is at least what would give the most extreme earlier span this score."""
RISES, STEPS, WARY = 0.25, 1.0, 2.0
"""Bursts have heavy tails, so a score is also divided by a power of the dispersion: for a rise, for
a figure about steps, and where only a figure that has been level should be told."""

Span = tuple[int, int]


@kernel
def scan(
    totals: Floats, figures: Ints, wanted: Mask, end: int, least: float, wary: bool
) -> tuple[Floats, Ints]:
    """Test what is `wanted[series, figure]` in `totals[row, series]`, up to the row `end`.

    Returns each one's best score, and `[series, figure, 3]`: where its reference starts and ends,
    and where the changed span starts. A slow change is sought against the era's first quarter,
    but not in a rate, which grows and fades with the population.
    """
    scores = np.zeros((totals.shape[1], len(figures)))
    found = np.zeros((totals.shape[1], len(figures), 3), np.int64)
    for series in range(totals.shape[1]):
        own = totals[:, series]
        shared = _era_start(own, figures[-1, ERA], end)
        for place in np.flatnonzero(wanted[series]):
            figure = figures[place]
            start = _era_start(own, figure[ERA], end) if figure[KIND] <= SHARE else shared
            # Slow steps follow a change late, so a young era's may still be moving.
            cautious = wary or (figure[KIND] > SHARE and 6 * (end - start) < end)
            start += figure[SETTLING]
            length, early = figure[SHORTEST], start + (end - start) // 4
            while end - length >= max(start + max(FEWEST_REFERENCE_ROWS, length), 2 * length):
                cut = end - length
                for stop in (cut, early):
                    slow = early - start >= FEWEST_ROWS and 16 * length >= end - start
                    sought = stop == cut or (slow and figure[KIND] != RATE)
                    if sought and _is_notable(own, figure, (start, stop), (cut, end), least):
                        value = _score(own, figure, (start, stop), (cut, end), cautious)
                        if value > scores[series, place]:
                            scores[series, place] = value
                            found[series, place] = start, stop, cut
                length += 1 + length // 4
    return scores, found


@inline
def _is_notable(totals: Floats, figure: Ints, reference: Span, recent: Span, least: float) -> bool:
    """Say whether a change is large, and would be notable if events were independent.

    Large is a relative change of `least`: in a rate, in a type's share, or in the odds of a step
    or an opening. A delay must change by that twice over.
    """
    (x0, n0), (x, n) = _sums(totals, figure, reference), _sums(totals, figure, recent)
    if n0 <= 0 or n <= 0 or recent[0] < FEWEST_ROWS:
        return False
    kind, before, change = figure[KIND], x0 / n0, x / n - x0 / n0
    if kind == DELAY:
        large = abs(change) >= 2 * math.log1p(least) and min(n, n0) >= FEWEST_DELAYS
    else:
        scale = before * max(1 - before, 0.5) if kind > SHARE else before
        large = abs(change) >= max(least * scale, FEWEST_EVENTS / n)
    return bool(large and _deviance(kind, x0, n0, x, n) >= NOTABLE)


@subkernel
def _score(totals: Floats, figure: Ints, reference: Span, recent: Span, wary: bool) -> float:
    """Return the squared z-score of a notable change, or 0 if it is uneven or part of a trend."""
    (x0, n0), (x, n) = _sums(totals, figure, reference), _sums(totals, figure, recent)
    kind, before, change = figure[KIND], x0 / n0, x / n - x0 / n0
    if wary and kind == SHARE and before < SCARCE and change > 0:
        return 0.0
    value = _deviance(kind, x0, n0, x, n)
    if not _is_widespread(totals, figure, reference, recent, before, change):
        return 0.0
    length = recent[1] - recent[0]
    gradual, middle = reference[1] < recent[0], (reference[0] + reference[1]) // 2
    first = middle if gradual or kind == RATE else max(recent[0] - length, middle)
    x, n = _sums(totals, figure, (first, reference[1]))
    if n > 0 and (x / n - before) / change > (
        EARLY_TREND if gradual else TREND / 2 if kind == RATE else TREND
    ):
        return 0.0
    power = WARY if wary or gradual else STEPS if kind > SHARE else RISES if change > 0 else 0.0
    dispersion = _dispersion(totals, figure, reference[1], length)
    # Delays may be widely spread and yet independent, so only what longer spans add is bursts.
    bursts = dispersion / (_dispersion(totals, figure, reference[1], 1) if kind == DELAY else 1.0)
    return float(value / dispersion / bursts**power)


@kernel
def plain_score(totals: Floats, figure: Ints, reference: Span, recent: Span) -> float:
    """Return the squared z-score of a change, however small, gradual or uneven it is."""
    (x0, n0), (x, n) = _sums(totals, figure, reference), _sums(totals, figure, recent)
    dispersion = _dispersion(totals, figure, reference[1], recent[1] - recent[0])
    return float(_deviance(figure[KIND], x0, n0, x, n) / dispersion)


@inline
def _sums(totals: Floats, figure: Ints, span: Span) -> tuple[float, float]:
    x, n = _half_sums(totals, figure, span, 0)
    other_x, other_n = _half_sums(totals, figure, span, 1)
    return x + other_x, n + other_n


@inline
def _half_sums(totals: Floats, figure: Ints, span: Span, half: int) -> tuple[float, float]:
    (start, end), top, bottom = span, figure[TOP], figure[BOTTOM]
    return (
        totals[end, half, top] - totals[start, half, top],
        totals[end, half, bottom] - totals[start, half, bottom],
    )


@inline
def _events(totals: Floats, span: Span, half: int) -> float:
    return float(totals[span[1], half, EVENTS] - totals[span[0], half, EVENTS])


@inline
def _era_start(totals: Floats, era: int, end: int) -> int:
    start = end
    while start > 0 and totals[start - 1, 0, era] == totals[end, 0, era]:
        start -= 1
    while start < end and totals[start + 1, 0, EVENTS] + totals[start + 1, 1, EVENTS] == 0:
        start += 1  # the cluster was not yet born
    return start


@inline
def _deviance(kind: int, x0: float, n0: float, x: float, n: float) -> float:
    """Twice the log-likelihood ratio of two values against one.

    A rate is Poisson, a share binomial, and a log delay normal with a variance of 1.
    """
    if kind == DELAY:
        return (x / n - x0 / n0) ** 2 * n * n0 / (n + n0)
    pooled = (x + x0) / (n + n0)
    total = _term(x, n * pooled) + _term(x0, n0 * pooled)
    if kind != RATE:
        total += _term(n - x, n * (1 - pooled)) + _term(n0 - x0, n0 * (1 - pooled))
    return 2 * total


@inline
def _least_dispersion(figure: Ints) -> float:
    return LOG_VARIANCE if figure[KIND] == DELAY else 1.0


@inline
def _term(observed: float, expected: float) -> float:
    return observed * math.log(observed / expected) if observed > 0 and expected > 0 else 0.0


@subkernel
def _is_widespread(
    totals: Floats, figure: Ints, reference: Span, recent: Span, before: float, change: float
) -> bool:
    """Say whether the change shows throughout its span, and in both halves of the actors."""
    (start, end), third = recent, max((recent[1] - recent[0] + 1) // 3, 1)
    for first in (start, (start + end - third) // 2, end - third):
        x, n = _sums(totals, figure, (first, first + third))
        if n <= 0 or (x / n - before) / change < THROUGHOUT:
            return False
    if figure[KIND] > SHARE and (x / n - before) / change > NEWEST:
        return False
    for half in range(2):
        x0, n0 = _half_sums(totals, figure, reference, half)
        x, n = _half_sums(totals, figure, recent, half)
        # A count's change is relative, since the halves may be unequal.
        scale = x0 / n0 / before if figure[KIND] != DELAY and before > 0 and n0 > 0 else 1.0
        had, has = _events(totals, reference, half), _events(totals, recent, half)
        if 3 * has * _events(totals, reference, 1 - half) < had * _events(totals, recent, 1 - half):
            return False  # a few actors swamp the other half
        least = BY_HALVES * min(max(scale, 0.25), 1.0)
        if had > 100 and n0 > 0 and n > 0 and (x / n - x0 / n0) / change < least:
            return False
    return True


@subkernel
def _dispersion(totals: Floats, figure: Ints, end: int, longest: int) -> float:
    """How many times more than their counts imply spans of up to `longest` rows have varied.

    Each span before the row `end` is compared with the rest of its era. An estimate from few spans
    is raised by half its error. But openings, and steps to another type, may well be independent,
    so while they look it an estimate counts only if it is beyond chance.
    """
    era, dispersion, length = figure[ERA], _least_dispersion(figure), 1
    independent = SHARE < figure[KIND] < DELAY and figure[SOURCE] != figure[TARGET]
    while True:
        total, extreme, spans, stop, stride = 0.0, 0.0, 0, end, max(length // 4, 1)
        while stop > 0:
            began = _era_start(totals, era, stop)
            start = min(began + figure[SHORTEST] * independent, stop)
            x0, n0 = _sums(totals, figure, (start, stop))
            for last in range(stop, start + length - 1, -stride):
                x, n = _sums(totals, figure, (last - length, last))
                if x0 != 0 and 0 < n < n0 and 2 * length <= stop - start:
                    value = _deviance(figure[KIND], x0 - x, n0 - n, x, n)
                    total, extreme, spans = total + value, max(extreme, value), spans + 1
            stop = began - 1
        if spans:
            shown = max(total / spans, extreme / EXTREME)
            error = math.sqrt(2 * length / (spans * stride))
            if independent and dispersion < 1.3:
                dispersion = shown if shown > dispersion * (1 + 2 * error) else dispersion
            else:
                dispersion = max(dispersion, shown * (1 + error / 2))
        if length == longest:
            return dispersion
        length = min(2 * length, longest)
