import numpy as np
import pytest

from ommhp.config.reading.file import parse_config
from ommhp.engine.columns.events import Events
from ommhp.engine.columns.texts import Texts
from ommhp.inputs.inference.habits import find_returns, find_rhythm
from ommhp.inputs.inference.survey import survey_files
from ommhp.model.arrays import SECOND
from ommhp.outputs.config_template import write_config

DAY = 86400
START = 1_741_000_000


def visits(days, mean_gap, actors=2000):
    """Actors who arrive throughout, and come back after exponential gaps of `mean_gap` days."""
    rng = np.random.default_rng(0)
    gaps = rng.exponential(mean_gap, (actors, 4))
    gaps[:, 0] = rng.uniform(0, days, actors)
    times = gaps.cumsum(axis=1)
    who, when = np.nonzero(times < days)[0], times[times < days]
    names = Texts.of([f"u{actor}" for actor in who])
    return Events(names, names, ((START + when * DAY) * SECOND).astype(np.int64)).in_time_order()


def arrivals(days, shape, a_day=5000, seed=0):
    """Times at a rate that follows `shape`, a function of the day that is at most 1."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, days, round(a_day * days)))
    times = times[rng.random(len(times)) < shape(times)]
    return ((START + times * DAY) * SECOND).astype(np.int64)


def daylight(day):
    return 0.6 + 0.4 * np.sin(2 * np.pi * day)


def weekdays(day):
    return daylight(day) * np.where(day % 7 < 5, 1, 0.4)


@pytest.mark.parametrize("days", [365, 3650])
def test_the_proposed_ttl_outlasts_the_true_returns_also_where_the_file_cuts_them_short(days):
    returns = find_returns(visits(days, mean_gap=120))
    assert np.exp(-returns.actor_ttl / DAY / 120) < 0.005
    assert returns.actor_ttl < 2000 * DAY
    assert returns.cut_short == (days == 365)


def test_quick_returns_leave_the_default_ttl():
    assert find_returns(visits(365, mean_gap=1)).actor_ttl == 90 * DAY


def test_actors_who_never_return_leave_the_default_ttl():
    assert find_returns(visits(365, mean_gap=1e12)) == (90 * DAY, 0, False)


@pytest.mark.parametrize(
    ("days", "shape", "expected"),
    [
        (3, daylight, "daily"),
        (30, daylight, "daily"),
        (21, weekdays, "weekly"),
        (5, lambda day: daylight(day) * (abs(day - 2.2) > 0.15), "daily"),
        (1, daylight, "none"),
        (30, np.ones_like, "none"),
        (4, lambda day: day / 4, "none"),
        (4, lambda day: np.where(day < 1.4, 0.3, 1), "none"),
        (6, lambda day: np.where(abs(day - 3) < 0.1, 1, 0.05), "none"),
    ],
    ids=["days", "month", "weeks", "outage", "one day", "flat", "growth", "step", "burst"],
)
def test_only_what_repeats_is_a_rhythm(days, shape, expected):
    found = {find_rhythm(arrivals(days, shape, seed=seed)).seasonality for seed in range(3)}
    assert found == {expected}


def test_a_sure_but_slight_rhythm_is_not_worth_a_profile():
    times = arrivals(20, lambda day: 0.97 + 0.03 * np.sin(2 * np.pi * day), a_day=50_000)
    assert find_rhythm(times).seasonality == "none"


def test_dates_are_not_a_rush_at_midnight():
    times = arrivals(30, np.ones_like)
    assert find_rhythm(times - times % (DAY * SECOND)) == ("none", "none")


def test_init_writes_what_the_file_shows(tmp_path):
    times = arrivals(400, weekdays, a_day=100) // SECOND
    actors = np.random.default_rng(0).integers(0, 4000, len(times))
    rows = [f"u{actor},{time}" for actor, time in zip(actors, times, strict=True)]
    (path := tmp_path / "events.csv").write_text("\n".join(["user,time", *rows]))
    model = parse_config(write_config(survey_files([path], {}))).model
    assert model.seasonality == "weekly"
    assert model.actor_ttl > 400 * DAY
