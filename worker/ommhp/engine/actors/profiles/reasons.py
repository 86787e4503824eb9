"""Says why an actor is unusual, in words and counts."""

import numpy as np

from ommhp.engine.messages import Reason
from ommhp.model.profiles import residuals
from ommhp.model.profiles.norms import Norms, strata_of
from ommhp.model.profiles.residuals import TIMESCALES, Counts, compared, standardised
from ommhp.wording import readable_duration

MOST = 3


def reasons_for(counts: Counts, norms: Norms, timescales: list[float]) -> list[Reason]:
    """The signals of one actor that are furthest from those of comparable actors."""
    (own,), history = standardised(counts[None])
    (stratum,), names = strata_of(history), _names(timescales)
    apart = (own - norms.centre[stratum]) / norms.spread[stratum]
    # The first signals share out its events, so a lack in one is told as the excess in another.
    apart[residuals.RARE_TYPE :] = np.abs(apart[residuals.RARE_TYPE :])
    signals = sorted(names, key=lambda signal: -apart[signal])[:MOST]
    return [
        Reason(names[signal], *compared(counts)[:, signal].round(1).tolist())
        for signal in signals
        if apart[signal] >= apart[signals[0]] / 2
    ]


def _names(timescales: list[float]) -> dict[int, str]:
    delays = [readable_duration(timescale) for timescale in timescales[:TIMESCALES]]
    if len(timescales) > TIMESCALES:
        pooled = timescales[TIMESCALES - 1 :]
        delays[-1] = f"{readable_duration(min(pooled))} to {readable_duration(max(pooled))}"
    return {
        residuals.UNPROMPTED: "events that no earlier one prompted",
        **{1 + place: f"events about {delay} after another" for place, delay in enumerate(delays)},
        residuals.RARE_TYPE: "events of a type that seldom follows what came before",
        residuals.BEAT: "events on a steady beat",
        residuals.PACE: "events in all",
    }
