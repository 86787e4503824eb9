"""Events that come late count as if they had come on time."""

import pytest

from benchmarks.lateness import SCENARIO, difference, orders, replayed, uploaded
from ommhp.engine.actors import recent
from ommhp.engine.messages import Drift
from ommhp.model.arrays import SECOND
from ommhp.simulation.process import simulate

EVENTS = simulate(SCENARIO, 0).events(1_700_000_000)
ORDERS = orders(EVENTS)


@pytest.fixture(scope="module")
def clean():
    return replayed(EVENTS)


@pytest.mark.parametrize("name", ORDERS)
def test_late_events_give_the_clean_clusters_and_parameters_and_no_news(clean, name):
    late = replayed(ORDERS[name])
    assert late.ari(SCENARIO) == clean.ari(SCENARIO) == 1
    assert (late.moves(), late.of_kind(Drift)) == ([], [])
    assert difference(late, clean) < 0.1
    for actor in SCENARIO.actors:
        assert late.engine.actor(actor).events == clean.engine.actor(actor).events
    members = [view.behaviour.members for view in late.engine.model().clusters]
    assert sum(own.events for own in members) == len(EVENTS)


def test_few_recent_events_are_kept_and_older_late_ones_still_count(clean, monkeypatch):
    monkeypatch.setattr(recent, "MOST_EVENTS", 2000)
    late = replayed(ORDERS["5% of everyone's events"])
    assert 0 < sum(map(len, late.engine.fitted.shard.stragglers.recent.parts)) <= 2500
    assert late.ari(SCENARIO) == 1
    for actor in SCENARIO.actors:
        assert late.engine.actor(actor).events == clean.engine.actor(actor).events


def test_an_actor_that_stops_uploading_is_awaited_only_for_a_while():
    slow = EVENTS.actor.hashes() % 3 == 0
    kept = ~slow | (EVENTS.time < EVENTS.time[0] + 50 * SECOND)
    shard = replayed(uploaded(EVENTS[kept], slow[kept])).engine.fitted.shard
    assert shard.totals.traces[:, 0].sum() == pytest.approx(len(SCENARIO.actors), rel=0.01)
