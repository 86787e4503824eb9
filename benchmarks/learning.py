"""How well the model learns, and follows change, on simulated streams.

Each measure is a function of a seed, so that the tests can run one seed of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import reference, stories
from benchmarks.harness import ari, print_table, relative_errors, run, run_scenario, seconds_of
from ommhp.engine.messages import Drift
from ommhp.model.arrays import Floats
from ommhp.simulation import scenarios
from ommhp.simulation.process import Scenario, simulate


@dataclass(frozen=True)
class Recovery:
    ari: float
    online: Floats
    """`[baseline | excitation, cluster]`: relative errors."""
    batch: Floats


def recovery(clusters: int, seed: int, **model: Any) -> Recovery:
    scenario = scenarios.paper(clusters)
    stream, (phase,) = simulate(scenario, seed), scenario.phases
    known = {"clusters": clusters, "timescales": scenario.timescales}
    result = run(stream.events(), scenario.delta, **known | model)
    fitted = reference.maximum_likelihood(
        reference.Design.of_stream(stream), phase.labels, phase.duration
    )
    online, batch = (
        np.array(
            [
                relative_errors(baseline, phase.baseline),
                relative_errors(excitation, phase.excitation),
            ]
        )
        for baseline, excitation in (result.parameters(scenario), fitted)
    )
    return Recovery(result.ari(scenario), online, batch)


def matched_rates(seed: int, actors: int = 1200, **model: Any) -> tuple[float, float]:
    """Our ARI and that of the true parameters, at about 25 events an actor."""
    scenario = scenarios.matched_rates(actors=actors)
    stream = simulate(scenario, seed)
    result = run(stream.events(), scenario.delta, **model)
    return result.ari(scenario), ari(scenario.phases[0].labels, reference.true_labels(stream))


@dataclass(frozen=True)
class Moves:
    found: float
    delay: float
    """The median seconds from the switch to its message."""
    best_delay: float
    false_moves: float
    """For each actor that stayed."""
    other_messages: int


def moves(seed: int, actors: int = 1200, delta: float = 10.0) -> Moves:
    """The peer is a filter with the true parameters: a switch of 0.001 in 10 s, belief 0.9."""
    scenario = replace(stories.switching(seed, actors), delta=delta)
    stream, (before, after) = simulate(scenario, seed), scenario.phases
    result = run(stream.events(), delta)
    ids, number = result.matching(scenario), {name: n for n, name in enumerate(scenario.actors)}
    moved, delays = before.labels != after.labels, np.full(actors, np.inf)
    for move in reversed(result.moves()):
        actor = number[move.actor]
        if move.cluster == ids[after.labels[actor]] and seconds_of(move) > stories.CHANGE:
            delays[actor] = seconds_of(move) - stories.CHANGE
    published = reference.true_filter(stream, before, 1e-4 * delta, 0.9)
    right = published[round(stories.CHANGE / delta) :, moved] == after.labels[moved]
    return Moves(
        found=float(np.isfinite(delays[moved]).mean()),
        delay=float(np.median(delays[moved])),
        best_delay=float(
            np.median(np.where(right.any(axis=0), right.argmax(axis=0) + 1, np.inf)) * delta
        ),
        false_moves=sum(not moved[number[move.actor]] for move in result.moves()) / (~moved).sum(),
        other_messages=len(result.of_kind(Drift)) + len(result.changes("born")) - 4,
    )


def clusters_found(scenario: Scenario, seed: int) -> int:
    return len(run_scenario(scenario, seed).engine.model().clusters)


def birth(seed: int) -> tuple[float, int, float]:
    """Windows until the newcomers' cluster is born; other births and drift messages; final ARI."""
    scenario = stories.newcomers()
    result = run_scenario(scenario, seed)
    theirs = result.matching(scenario).get(3)
    born = [seconds_of(m) for m in result.changes("born") if m.cluster == theirs]
    wait = (born[0] - stories.CHANGE) / scenario.delta if born else np.inf
    others = len(result.changes("born")) - 4 + len(result.of_kind(Drift))
    return wait, others, result.ari(scenario)


def endings(scenario: Scenario, seed: int) -> tuple[int, int, int]:
    """How many clusters were retired, were merged, and are left."""
    result = run_scenario(scenario, seed)
    left = len(result.engine.model().clusters)
    return len(result.changes("retired")), len(result.changes("merged")), left


def false_alarms(seed: int, windows: int = 500) -> tuple[int, int]:
    """The drift messages on a steady stream, and its cluster-windows."""
    result = run_scenario(scenarios.matched_rates(duration=10 * windows), seed)
    return len(result.of_kind(Drift)), 4 * windows


@dataclass(frozen=True)
class Detection:
    windows: float
    """Until the first drift message, if that names the right cluster and parameter first."""
    messages: int
    error: float
    """Of the changed parameter at the end, relative to its true value."""


def detection(scenario: Scenario, parameter: str, seed: int) -> Detection:
    result = run_scenario(scenario, seed)
    drifts, wait = result.of_kind(Drift), np.inf
    source = None if parameter == "baseline" else "t1"
    if drifts and drifts[0].cluster == result.matching(scenario)[1]:
        first = drifts[0].changes[0]
        if (first.parameter, first.source, first.target) == (parameter, source, "t2"):
            wait = (seconds_of(drifts[0]) - stories.CHANGE) / scenario.delta
    (baseline, excitation), last = result.parameters(scenario), scenario.phases[-1]
    ratio = baseline[1, 2] / last.baseline[1, 2]
    if parameter == "excitation":
        ratio = excitation[1, 1, 2] / last.excitation[1, 0, 1, 2]
    return Detection(wait, len(drifts), abs(float(ratio) - 1))


