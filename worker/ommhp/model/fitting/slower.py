"""Adds slower timescales as a stream ages, since a warm-up cannot see beyond its own length."""

import math

import numpy as np

from ommhp.model.arrays import SECOND, Ints
from ommhp.model.calendar import DAY, Calendar
from ommhp.model.fitting.sample import Sample
from ommhp.model.fitting.timescales import Candidates

MOST_TIMESCALES = 8
"""Each costs every actor four bytes a type."""
APART = 3
"""How many times as long as the slowest so far a new timescale is, at least."""
PERIODS = 16
"""A slow timescale also mimics a change that all share, so the baselines may differ by period."""


def slower_timescale(sample: Sample, groups: Ints, calendar: Calendar) -> float | None:
    """The best that the sample is long enough to show, if it pays. `groups` go by segment.

    They are a day times a power of two, so that fits on other actors choose the same ones.
    """
    known, span = 1 / sample.decays, (sample.until - sample.since.min()) / SECOND
    if len(known) >= MOST_TIMESCALES or span < APART * known.max():
        return None
    low, high = (math.log2(length * SECOND / DAY) for length in (APART * known.max(), span))
    slower = DAY / SECOND * 2.0 ** np.arange(math.ceil(low), math.floor(high) + 1)
    if not len(slower):
        return None
    trial = Candidates.of(sample.segments(), groups, calendar, np.append(known, slower), PERIODS)
    others = list(range(len(known)))
    best = max(range(len(known), trial.candidates), key=lambda place: trial.fit([*others, place]))
    return float(slower[best - len(known)]) if trial.pays(best, others) else None
