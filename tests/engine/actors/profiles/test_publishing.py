"""Who has a profile on the topic, and when it is published again."""

from collections import defaultdict
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from msgspec.structs import astuple

from ommhp.arrays.texts import Texts
from ommhp.config import Config
from ommhp.engine.actors.profiles import profiler
from ommhp.instants import SECOND, rfc3339
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates
from ommhp.state.replay import Replay
from tests.engine.actors.profiles.runs import (
    compacted,
    joined,
    of_kind,
    replay,
    seconds,
    settings,
)

EVENTS = simulate(matched_rates(actors=120, duration=400), 0).events()


def test_every_actor_has_a_profile_from_its_first_window_after_the_warm_up():
    _, messages = replay(joined(EVENTS, "newcomer", "t0", [203.25]))
    profiles = of_kind(messages, "profile")
    assert len({p["actor"] for p in profiles if p["time"] == messages[0]["time"]}) == 120
    first = next(profile for profile in profiles if profile["actor"] == "newcomer")
    assert (seconds(first), first["events"]) == (210, 1)
    assert first["last_event"] == rfc3339(203_250_000)
    assert sum(first["beliefs"].values()) == pytest.approx(1, abs=1e-3)
    assert len({message["id"] for message in messages}) == len(messages)


def test_profiles_change_no_other_message():
    others = [m for m in replay(EVENTS)[1] if m["kind"] in ("assignment", "cluster", "drift")]
    assert others == replay(EVENTS, None)[1]


@pytest.mark.parametrize("interval", [0, 70])
def test_an_actor_is_published_no_more_often_than_asked_unless_its_stage_changes(interval):
    latest, waits = {}, []
    for profile in of_kind(replay(EVENTS, min_interval=interval)[1], "profile"):
        if (last := latest.get(profile["actor"])) and last["stage"] == profile["stage"]:
            waits.append(seconds(profile) - seconds(last))
        latest[profile["actor"]] = profile
    assert min(waits) == max(interval, 10)


def test_the_topic_stays_within_min_change_of_the_truth_and_spares_the_rest():
    engine, messages = replay(EVENTS, 30, min_interval=0)
    table, (block,) = compacted(messages), engine.profiles()
    now = block.columns()
    published = np.array([table[actor]["active"] for actor in now["actor"]])
    assert np.abs(published - now["active"]).max() <= 0.055
    assert [table[actor]["stage"] for actor in now["actor"]] == now["stage"].tolist()
    assert len(of_kind(messages, "profile")) < 0.8 * 120 * 32


def test_a_steady_actors_profile_is_renewed_before_it_expires():
    _, messages = replay(EVENTS, 60, 5, min_change=0.99)
    times = defaultdict(list)
    for profile in of_kind(messages, "profile"):
        times[profile["actor"]].append(seconds(profile))
    waits = np.concatenate([np.diff([*own, 400]) for own in times.values()])
    assert waits.max() <= 60 and np.median(waits) >= 45


def test_a_profile_names_a_bounded_number_of_types_and_loses_no_events():
    kinds = Texts.of([f"k{number}" for number in range(80)])
    events = EVENTS[:9000]
    events = msgspec.structs.replace(events, type=kinds[np.arange(len(events)) % 80])
    engine, _ = replay(events, 300, model={"clusters": 1})
    (block,) = engine.profiles()
    profile = block.messages(["id"] * len(block.rows), "now")[0]
    assert len(profile.expected) == len(profile.chance) == 40
    assert sum(profile.expected.values()) == pytest.approx(block.expected[0].sum(), abs=0.01)


def test_a_silent_actors_profile_fades_and_is_deleted_when_it_is_dropped():
    scenario = matched_rates(1, 150, duration=6000, types=1, timescales=(200.0,))
    phase = replace(
        scenario.phases[0], baseline=np.array([[0.003]]), excitation=np.full((1,) * 4, 0.7)
    )
    events = simulate(replace(scenario, phases=(phase,)), 0).events()
    events = joined(events, "gone", "t0", np.arange(3000, 3300, 30))
    model = {"clusters": 1, "timescales": [200], "warmup_events": 2000, "actor_ttl": 2000}
    engine, messages = replay(events, 100, 50, model)
    *own, deletion = (m for m in messages if m.get("actor") == "gone" and "previous" not in m)
    chances = [m["active"] for m in of_kind(own, "profile") if seconds(m) >= 3300]
    assert np.diff(chances[:5]).max() < -0.04
    assert chances[0] > 0.7 and chances[-1] == pytest.approx(1 - np.exp(-0.3), abs=0.08)
    assert deletion["kind"] == "profile_deletion"
    assert 5300 <= seconds(deletion) <= 5300 + 2000 / 16  # at the end of a run of windows
    assert set(compacted(messages)) == {actor for actor, _, _ in engine.assignments()}


def test_a_provisional_model_hands_its_profiles_on():
    events = joined(simulate(matched_rates(actors=4, duration=5000), 0).events(), "once", "t0", [9])
    slow = msgspec.structs.replace(events, time=events.time * 20)
    model = {"timescales": [10], "warmup_events": 7000, "actor_ttl": 70_000, "clusters": 2}
    _, messages = replay(slow, 600, 500, model)
    assert set(compacted(messages)) == {"a0", "a1", "a2", "a3"}
    assert len(of_kind(messages, "profile_deletion")) == 1
    assert len({message["id"] for message in messages}) == len(messages)


def test_a_type_that_comes_later_is_forecast_too():
    _, messages = replay(joined(EVENTS, "a0", "refund", np.arange(200.5, 400, 2)), min_interval=0)
    assert compacted(messages)["a0"]["expected"]["refund"] > 0


def test_profiles_can_be_turned_on_changed_and_turned_off(monkeypatch):
    monkeypatch.setattr(profiler, "BACKLOG", 2)
    events = EVENTS
    for number in range(5):
        events = joined(events, f"silent-{number}", "t0", [1])
    run, tables = Replay(msgspec.convert(settings(None), Config)), []
    for part, horizon in enumerate((None, 5, 20, None)):
        run.engine.reconfigure(msgspec.convert(settings(horizon), Config))
        bounds = events.time.searchsorted(np.array([part, part + 1]) * 100 * SECOND)
        messages = [m for window in run.feed(events[slice(*bounds)]) for m in window]
        tables.append([p["horizon"] for p in compacted(msgspec.to_builtins(messages)).values()])
    assert tables == [[], [5] * 125, [20] * 125, []]


def test_an_actor_takes_at_most_100_more_bytes_and_none_without_profiles():
    (shard,) = replay(EVENTS)[0].shards
    columns = *astuple(shard.profiler.rows), *astuple(shard.profiler.forecaster.history)
    assert sum(column[:120].nbytes for column in columns) <= 100 * 120
    assert replay(EVENTS, None)[0].shards[0].profiler is None


@pytest.mark.parametrize("turn", [0, 2**32])
def test_the_least_interval_holds_when_the_stored_times_turn_over(turn):
    start, model = turn // 200 * 200 - 5000, {"clusters": 1, "timescales": [10]}
    events = msgspec.structs.replace(EVENTS, time=EVENTS.time * 20 + start * SECOND)
    _, messages = replay(events, 20_000, 200, model, min_interval=1400, min_change=1e-6)
    times = [seconds(p) for p in of_kind(messages, "profile") if p["actor"] == "a0"]
    assert times[0] < turn < times[-1] and np.diff(times).min() >= 1400
    assert np.diff(times).max() <= 2800
