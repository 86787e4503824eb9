"""The parameters that explain a drift make sense, however sparse the counts are."""

import numpy as np
import pytest

from ommhp.model.change.contrast import PROMPT, RATE, SHARE
from ommhp.model.change.counts import EVENTS, HEAD, MEMBERS, NO_TYPE, SECONDS
from ommhp.model.change.explanation import factors
from ommhp.model.change.findings import Finding, Shift

pytestmark = pytest.mark.filterwarnings("error")
EXPLAINED = np.array([[80.0, 10, 10], [50, 50, 0]])
"""Half of type 1's events are excited by type 0."""


def sums(events, openings, steps=0, members=10):
    """The history's columns over 100 s, with two types and the step from 0 to 1."""
    head = np.zeros(HEAD)
    head[[SECONDS, EVENTS, MEMBERS]] = 100, sum(events), 100 * members
    return np.concatenate([head, events, openings, [0, 0], [events[0], steps, steps, 0]])


def explain(shift, before, after):
    finding = Finding(0, False, 30.0, 0, [shift], [], before, after, np.array([[0, 1]]))
    return factors(finding, EXPLAINED)


@pytest.mark.parametrize("members", [10, 0])
def test_a_cluster_that_falls_silent_has_lower_baselines(members):
    before, after = sums([900, 900], [700, 400], 400), sums([0, 0], [0, 0], members=members)
    found = explain(Shift(RATE, NO_TYPE, NO_TYPE, 18.0, 0.0), before, after)
    assert np.isfinite(found).all() and (found[:, 0] < 0.01).all()


def test_a_step_that_appears_does_not_lower_its_excitation():
    before, after = sums([900, 900], [700, 400]), sums([900, 1200], [700, 400], 270)
    assert explain(Shift(PROMPT, 0, 1, 0.0, 0.3), before, after)[1, 1] > 1


def test_no_excitation_grows_to_cause_more_events_than_there_are():
    before, after = sums([900, 900], [700, 400], 9), sums([900, 900], [700, 400], 450)
    assert explain(Shift(PROMPT, 0, 1, 0.01, 0.5), before, after)[1, 1] == pytest.approx(2)


def test_sparse_counts_give_finite_positive_factors():
    random = np.random.default_rng(0)
    for kind in [RATE, SHARE, PROMPT] * 100:
        counts = random.choice([0, 1, 500], (2, 2))
        before, after = (sums(own, own // 2, own.min(), own.max()) for own in counts)
        found = explain(Shift(kind, 0, 1, *random.choice([0, 0.5], 2)), before, after)
        assert np.isfinite(found).all() and (found > 0).all()
