"""A wide model, with a few sources in play, through restarts and shards."""

import numpy as np

from benchmarks.harness import ari
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates
from tests.state.comparison import breaches
from tests.state.group import Group
from tests.state.test_sequence import through_pipeline

SCENARIO = matched_rates(2, 300, 60, 40)
SETTINGS = {"window": {"delta": 2}, "model": {"max_types": 64, "timescales": [0.5]}}


def test_restarts_change_no_message():
    events, settings = simulate(SCENARIO, 0).events(), SETTINGS | {"profiles": {"horizon": 5}}
    plain, restarted = ([*through_pipeline(events, settings, own, 9000)] for own in (False, True))
    assert len(plain) > 600 and plain == restarted


def test_shards_find_the_clusters():
    events = simulate(SCENARIO, 0).events()
    group = Group(events, 3, len(events) // 2, SETTINGS)
    group.drain()
    told = {m["actor"]: m["cluster"] for m in group.messages if m["kind"] == "assignment"}
    assert breaches(group.messages) == [] and group.learner.pooled.learner.model.support
    assert ari(SCENARIO.phases[0].labels, np.array([told[a] for a in SCENARIO.actors])) > 0.95
