"""Fits the season's profile to a sample, and chooses the timescales that follow it."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.instants import SECOND
from ommhp.model.calendar import Calendar
from ommhp.model.fitting.batch import STEPS, Histories, Mixture, Posterior
from ommhp.model.fitting.sample import Sample
from ommhp.model.fitting.thresholds import SURE
from ommhp.model.season.profile import Season
from ommhp.model.weights import baselines_alone

ROUNDS = 8


class _SeasonFit(Struct, frozen=True, eq=False):
    calendar: Calendar
    season: Season
    mixture: Mixture
    histories: Histories
    posterior: Posterior


def fit_season(
    sample: Sample, mixture: Mixture, calendar: Calendar, guess: Season, switch_time: float
) -> tuple[Calendar, Season]:
    """Slow timescales follow the season, the slowest first, as far as that clearly fits better.

    The `guess` stands unless the sample, which may be far smaller, clearly shows it wrong.
    """

    def fitted(paced_from: float, season: Season, start: Mixture) -> _SeasonFit:
        own = replace(calendar, profile=season.profile(calendar), paced_from=paced_from)
        histories = sample.histories(own, switch_time)
        found = histories.refine(start, 2 * STEPS)
        return _SeasonFit(own, season, found, histories, histories.expect(found))

    def best_with(paced_from: float) -> _SeasonFit:
        needed = len(calendar.profile)  # a nat for each slot
        best = guessed = fitted(paced_from, guess, mixture)
        for _ in range(ROUNDS):
            rival = fitted(paced_from, _unprompted(best, sample), best.mixture)
            if rival.posterior.log_likelihood < best.posterior.log_likelihood + needed / ROUNDS:
                break
            best = rival
        gain = best.posterior.log_likelihood - guessed.posterior.log_likelihood
        return best if gain > needed else guessed

    chosen = best_with(math.inf)
    for timescale in np.sort(1 / sample.decays)[::-1].tolist():
        if timescale * SECOND >= calendar.slot_length:
            rival = best_with(timescale)
            if rival.posterior.log_likelihood > chosen.posterior.log_likelihood + SURE:
                chosen = rival
    return chosen.calendar, chosen.season


def _unprompted(fit: _SeasonFit, sample: Sample) -> Season:
    """The season that the events show which the baselines explain."""
    calendar, posterior = sample.dated(fit.calendar), fit.posterior
    seen = Season.zeros(calendar)
    baselines = baselines_alone(sample.support.widened(fit.mixture.weights))
    seen.observe(
        calendar, fit.histories.features, baselines, posterior.scores.rates, posterior.beliefs
    )
    return Season.among(calendar, seen.observed, sample.since, sample.until)
