"""Drift in a shop whose events the tests can count for themselves."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from benchmarks.harness import seconds_of
from ommhp import Drift, HawkesMixture
from ommhp.report.history import History
from ommhp.report.timeline import changes
from ommhp.simulation.network import communities, simulate_network

DAY = 86_400
MONDAY, CHANGE = 4 * DAY, 32 * DAY


def shop(days=42, visits=9000, weekend=1.0):
    """Each visit is a view. Half go on to a cart, and half of those to a buy, a minute apart."""
    random = np.random.default_rng(0)
    time = MONDAY + random.uniform(0, days * DAY, visits)
    time = time[((time - MONDAY) // DAY % 7 < 5) | (random.random(visits) < weekend)]
    actor, depth = random.integers(300, size=len(time)), random.random(len(time))
    parts = []
    for kind, share in (("view", 1), ("cart", 0.5), ("buy", 0.25)):
        parts.append(pd.DataFrame({"actor": actor, "type": kind, "time": time})[depth < share])
        time = time + random.exponential(60, len(time))
    return pd.concat(parts).sort_values("time", ignore_index=True)


SHOP = shop()
LATER = SHOP["time"] > CHANGE


def fit(events, delta="6h", **settings):
    return HawkesMixture(delta=delta, **settings).fit(events)


def drifts(fitted):
    return [message for message in fitted.messages_ if isinstance(message, Drift)]


def named(drift):
    return {(own.measure, own.source, own.type): own for own in drift.observed if not own.pause}


@pytest.mark.parametrize("sequence", [False, True])
def test_a_vanished_type_is_told_once_by_name_and_the_forecasts_follow(sequence):
    fitted = fit(SHOP[~(LATER & (SHOP["type"] == "buy"))], sequence=sequence)
    (drift,) = drifts(fitted)
    share = named(drift)["share", None, "buy"]
    assert CHANGE < seconds_of(drift) <= CHANGE + DAY and drift.everyone
    assert share.before == pytest.approx((SHOP["type"][~LATER] == "buy").mean(), abs=0.005)
    assert share.after < share.before / 4 and drift.description.startswith("buy ")
    usual = (SHOP["type"] == "buy").sum() / 6
    assert fitted.profiles("7d")["expected:buy"].sum() < 0.1 * usual


@pytest.mark.parametrize("types", ["auto", ["view", "cart", "buy", "other"]])
def test_a_renamed_type_is_one_drift_that_names_both(types):
    renamed = SHOP.assign(type=SHOP["type"].mask(LATER & (SHOP["type"] == "cart"), "basket"))
    (drift,) = drifts(fit(renamed, types=types))
    old, new = (named(drift)["share", None, name] for name in ("cart", "basket"))
    assert old.after < old.before / 2 and new.before == 0 < new.after


def test_half_the_traffic_is_told_as_a_rate_whatever_the_window():
    events, begun = SHOP[~(LATER & (SHOP["actor"] % 2 == 0))], []
    for delta in ("1h", "2d"):
        (drift,) = drifts(fit(events, delta))
        rate = named(drift)["rate", None, None]
        assert rate.after < 0.65 * rate.before
        begun.append(datetime.fromisoformat(drift.since).timestamp())
    assert begun == pytest.approx([CHANGE] * 2, abs=DAY)


def test_a_slower_step_is_told_as_a_delay_and_plotted():
    slower = SHOP.assign(time=SHOP["time"] + 600 * (LATER & (SHOP["type"] == "buy")))
    (drift,) = drifts(fit(slower.sort_values("time")))
    delay = named(drift)["delay", "cart", "buy"]
    assert 25 < delay.before < 45 and 300 < delay.after < 750
    page = str(changes(History([drift])))
    assert f'title="{drift.since[:10]} {drift.since[11:16]}"' in page


def continuum():
    """Sixty days of customers whose paces, and whose tastes for fuel, vary by degrees."""
    random = np.random.default_rng(0)
    pace, taste = np.exp(random.uniform(0, 3, 600)), random.uniform(0, 0.5, 600)
    actor = random.choice(600, 40_000, p=pace / pace.sum())
    kind = np.where(random.random(len(actor)) < taste[actor], "fuel", "food")
    time = MONDAY + np.sort(random.uniform(0, 60 * DAY, len(actor)))
    return pd.DataFrame({"actor": actor, "type": kind, "time": time})


@pytest.mark.parametrize("measure", ["rate", "share"])
def test_a_change_in_one_part_of_a_continuum_is_told_as_that_clusters(measure):
    events, moment = continuum(), MONDAY + 54 * DAY
    later = events["time"] > moment
    fitted = fit(events[~later])
    assert all(cluster.continuum for cluster in fitted.model_.clusters)
    labels = pd.Series(fitted.predict(events["actor"].to_numpy()))
    cluster = labels[events["type"] == "fuel"].value_counts().index[0]
    lost = events["type"] == "fuel" if measure == "share" else events.index % 2 == 0
    (drift,) = drifts(fitted.partial_fit(events[later & ~(lost & (labels == cluster))]))
    assert (drift.cluster, drift.everyone) == (cluster, False)
    theirs = events[~later & (labels == cluster)]
    figure = named(drift)[measure, None, "fuel" if measure == "share" else None]
    counted = (theirs["type"] == "fuel").mean() if measure == "share" else len(theirs) / 54 / DAY
    assert figure.before == pytest.approx(counted, rel=0.15) and figure.after < 0.7 * counted


def test_a_vanished_type_leaves_the_forecasts_of_those_who_had_it_most():
    events, moment = continuum(), MONDAY + 54 * DAY
    fitted = fit(events[(events["time"] < moment) | (events["type"] != "fuel")])
    weekly = (events["type"] == "fuel").sum() * 7 / 60
    assert fitted.profiles("7d")["expected:fuel"].sum() < 0.05 * weekly


def test_one_actors_burst_is_no_drift():
    burst = pd.DataFrame({"actor": 7, "type": "buy", "time": CHANGE + 120.0 * np.arange(1500)})
    assert drifts(fit(pd.concat([SHOP, burst]).sort_values("time"))) == []


def test_the_first_weekends_are_no_drift():
    assert drifts(fit(shop(days=21, visits=14_000, weekend=0.3))) == []


def test_an_ageing_population_is_no_drift():
    """One cohort, whose members each leave in time."""
    stay = np.random.default_rng(1).exponential(30 * DAY, 300)
    events = shop(visits=20_000)
    assert drifts(fit(events[events["time"] < MONDAY + stay[events["actor"]]])) == []


def test_a_delay_is_told_though_it_spreads_from_seconds_to_days():
    random = np.random.default_rng(1)
    asked = MONDAY + random.uniform(0, 42 * DAY, 12_000)
    delays = np.exp(random.normal(5, 3.5, len(asked))).clip(max=DAY) / (1 + 3 * (asked > CHANGE))
    both = (("question", asked), ("answer", asked + delays))
    parts = [pd.DataFrame({"actor": np.arange(12_000), "type": t, "time": at}) for t, at in both]
    events = pd.concat(parts).sort_values("time")
    drift, *_ = drifts(fit(events[events["time"] < MONDAY + 42 * DAY], clusters=1))
    delay = named(drift)["delay", "question", "answer"]
    assert CHANGE < seconds_of(drift) < CHANGE + 7 * DAY and delay.after < delay.before / 2


@pytest.mark.parametrize("network", [False, True])
def test_those_who_begin_to_return_to_a_young_stream_are_no_drift(network):
    """Each pair talks every half hour or less, so the gaps between talks show only by degrees."""
    stream = simulate_network(communities(starts=120), seed=0).events()
    source, target = pd.Series(stream.actor.to_list()), pd.Series(stream.target.to_list())
    ends = {"actor": source, "target": target} if network else {"actor": source + target}
    events = pd.DataFrame(ends | {"type": stream.type.to_list(), "time": stream.time / 1e6})
    assert not drifts(fit(events, "1m", network=network, clusters=4 if network else "auto"))
