"""Surprise is a share of comparable actors, whatever the residuals' distribution."""

import numpy as np
import pytest

from ommhp.model.profiles.norms import Norms, strata_of


def surprise(norms, residuals, history):
    strata = strata_of(history)
    return norms.surprise(norms.distance(residuals, strata), strata)


def population(random, actors=16_000):
    """Heavy tails, and those with much history vary five times as widely."""
    history = random.choice([2.0, 45.0], actors)
    return random.standard_t(3, (actors, 4)) * np.where(history > 10, 5, 1)[:, None], history


@pytest.mark.parametrize("level", [0.5, 1, 2])
def test_a_surprise_is_reached_by_its_share_of_each_stratum(level):
    random = np.random.default_rng(0)
    norms, (residuals, history) = Norms.of(*population(random)), population(random)
    for own in (history < 10, history > 10):
        share = np.mean(surprise(norms, residuals[own], history[own]) >= level)
        assert share == pytest.approx(10**-level, rel=0.3)


@pytest.mark.parametrize("actors", [1, 2, 500])
def test_actors_who_are_all_alike_surprise_nobody(actors):
    residuals, history = np.ones((actors, 4)), np.zeros(actors)
    assert surprise(Norms.of(residuals, history), residuals, history).max() < 0.1
