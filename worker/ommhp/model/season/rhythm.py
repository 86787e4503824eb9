"""Tells from the events in each hour whether activity repeats by the day or by the week."""

from typing import Literal

import numpy as np

from ommhp.model.arrays import SECOND, Floats, Ints

Seasonality = Literal["none", "daily", "weekly"]

HOUR = 3600 * SECOND
HOURS: dict[Seasonality, int] = {"daily": 24, "weekly": 7 * 24}
LEAST_SWING = 0.05
"""A rhythm whose standard deviation is a smaller share of the rate is not worth a profile."""
_SURE = 7.0
"""The nats that a rhythm must gain. Chance gives as many in under one look in a thousand."""
_HARMONIC_COST = 2.0
"""The nats that each harmonic must pay. By chance it gains one."""
_POOLED = 3
"""A harmonic's noise is measured on so many, from itself up, so that two periods can be enough."""


def seasonality_of(counts: Floats) -> Seasonality:
    """The longest period with which the `counts` of consecutive hours clearly repeat."""
    if _repeats(counts, HOURS["weekly"], np.flatnonzero(np.arange(21) % 7)):
        return "weekly"
    return "daily" if _repeats(counts, HOURS["daily"], np.arange(1, 9)) else "none"


def _repeats(counts: Floats, period: int, harmonics: Ints) -> bool:
    """Whether the periods agree on the first few `harmonics`, by more than they differ.

    The noise is what differs between periods, so bursts need no model. It looks at the change in
    the logarithm from hour to hour, in which growth is a constant, and a step one lone value.
    """
    steps = np.diff(np.log1p(counts))
    periods = round(len(steps) / period)
    if periods < 2 or not steps.any():
        return False
    steps = np.pad(steps - np.median(steps), (period, 0))[-periods * period :]
    waves = np.fft.rfft(steps.reshape(periods, period))
    shared, spread = np.abs(waves.mean(axis=0)) ** 2, waves.var(axis=0)
    noise = sum(spread[harmonics + above] for above in range(_POOLED)) + 1e-12
    nats = _POOLED * (periods - 1) * np.log1p(shared[harmonics] / noise)
    gains = (nats - _HARMONIC_COST).cumsum()
    kept = harmonics[: gains.argmax() + 1]
    variance = (shared[kept] / (2 * (period * np.sin(np.pi * kept / period)) ** 2)).sum()
    response = np.mean(counts / (counts + 1))  # of the logarithm, to a relative change in the rate
    return bool(gains.max() > _SURE and variance > (LEAST_SWING * response) ** 2)
