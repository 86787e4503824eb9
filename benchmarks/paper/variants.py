"""The estimators beside each other, learned decays, and the binned likelihood."""

import numpy as np

from benchmarks.harness import run, run_scenario
from benchmarks.paper.page import Table, plot
from benchmarks.paper.synthetic import PARAMETERS, SEEDS, errors_of, follow, given
from benchmarks.paper.timing import pass_time
from ommhp.model.estimators import ESTIMATORS
from ommhp.simulation import scenarios
from ommhp.simulation.process import Phase, Scenario, simulate

DECAY = 3.1
BINS = (25, 5, 1, 0.2, 0.04)


def estimators() -> Table:
    table = [("Estimator", "Seeds with ARI 1", "Baseline", "Excitation", "CPU time")]
    streams = [simulate(scenarios.paper(), seed) for seed in SEEDS]
    with plot("estimators", list(PARAMETERS)) as panels:
        for name in ESTIMATORS:
            curves, aris = zip(*(follow(s, estimator=name) for s in streams), strict=True)
            seconds = np.mean([pass_time(stream, estimator=name) for stream in streams])
            curve = np.mean(curves, (0, 3))
            errors = (f"{error:.1%}" for error in curve[-1])
            table.append(
                (f"`{name}`", f"{aris.count(1.0)} of {len(aris)}", *errors, f"{seconds:.2f} s")
            )
            for panel, line in zip(panels, curve.T, strict=True):
                panel.plot(1 + np.arange(len(line)), line, label=name)
                panel.set_xlabel("window")
        panels[0].set(ylabel="relative error", ylim=0)
    return table


def decays() -> Table:
    """A cluster's decay here is the mean of its own, each weighted by its excitation."""
    excitation = 0.5 * np.eye(2).reshape(2, 2, 1, 1)
    twins = Phase(1000.0, np.arange(60) % 2, np.full((2, 1), 0.3), excitation)
    paper = scenarios.paper()
    cases = [
        ("The three-cluster set", paper, DECAY / 3, (DECAY,) * 3),
        ("The three-cluster set", paper, DECAY * 3, (DECAY,) * 3),
        ("Decay alone differs", Scenario(("x",), (1 / 6, 1 / 1.5), 25.0, (twins,)), 1.0, (6, 1.5)),
    ]
    table = [("Data", "Start", "Lowest ARI", "True decays", "Median found", "Largest error")]
    for name, scenario, start, truth in cases:
        found, aris = zip(*(_decays(scenario, seed, start) for seed in SEEDS[:5]), strict=True)
        medians = ", ".join(f"{decay:.2f}" for decay in np.median(found, axis=0))
        worst = f"{np.abs(np.array(found) / truth - 1).max():.1%}"
        table.append(
            (name, f"{start:.2f}", f"{min(aris):.2f}", ", ".join(map(str, truth)), medians, worst)
        )
    return table


def binned() -> Table:
    scenario = scenarios.paper(duration=400)
    events = simulate(scenario, 0).events()
    table = [("Likelihood", "δ", "ARI", "Baseline", "Excitation")]
    for likelihood, delta in [*(("binned", delta) for delta in BINS), ("exact", 25)]:
        result = run(events, delta, likelihood=likelihood, **given(scenario))
        errors = errors_of(result.parameters(scenario), scenario).mean(axis=1)
        cells = (f"{error:.1%}" for error in errors)
        table.append((f"`{likelihood}`", f"{delta} s", f"{result.ari(scenario):.2f}", *cells))
    return table


def _decays(scenario: Scenario, seed: int, start: float) -> tuple[list[float], float]:
    model = given(scenario) | {"estimator": "decay", "timescales": (1 / start,)}
    result = run_scenario(scenario, seed, **model)
    views = {view.cluster: view for view in result.engine.model().clusters}
    means = [
        np.average(
            np.log(np.nan_to_num(np.array(view.decays, float), nan=1)),
            weights=np.sum(view.excitation, 0),
        )
        for view in map(views.get, result.matching(scenario).values())
    ]
    return np.exp(means).tolist(), result.ari(scenario)
