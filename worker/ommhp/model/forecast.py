"""When an actor's next event comes, and of which type it is."""

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import SECOND, Floats, Ints
from ommhp.model.calendar import Calendar

_LONGEST = 1e11


class Forecast(Struct, frozen=True, eq=False):
    rates: Floats
    """By type, now."""
    types: Floats
    """The probability of each type."""
    waits: Floats
    waited: Floats
    """The probability that the event has come within each of the `waits`."""

    def within(self, probability: float) -> float:
        return float(np.interp(probability, self.waited, self.waits))


def forecast(
    traces: Floats, beliefs: Floats, weights: Floats, decays: Floats, calendar: Calendar, now: int
) -> Forecast:
    """Until the next event the traces only fade, so each cluster's `∫λ` has a closed form."""
    decay = np.repeat(decays, weights.shape[1])
    waits = np.append(0, np.geomspace(1e-3 / decays.max(), _LONGEST, 2000))
    ends: Ints = now + (waits * SECOND).astype(np.int64)
    exposure = np.column_stack(
        [
            calendar.elapsed(np.full(len(waits), now), ends),
            traces[1:] / decay * -np.expm1(-np.outer(waits, decay)),
        ]
    )
    integrals = np.einsum("kpf,wf->wkp", weights, exposure)
    survival = beliefs * np.exp(-integrals.sum(axis=2))
    steps = np.diff(integrals, axis=0)
    mix = steps / np.maximum(steps.sum(axis=2, keepdims=True), 1e-300)
    types = np.einsum("wk,wkp->p", -np.diff(survival, axis=0), mix)
    x = np.append(calendar.factors(np.array([now])), traces[1:])
    rates = np.einsum("k,kpf,f->p", beliefs, weights, x)
    return Forecast(rates, types / types.sum(), waits, 1 - survival.sum(axis=1))
