"""With more than 32 types, each target keeps a few sources in play."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import stories
from benchmarks.harness import run, run_scenario
from ommhp.engine.messages import Drift
from ommhp.model.support import Support
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates

TYPES = 64
WIDE = {"max_types": 100, "timescales": [0.5]}


def scenario(clusters=3, duration=40):
    return replace(matched_rates(clusters, 600, duration, TYPES), delta=2.0)


def support_of(result):
    return result.engine.fitted.learner.model.support


def test_the_clusters_and_their_excitations_are_found_among_a_quarter_of_the_sources():
    story = scenario()
    result = run_scenario(story, 0, **WIDE)
    _, excitation = result.parameters(story)
    true = story.phases[0].excitation[:, 0] > 0
    assert support_of(result).sources.shape == (TYPES + 1, 16)
    assert result.ari(story) > 0.99 and not result.of_kind(Drift)
    assert np.median(excitation[true]) == pytest.approx(0.5, rel=0.1)
    assert excitation[true].min() > 0.3 > excitation[~true].max()


def test_a_source_that_was_out_of_play_enters_when_it_begins_to_matter():
    before = scenario(1, 20)
    after = stories.then(before, 60, excitation=np.roll(before.phases[0].excitation, 31, axis=3))
    _, excitation = run_scenario(after, 0, **WIDE).parameters(after)
    assert excitation[after.phases[-1].excitation[:, 0] > 0].min() > 0.3


def test_drift_names_the_true_source():
    before = scenario(1, 60)
    excitation = before.phases[0].excitation.copy()
    excitation[0, 0, 40, 40] = 0.1
    result = run_scenario(stories.then(before, 60, excitation=excitation), 0, **WIDE)
    change = result.of_kind(Drift)[0].changes[0]
    assert (change.source, change.target) == ("t40", "t40") and change.after < change.before


@pytest.mark.parametrize("first", [20, 50])
@pytest.mark.parametrize("sequence", [False, True])
def test_types_that_come_later_are_learned_in_a_model_that_is_or_becomes_wide(first, sequence):
    story = scenario(1, 50)
    stream = simulate(story, 0)
    events = stream.events()[np.flatnonzero((stream.type < first) | (stream.time > 20))]
    result = run(events, story.delta, sequence=sequence, **WIDE)
    _, excitation = result.parameters(story)
    assert support_of(result).room and np.median(excitation[0].diagonal()[first:]) > 0.3


def test_narrowing_keeps_the_baseline_the_sources_and_the_cells():
    support = Support(np.array([[0], [2], [1]]), timescales=2)
    whole = np.arange(1.0, 28).reshape(1, 3, 9)
    narrow = support.narrowed(whole)
    assert narrow[0].tolist() == [[1, 2, 5, 8, 9], [10, 13, 16, 17, 18], [19, 21, 24, 26, 27]]
    assert (support.widened(narrow) == whole * np.isin(whole, narrow)).all()
