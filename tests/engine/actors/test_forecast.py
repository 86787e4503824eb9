"""What `inspect --actor` says of each actor, against what the simulation goes on to do."""

from dataclasses import replace
from datetime import datetime
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest

from ommhp import HawkesMixture
from ommhp.simulation.process import Phase, Scenario, simulate

ACTORS, HOUR, DAY = 1200, 3600, 86_400
NOW, TIMESCALE = 2 * DAY + 8 * HOUR, 2 * HOUR
BASELINE = np.array([[3, 1, 1], [1, 1, 1], [2, 2, 4]]) / DAY
EXCITATION = np.array([[0.6 * np.roll(np.eye(3), shift, axis=1)] for shift in range(3)])
LABELS = np.arange(ACTORS) % 3
STEADY = Scenario(
    ("a", "b", "c"), (TIMESCALE,), HOUR, (Phase(NOW + 12 * DAY, LABELS, BASELINE, EXCITATION),)
)


def daylight(time):
    return 0.6 + 0.4 * np.sin(2 * np.pi * time / DAY)


def foretell(seasonality, seed):
    scenario = replace(STEADY, season=daylight if seasonality == "daily" else None)
    stream = simulate(scenario, seed)
    past = stream.time <= NOW
    model = HawkesMixture(
        3, delta="1h", types=[0, 1, 2], timescales=[TIMESCALE], seasonality=seasonality
    ).fit((stream.actor[past], stream.type[past], stream.time[past]))
    actors = np.unique(stream.actor[past])
    views = [model.forecast(actor) for actor in actors]
    assert {datetime.fromisoformat(view.time).timestamp() for view in views} == {NOW}
    following = past.sum() + np.unique(stream.actor[~past], return_index=True)[1][actors]
    traces = np.zeros((ACTORS, 3))
    left = np.exp((stream.time[past] - NOW) / TIMESCALE) / TIMESCALE
    np.add.at(traces, (stream.actor[past], stream.type[past]), left)
    unprompted = BASELINE[LABELS] * (daylight(NOW) if scenario.season else 1)
    return SimpleNamespace(
        said=lambda field: np.array([list(getattr(view, field).values()) for view in views]),
        labels=LABELS[actors],
        rates=(unprompted + np.einsum("aq,aqp->ap", traces, EXCITATION[LABELS, 0]))[actors],
        waits=stream.time[following] - NOW,
        types=stream.type[following],
    )


@pytest.fixture(scope="module", params=["none", "daily"])
def future(request):
    return foretell(request.param, seed=0)


def assert_calibrated(chances, happened):
    """Within four standard errors, and 0.02 for the model's own error."""
    error = np.sqrt((chances * (1 - chances)).sum()) / len(chances)
    assert len(chances) >= 50
    assert abs(happened.mean() - chances.mean()) < 4 * error + 0.02


def test_the_next_event_comes_within_each_wait_as_often_as_promised(future):
    promised = future.said("next_within")
    soon = promised[:, 1] < np.median(promised[:, 1])
    assert future.waits[soon].mean() < 0.7 * future.waits[~soon].mean()
    for group in (soon, ~soon):
        for chance, limits in zip((0.1, 0.5, 0.9), promised[group].T, strict=True):
            assert_calibrated(np.full(len(limits), chance), future.waits[group] <= limits)


def test_a_type_comes_next_as_often_as_promised(future):
    chances, came = future.said("next_type"), np.eye(3)[future.types]
    for low, high in ((0, 0.2), (0.2, 0.35), (0.35, 0.5), (0.5, 1)):
        group = (chances > low) & (chances <= high)
        assert_calibrated(chances[group], came[group])


def test_a_belief_is_right_as_often_as_it_says(future):
    beliefs = future.said("beliefs")
    namings = [np.array(order)[future.labels] for order in permutations(range(3))]
    right = max((beliefs.argmax(axis=1) == naming for naming in namings), key=np.sum)
    sure = beliefs.max(axis=1)
    for group in (sure < 0.9, sure >= 0.9):
        assert_calibrated(sure[group], right[group])


def test_present_rates_are_the_true_intensities_on_average(future):
    said, true = future.said("rates").ravel(), future.rates.ravel()
    for group in np.array_split(np.argsort(said), 3):
        assert said[group].sum() == pytest.approx(true[group].sum(), rel=0.15)
