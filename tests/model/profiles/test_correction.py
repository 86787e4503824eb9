"""The correction learns what the model gets wrong, and nothing else."""

import numpy as np
import pytest

from ommhp.model.profiles.correction import Correction, Predictors


def cohort(random, actors=3000):
    modelled, last_type = random.lognormal(-1, 1, actors), random.integers(3, size=actors)
    silence, age, sessions = random.exponential(2, (3, actors))
    predictors = Predictors.of(
        -np.expm1(-modelled), modelled, silence, silence + age, random.integers(1, 50, actors),
        sessions, last_type, random.random((actors, 3), np.float32),
    )  # fmt: skip
    return predictors, modelled, last_type


def corrected(factors):
    """Those whose last event is of each type do so many times what the model says."""
    random, correction = np.random.default_rng(0), Correction.none()
    for _ in range(16):
        predictors, modelled, last_type = cohort(random)
        correction.learn(predictors, random.poisson(modelled * factors[last_type]).astype(float))
    predictors, modelled, last_type = cohort(random)
    return correction, predictors, modelled * factors[last_type]


def test_a_right_model_is_left_alone():
    correction, predictors, truth = corrected(np.ones(3))
    active, expected = correction.apply(predictors)
    assert np.abs(active + np.expm1(-truth)).max() < 0.02
    assert expected == pytest.approx(truth, rel=0.08)


def test_a_type_that_ends_a_history_is_learned():
    correction, predictors, truth = corrected(np.array([1, 2, 0.02]))
    active, expected = correction.apply(predictors)
    assert np.abs(active + np.expm1(-truth)).mean() < 0.025
    assert np.abs(expected - truth).sum() < 0.12 * truth.sum()


@pytest.mark.parametrize(("lately", "total"), [(0.2, 0.5), (0.7, 0.72), (1.5, 1.0)])
def test_the_level_moves_only_as_far_as_the_latest_events_agree(lately, total):
    """Half of what the model says happens."""
    correction, predictors, truth = corrected(np.full(3, 0.5))
    correction.check_level(predictors, np.log(lately))
    assert correction.apply(predictors)[1].sum() / (2 * truth.sum()) == pytest.approx(total, 0.15)


def test_one_runaway_actor_teaches_little():
    correction, predictors, truth = corrected(np.ones(3))
    happened = np.random.default_rng(1).poisson(truth).astype(float)
    happened[0] = 1e7
    correction.learn(predictors, happened)
    assert correction.apply(predictors)[1].sum() == pytest.approx(truth.sum(), 0.1)
