"""A stream's clock is its population's."""

import numpy as np
import pytest

from ommhp.engine.windowing.progress import PATIENCE
from ommhp.model.arrays import SECOND
from tests.engine.windowing.test_windows import DAY, START, Cutter

SPAN = 3000


def log(fast, ahead, actors=40, seed=0):
    """An event a second, in bursts of one actor's, as (time, actor) in the order of arrival."""
    who = np.repeat(np.random.default_rng(seed).integers(0, actors, SPAN // 10), 10)
    who[: 10 * min(fast, 1)] = 0  # even the first records are a fast clock's
    return [(n + 1 + ahead * (own < fast), f"a{own}") for n, own in enumerate(who.tolist())]


def cut(rows, batch=500, sources=1):
    cutter = Cutter(sources)
    for start in range(0, len(rows), batch):
        for source in range(sources):
            own = [
                row for row in rows[start : start + batch] if int(row[1][1:]) % sources == source
            ]
            cutter.add([time for time, _ in own], source, [actor for _, actor in own])
    cutter.flush()
    return cutter


@pytest.mark.parametrize("fast", [1, 3])
@pytest.mark.parametrize("ahead", [DAY, 14 * DAY])
@pytest.mark.parametrize(("arrange", "sources"), [(list, 1), (sorted, 1), (list, 4)])
def test_a_few_fast_clocks_are_named_and_cost_the_others_nothing(fast, ahead, arrange, sources):
    rows = arrange(log(fast, ahead))
    cutter = cut(rows, sources=sources)
    honest = sorted(time for time, actor in rows if int(actor[1:]) >= fast)
    assert cutter.times[: len(honest)] == honest and cutter.ends[-1] <= SPAN + 30
    assert {reason for _, reason in cutter.refused} == {"wild_time"}
    assert {detail.split("'")[1] for detail in cutter.details} == {f"a{n}" for n in range(fast)}


@pytest.mark.parametrize("batch", [7, 10_000])
def test_a_clock_that_is_a_little_fast_loses_nothing_that_the_others_reach(batch):
    rows = log(fast=2, ahead=60)
    cutter = cut(rows, batch)
    assert (cutter.refused, cutter.times) == ([], sorted(time for time, _ in rows))


def test_a_fast_clock_alone_on_its_source_does_not_run_on_while_the_others_rest():
    cutter, rows = Cutter(sources=2), log(fast=0, ahead=0)
    cutter.add([time for time, _ in rows[:1000]], 0, [actor for _, actor in rows[:1000]])
    cutter.mark_idle(0)
    cutter.add(range(DAY, DAY + 500), 1, ["fast"] * 500)
    assert list(cutter.windows.fast_clocks()) == ["fast"]
    cutter.add([time for time, _ in rows[1000:]], 0, [actor for _, actor in rows[1000:]])
    assert cutter.refused == []


def test_an_actor_that_goes_on_alone_for_long_becomes_the_clock():
    rows = log(fast=0, ahead=0) + [(SPAN + n, "a0") for n in range(1, PATIENCE + 500)]
    cutter = cut(rows, batch=3000)
    assert (cutter.refused, len(cutter.times)) == ([], len(rows))


def test_the_last_sessions_of_a_thin_stream_are_not_taken_for_fast_clocks():
    starts = np.cumsum(np.random.default_rng(0).exponential(DAY, 200)).round()
    rows = [(start + n, f"a{own}") for own, start in enumerate(starts.tolist()) for n in range(12)]
    assert cut(sorted(rows)).refused == []


@pytest.mark.parametrize(
    ("now", "believed"), [(SPAN + 101, True), (SPAN + 50, False), (DAY, False)]
)
def test_the_wall_clock_vouches_for_a_lone_actor_only_if_it_agrees(now, believed):
    cutter, rows = Cutter(), log(fast=0, ahead=0) + [(SPAN + n, "owl") for n in range(1, 101)]
    cutter.add([time for time, _ in rows], 0, [actor for _, actor in rows])
    if sources := cutter.windows.vouchable([0], (START + now) * SECOND):
        cutter.windows.vouch(sources)
    cutter.note([])
    assert (cutter.ends[-1] > SPAN) == believed


def test_a_time_that_is_yet_to_come_waits_for_the_wall_clock():
    cutter, rows = Cutter(), log(fast=1, ahead=DAY)
    cutter.add([time for time, _ in rows], 0, [actor for _, actor in rows])
    cutter.flush(now=SPAN + 60)
    assert cutter.refused == [] and cutter.windows.buffered == sum(own == "a0" for _, own in rows)
    assert not cutter.windows.flush_due((START + SPAN + 90) * SECOND)


@pytest.mark.parametrize("seed", range(5))
def test_the_last_actors_of_a_cohort_that_dies_out_are_not_taken_for_fast_clocks(seed):
    lives = 3600 * np.random.default_rng(seed).lognormal(0, 1, 300)
    rows = [(time, f"a{n}") for n, life in enumerate(lives) for time in np.linspace(1, life, 40)]
    assert cut(sorted(rows), batch=20_000).refused == []