def seasonal(scenario: Scenario, seed: int, seasonality: str) -> tuple[int, int, float]:
    """Drift messages, moves and the final ARI, on a steady population."""
    result = run_scenario(scenario, seed, seasonality=seasonality)
    return len(result.of_kind(Drift)), len(result.moves()), result.ari(scenario)


def accuracy_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for clusters in (2, 3):
        results = [recovery(clusters, seed) for seed in seeds]
        online = np.median([result.online for result in results], axis=(0, 2))
        batch = np.median([result.batch for result in results], axis=(0, 2))
        yield f"Paper, {clusters} clusters: least ARI", f"{min(r.ari for r in results):.3f}"
        for name, ours, best in zip(("baseline", "excitation"), online, batch, strict=True):
            figure = f"{ours:.2%} against {best:.2%} in batch: {ours / best:.2f}×"
            yield f"Paper, {clusters} clusters: median {name} error", figure
    scores = np.array([matched_rates(seed) for seed in seeds])
    ours, best = scores.mean(axis=0)
    gap = (scores[:, 1] - scores[:, 0]).max()
    yield (
        "Matched rates: ARI",
        f"{ours:.3f} against {best:.3f} with the true parameters; widest gap {gap:.3f}",
    )


def move_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for delta in (10.0, 2.5):
        results = [moves(seed, delta=delta) for seed in seeds]
        delay, best = np.median([(result.delay, result.best_delay) for result in results], axis=0)
        yield (
            f"A fifth switch, δ = {delta:g} s",
            f"at least {min(r.found for r in results):.1%} found; "
            f"median delay {delay:g} s against "
            f"{best:g} s; at most {max(r.false_moves for r in results):.4f} false moves an actor; "
            f"{sum(r.other_messages for r in results)} births or drift messages in all",
        )


def cluster_rows(seeds: range) -> Iterator[tuple[str, str]]:
    cases = [("matched rates", count, stories.steady(count)) for count in (1, 2, 3, 5, 8)]
    cases += [("the paper's set", count, scenarios.paper(count)) for count in (2, 3)]
    cases += [("pace alone", count, stories.paces(count)) for count in (3, 5)]
    for name, count, scenario in cases:
        right = sum(clusters_found(scenario, seed) == count for seed in seeds)
        yield f"`clusters: auto`: {name}, {count}", f"right on {right} of {len(seeds)} seeds"
    waits, others, scores = np.array([birth(seed) for seed in seeds]).T
    yield (
        "A tenth take up a new pattern",
        f"born after {np.median(waits):g} windows, at most {waits.max():g}; least ARI "
        f"{scores.min():.3f}; {others.sum():g} other births or drift messages in all",
    )
    for name, scenario in ("One empties", stories.emptying()), ("Two meet", stories.converging()):
        retired, merged, left = np.array([endings(scenario, seed) for seed in seeds]).T
        yield (
            name,
            f"3 left on {np.sum(left == 3)} seeds; {retired.sum()} retired, {merged.sum()} merged",
        )


def drift_rows(seeds: range) -> Iterator[tuple[str, str]]:
    alarms, windows = np.sum([false_alarms(seed) for seed in seeds], axis=0)
    yield "Steady stream", f"{alarms} drift messages in {windows:,} cluster-windows"
    cases = {
        f"{parameter.capitalize()} {factor - 1:+.0%}": (stories.step(parameter, factor), parameter)
        for parameter in ("baseline", "excitation")
        for factor in (1.3, 0.7)
    }
    for name, case in (cases | {"Baseline +0.2% a window": (stories.ramp(), "baseline")}).items():
        results = [detection(*case, seed) for seed in seeds]
        waits = [result.windows for result in results]
        yield (
            name,
            f"named after {np.median(waits):g} windows, at most {max(waits):g}; at most "
            f"{max(r.messages for r in results)} messages; median error at the end "
            f"{np.median([r.error for r in results]):.1%}",
        )


def season_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for name, scenario, seasonality in [
        ("Smooth days", stories.day_and_night(), "none"),
        ("Smooth days", stories.day_and_night(), "daily"),
        ("Abrupt days", stories.day_and_night(smooth=False), "daily"),
        ("Smooth days", stories.day_and_night(days=16, actors=150), "weekly"),
    ]:
        drifts, moved, scores = np.array(
            [seasonal(scenario, seed, seasonality) for seed in seeds]
        ).T
        yield (
            f"{name}, `seasonality: {seasonality}`",
            f"{drifts.sum():g} drift messages and {moved.sum():g} moves in all; "
            f"least ARI {scores.min():.3f}",
        )


TABLES = {
    "accuracy": accuracy_rows,
    "moves": move_rows,
    "clusters": cluster_rows,
    "drift": drift_rows,
    "seasons": season_rows,
}


def report(table: str, seeds: range) -> None:
    print_table(
        f"{table.capitalize()}, {len(seeds)} seeds", ("Case", "Result"), TABLES[table](seeds)
    )
