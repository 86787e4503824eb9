"""Who is flagged, how soon, how often, and why."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.profiles.bots import planted
from benchmarks.profiles.forecasts import as_events
from benchmarks.profiles.surprise import delays
from benchmarks.stories import then
from ommhp.instants import SECOND
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates
from tests.engine.actors.profiles.runs import joined, of_kind, replay, seconds

USUAL = matched_rates(actors=400, duration=500)

DAY = 86_400


def flags(events, *arguments, **changes):
    return of_kind(replay(events, *arguments, min_interval=1e9, **changes)[1], "unusual")


@pytest.mark.parametrize(
    "change", ["acts at random", "follows a pattern of its own", "joins another cluster"]
)
def test_an_actor_who_changes_is_flagged_within_50_events(change):
    waits, others = zip(*(delays(change, seed) for seed in range(2)), strict=True)
    assert np.median(waits) <= 50 and max(others) < 10


def test_each_episode_is_told_once_with_its_reason():
    events = simulate(then(USUAL, 1000), 0).events()
    for start in (300, 1200):
        events = joined(events, "a5", "t0", np.arange(start, start + 100, 0.5))
    first, second = (flag for flag in flags(events) if flag["actor"] == "a5")
    assert 300 < seconds(first) <= 330 and 1200 < seconds(second) <= 1230
    beat = next(reason for reason in first["reasons"] if "steady beat" in reason["what"])
    assert beat["observed"] > 2 * beat["expected"] > 0


def test_a_thin_stream_of_weekly_windows_flags_actors_within_its_first_year():
    events = simulate(matched_rates(1, 500, duration=20, types=1), 0).events()
    events.time[:] *= 18 * DAY
    events = joined(events, "bot", "t0", np.arange(200 * DAY, 202 * DAY, 3600))
    model = {"clusters": 1, "timescales": [9 * DAY], "actor_ttl": "never"}
    told = flags(events, 30 * DAY, 7 * DAY, model | {"warmup_events": 2000})
    assert [seconds(flag) // DAY for flag in told if flag["actor"] == "bot"] == [203]


def test_a_clusters_drift_does_not_flag_its_actors():
    baseline, excitation = USUAL.phases[0].baseline.copy(), USUAL.phases[0].excitation.copy()
    baseline[1], excitation[1] = 0.2, excitation[1] / 3
    events = simulate(then(USUAL, 300, baseline=baseline, excitation=excitation), 0).events()
    assert sum(seconds(flag) > 500 for flag in flags(events)) <= 5


@pytest.mark.parametrize("length", [100, 100_000])
def test_an_outage_does_not_flag_everyone(length):
    events = simulate(then(USUAL, 300), 0).events()
    events.time[events.time > 500 * SECOND] += length * SECOND
    assert sum(seconds(flag) > 500 for flag in flags(events)) <= 5


@pytest.mark.parametrize("share", [0.002, 0.02])
def test_the_share_flagged_in_a_day_is_at_most_about_the_one_asked_for(share):
    """Over 40 days, among actors whose pace varies far more than the model knows."""
    stream = simulate(matched_rates(1, 1500, duration=400, types=2), 0)
    random = np.random.default_rng(0)
    kept = random.random(len(stream.time)) < random.beta(1, 2, 1500)[stream.actor]
    stream = replace(
        stream, actor=stream.actor[kept], type=stream.type[kept], time=stream.time[kept] * 8640
    )
    told = flags(
        stream.events(),
        7 * 86_400,
        43_200,
        {"clusters": 1, "timescales": [4320], "warmup_events": 1000},
        unusual_share=share,
    )
    since = seconds(told[0])
    days = np.unique((stream.actor * 100 + stream.time // 86_400)[stream.time > since])
    assert 0.2 < len(told) / len(days) / share < 1.5


def shop(seed=0, actors=400, days=60):
    """Sessions of about six events, some seconds apart, about twice a week for each actor."""
    random = np.random.default_rng(seed)
    sessions = actors * days * 2 // 7
    session = np.arange(sessions).repeat(random.geometric(1 / 6, sessions))
    gaps = pd.Series(random.lognormal(3, 1, len(session))).groupby(session).cumsum()
    return pd.DataFrame(
        {
            "actor": [f"u{number}" for number in random.integers(actors, size=sessions)[session]],
            "type": random.choice(["view", "cart", "buy"], len(session), p=[0.7, 0.2, 0.1]),
            "time": random.uniform(0, days * DAY, sessions)[session] + gaps,
        }
    ).sort_values("time")


def acting(actor, types, times):
    return pd.DataFrame({"actor": actor, "type": types, "time": times})


def replay_shop(*frames, delta=DAY / 2, **changes):
    frame = pd.concat(frames).sort_values("time", ignore_index=True)
    model = {"clusters": 1, "timescales": [30, DAY]}
    engine, messages = replay(as_events(frame), 7 * DAY, delta, model, min_interval=1e9, **changes)
    (block,) = engine.profiles()
    surprise = pd.DataFrame(block.columns()).set_index("actor")["surprise"]
    return frame, of_kind(messages, "unusual"), surprise


def test_an_actor_who_has_always_been_a_little_strange_is_the_most_surprising():
    """Of its last 32 events, about 8 are buys, as they are for some others by chance."""
    random, frame = np.random.default_rng(0), shop(days=400, actors=100)
    own = frame["actor"] == "u0"
    frame.loc[own, "type"] = random.choice(["view", "cart", "buy"], own.sum(), p=[0.5, 0.2, 0.3])
    assert replay_shop(frame)[2].idxmax() == "u0"


def test_an_actor_whose_types_are_usual_but_come_in_runs_is_the_most_surprising():
    frame = shop(days=200, actors=100)
    own = frame.loc[frame["actor"] == "u0", "type"]
    runs = own.groupby(np.arange(len(own)) // 20).transform(np.sort)
    frame.loc[own.index, "type"] = runs
    assert replay_shop(frame)[2].idxmax() == "u0"


def test_a_burst_counts_by_its_size():
    random = np.random.default_rng(0)
    bursts = [
        acting(actor, "view", 58 * DAY + random.lognormal(3, 1, size).cumsum())
        for actor, size in (("u1", 70), ("u2", 364))
    ]
    _, told, surprise = replay_shop(shop(), *bursts)
    assert surprise["u2"] > surprise["u1"] + 1
    (flag,) = (flag for flag in told if flag["actor"] == "u2")
    assert flag["reasons"][0]["what"] == "events on 1970-02-28"
    assert flag["reasons"][0]["observed"] >= 364


def test_no_flag_rests_on_a_handful_of_events():
    brief = [acting(f"new{n}", "buy", (40 + n) * DAY + np.arange(n + 2.0)) for n in range(8)]
    assert not [flag for flag in replay_shop(shop(), *brief)[1] if "new" in flag["actor"]]


def test_most_days_of_a_quiet_stream_have_no_flag_though_one_a_day_is_allowed():
    assert len({seconds(flag) // DAY for flag in replay_shop(shop(), unusual_share=0.005)[1]}) < 25


@pytest.mark.parametrize("delta", [3600, DAY])
@pytest.mark.parametrize("renamed", ["view", "cart", "buy"])
def test_a_renamed_type_flags_nobody(renamed, delta):
    frame = shop(days=45)
    frame.loc[(frame["type"] == renamed) & (frame["time"] > 35 * DAY), "type"] = "renamed"
    told = [flag for flag in replay_shop(frame, delta=delta)[1] if seconds(flag) > 35 * DAY]
    assert len(told) <= 2 and "renamed" not in str(told)


def test_the_only_user_of_a_new_type_is_flagged_though_it_never_returns():
    prober = acting("prober", "admin", 40 * DAY + np.random.default_rng(0).uniform(0, 600, 30))
    told = replay_shop(shop(days=45), prober, delta=3600)[1]
    assert [seconds(flag) < 42 * DAY for flag in told if flag["actor"] == "prober"] == [True]


def recount(what, own):
    """Count a reason in an actor's events, from its words alone."""
    if day := re.fullmatch("events on (.*)", what):
        return sum(own["time"] // DAY == np.datetime64(day[1]).astype(int))
    last, words = re.fullmatch(r"of its last (\d+) events (.*)", what).groups()
    gap, kinds = own["time"].diff(), re.findall('"(.*?)"', words)
    spans = [
        pd.Timedelta(text).total_seconds()
        for text in re.findall(r"\d+ \w+", words.replace("1 week", "7 days"))
    ]
    if "steady beat" in words:
        matches = (gap / gap.shift()).between(3 / 4, 4 / 3)
    elif "right after" in words:
        steps = pd.Series(zip(own["type"], own["type"].shift(), strict=True), own.index)
        matches = steps.isin(zip(kinds[::2], kinds[1::2], strict=True))
        matches.iloc[-int(last)] = False  # both events of a step are among the last
    elif kinds:
        matches = own["type"] == kinds[0]
    else:
        ranges = {"within": [-1, *spans], "over": [*spans, np.inf]}
        matches = gap.between(*ranges.get(words.split()[1], spans), inclusive="right")
    assert int(last) < len(own)
    return matches.iloc[-int(last) :].sum()


@pytest.mark.parametrize("seed, delta", [(0, DAY / 8), (1, DAY), (2, 5 * DAY)])
def test_every_reason_can_be_counted_in_the_actors_own_events(seed, delta):
    frame, told, _ = replay_shop(planted(shop(seed), 50, 0.1, seed), delta=delta, unusual_share=0.1)
    reasons = [(flag, reason) for flag in told for reason in flag["reasons"]]
    for flag, reason in reasons:
        own = frame[(frame["actor"] == flag["actor"]) & (frame["time"] <= seconds(flag))]
        assert reason["observed"] == recount(reason["what"], own) > max(reason["expected"], 5)
    for words in ("events on", "steady beat", "right after", "the one before", 'were "buy"'):
        assert any(words in reason["what"] for _, reason in reasons)
