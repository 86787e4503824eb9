"""Explains a change in the counts by the parameters of a Hawkes process.

A *parameter* here is a type's baseline, or one source's excitation of it over all timescales. In a
steady process a type's rate is its baseline plus each source's rate times its excitation, so a
change of rate that the sources' own changes do not explain is a change of parameters. The events
after a pause show the baseline's part of it, and the steps show which source has the rest.
"""

import numpy as np

from ommhp.arrays import Floats
from ommhp.model.change.contrast import DELAY, PROMPT, RATE
from ommhp.model.change.counts import EVENTS, HEAD, MEMBERS, SECONDS
from ommhp.model.change.findings import Finding

MOST = 100.0
"""The greatest factor."""
FEW = 20
"""Fewer openings than this in the changed span say nothing, and the baseline follows the rate."""


def by_parameter(by_feature: Floats) -> Floats:
    """Sum `[target, feature]` to `[target, 1 + source]`, which has the baseline first."""
    types = len(by_feature)
    return np.hstack([by_feature[:, :1], by_feature[:, 1:].reshape(types, -1, types).sum(axis=1)])


def changed_types(finding: Finding, types: int) -> list[int]:
    """The types whose parameters the finding concerns."""
    if any(shift.kind == RATE for shift in finding.shifts):
        return list(range(types))
    return sorted({shift.target for shift in finding.shifts})


def factors(finding: Finding, explained: Floats) -> Floats:
    """Return the factor on each parameter, given the events that each has `explained` so far."""
    types, result = len(explained), np.ones_like(explained)
    pace = _pace(finding, types)
    before, after = finding.before, finding.after * pace
    (old, old_openings), (new, new_openings) = (
        sums[HEAD : HEAD + 2 * types].reshape(2, types) for sums in (before, after)
    )
    rates = ((new + 0.1) / (old + 0.1)).clip(max=MOST)
    openings = ((new_openings + 0.1) / (old_openings + 0.1)).clip(max=MOST)
    openings = np.where(np.maximum(old_openings, new_openings) < FEW * pace, rates, openings)
    (waits, _, steps, _), (new_waits, _, new_steps, _) = (
        sums[HEAD + 3 * types :].reshape(4, -1) for sums in (before, after)
    )
    gained = new_steps - new_waits * steps / waits.clip(1e-9)
    delayed = all(shift.kind == DELAY for shift in finding.shifts)
    for target in [] if delayed else changed_types(finding, types):
        parts = explained[target] / max(explained[target].sum(), 1e-300)
        excited = parts[1:] * rates
        result[target, 0] = min(openings[target], rates[target] / max(parts[0], 1e-9))
        rest = rates[target] - parts[0] * result[target, 0] - excited.sum()
        into = np.flatnonzero((finding.steps[:, 1] == target) & (gained * rest > 0))
        source = finding.steps[into[np.abs(gained[into]).argmax()], 0] if len(into) else None
        unprompted = parts[0] * (result[target, 0] - 1)
        if 0 < rest / (unprompted or np.inf) < 1 and parts[0] * result[target, 0] + rest > 0:
            result[target, 0] += rest / parts[0]  # a busier actor pauses less, which hides a part
        elif source is not None and excited[source] > max(-rest, excited.sum() / 4):
            result[target, 1 + source] = 1 + rest / excited[source]
        elif excited.sum() > 0.05 * rates[target]:
            result[target, 1:] = 1 + rest / excited.sum()
    for shift in finding.shifts:  # a prompt step shows its excitation even where the rate hides it
        if shift.kind == PROMPT and shift.before > 0:
            factor, place = shift.after / shift.before, (shift.target, 1 + shift.source)
            result[place] = max(result[place], factor, key=lambda own: abs(own - 1))
    # No parameter grows until it alone would cause more of its type's events than there are.
    caused = explained * np.append(1, rates)
    most = (rates * explained.sum(axis=1))[:, None] / caused.clip(1e-9)
    # The model has learned from the changed span too, so it lacks at most the reference's part.
    return result.clip(1 / MOST**2, most.clip(1, min(1 + pace, MOST)))


def _pace(finding: Finding, types: int) -> float:
    """The factor that makes the changed span's counts comparable with the reference's.

    Unless the rate changed, the types that did not change are the measure. If every share moved,
    it is the type, or the total, that is nearest its old rate. If the rate changed, more actors or
    fewer may be the cause, and that is no change in their parameters.
    """
    before, after, changed = finding.before, finding.after, changed_types(finding, types)
    others = HEAD + np.delete(np.arange(types), changed)
    if after[others].sum() > after[EVENTS] / 10:
        return float(before[others].sum() / after[others].sum())
    ratios = before.clip(1e-9) / after.clip(1e-9)  # a cluster may have fallen silent
    if any(shift.kind == RATE for shift in finding.shifts):
        return float(np.median(ratios[[EVENTS, SECONDS, MEMBERS]]))
    paces = ratios[[EVENTS, *(HEAD + np.arange(types))[before[HEAD : HEAD + types] > 0]]]
    return float(paces[np.abs(np.log(paces / ratios[SECONDS])).argmin()])
