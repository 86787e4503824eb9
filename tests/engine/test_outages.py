"""When nearly everyone falls silent at once, that says nothing of any of them."""

from dataclasses import replace as changed

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from benchmarks.harness import run
from ommhp.engine.messages import Drift
from ommhp.instants import SECOND
from ommhp.model.calendar import Calendar
from ommhp.model.change.counts import WHOLE
from ommhp.model.outages import OutageDetector, find_outages
from ommhp.simulation import scenarios
from ommhp.simulation.process import simulate
from tests.engine.network import networks

MATCHED = scenarios.matched_rates(clusters=3, actors=300, duration=900)
BASELINE = np.array([[0.02], [0.05], [0.12]]) * np.ones(4)
PACES = changed(MATCHED, phases=(changed(MATCHED.phases[0], baseline=BASELINE),))


def with_few_left(spared, start, end):
    events = simulate(PACES, 0).events()
    few = np.isin(events.actor.to_list(), PACES.actors[:spared])
    return events[few | (events.time < start * SECOND) | (events.time > end * SECOND)]


@pytest.mark.parametrize("delta", [0.5, 10.0])
@pytest.mark.parametrize("spared", [0, 1, 6])
def test_an_outage_that_spares_a_few_moves_nobody(spared, delta):
    result = run(with_few_left(spared, 300, 700), delta)
    assert not result.moves() and not result.of_kind(Drift)
    assert result.ari(PACES) > 0.98
    np.testing.assert_allclose(result.parameters(PACES)[0], BASELINE, rtol=0.2)


def test_a_trickle_that_goes_on_is_what_is_left_of_the_stream():
    detector, calendar, ongoing = OutageDetector(began=-1000 * SECOND, seen=10**6), Calendar(), []
    for second in range(3000):
        times = np.array([second * SECOND + 1])
        spans = detector.observe(calendar, 100.0, 200, times[0] - 1, times, (second + 1) * SECOND)
        calendar = replace(calendar, outages=spans)
        ongoing.append(detector.ongoing)
    assert all(ongoing[:500]) and not any(ongoing[2100:])
    assert len(calendar.outages) == 1 and calendar.outages[0][1] < 2100 * SECOND


def test_a_gap_in_a_sample_takes_in_the_trickle_on_either_side():
    steady = np.arange(10_001) * SECOND // 100
    trickle = np.array([103, 107, 107.01, 115, 480, 491]) * SECOND
    times = np.concatenate([steady, trickle.astype(int), 500 * SECOND + steady])
    assert find_outages(times) == ((100 * SECOND, 500 * SECOND),)


def test_an_outage_is_found_alike_in_one_batch_and_window_by_window():
    times = with_few_left(0, 300, 700).time
    detector, calendar = OutageDetector(), Calendar()
    for end in np.unique(-(-times // SECOND) * SECOND).tolist():
        start = int(times[times <= end - SECOND].max(initial=0))
        own = times[(times > start) & (times <= end)]
        spans = detector.observe(calendar, 70.0, 300, start, own, int(own[-1]))
        calendar = replace(calendar, outages=spans)
    assert calendar.outages == find_outages(times)
    np.testing.assert_allclose(calendar.outages, [[300 * SECOND, 700 * SECOND]], rtol=1e-3)


@pytest.mark.parametrize(("start", "spared"), [(300, 0), (3000, 0), (3000, 2)])
def test_a_network_learns_nothing_from_an_outage(start, spared):
    scenario = networks.story({"duration": 12_000})
    whole = networks.events_of(scenario)
    few = np.isin(whole.actor.to_list(), scenario.actors[:spared])
    broken = whole[few | (whole.time < start * SECOND) | (whole.time > (start + 8000) * SECOND)]
    result = networks.learn(broken)
    assert result.ari(scenario) == 1 and not result.moves() and not result.of_kind(Drift)
    baselines = sum(sum(block.baseline) for block in result.engine.model().pairs)
    assert baselines == pytest.approx(networks.STEADY.baseline.sum(), rel=0.15)


@pytest.mark.parametrize("network", [False, True])
def test_an_outage_is_no_part_of_a_steps_delay(network):
    """Pairs meet at random, and the clock jumps by 2,000 s while all of them are waiting."""
    random = np.random.default_rng(0)
    pairs, seconds = random.integers(400, size=24_000), np.sort(random.uniform(0, 6000, 24_000))
    gaps = pd.Series(seconds).groupby(pairs).diff().dropna()
    seconds += 2000 * (seconds > 4000)
    actors = pairs // 20 if network else pairs
    rows = zip(actors, pairs % 20, seconds, strict=True)
    events = networks.written(*((f"a{a}", f"b{b}", "call", time) for a, b, time in rows))
    settings = {"clusters": 2, "timescales": (200.0,), "warmup_events": 3000}
    population = run(events, 60, network=network, **settings).engine.population
    watch = population.network.drifts.watch if network else population.learner.watch
    *_, steps, _, logs = watch.history.totals[-1, WHOLE].sum(axis=0)
    assert steps > 20_000 and logs / steps == pytest.approx(np.log(gaps).mean(), abs=0.015)
