"""The measures of `learning.py` over many seeds, as the tables of docs/accuracy.md."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import learning, stories
from benchmarks.harness import print_table
from ommhp.outputs.sentences import counted
from ommhp.simulation import scenarios


def accuracy_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for clusters in (2, 3):
        results = [learning.recovery(clusters, seed) for seed in seeds]
        online = np.median([result.online for result in results], axis=(0, 2))
        batch = np.median([result.batch for result in results], axis=(0, 2))
        yield f"Paper, {clusters} clusters: lowest ARI", f"{min(r.ari for r in results):.3f}"
        for name, ours, best in zip(("baseline", "excitation"), online, batch, strict=True):
            figure = f"{ours:.2%} against {best:.2%} in batch: {ours / best:.2f}×"
            yield f"Paper, {clusters} clusters: median {name} error", figure
    scores = np.array([learning.matched_rates(seed) for seed in seeds])
    ours, best = scores.mean(axis=0)
    gap = (scores[:, 1] - scores[:, 0]).max()
    yield (
        "Matched rates: ARI",
        f"{ours:.3f} against {best:.3f} with the true parameters; widest gap {gap:.3f}",
    )


def move_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for delta in (10.0, 2.5):
        results = [learning.moves(seed, delta=delta) for seed in seeds]
        delay, best = np.median([(result.delay, result.best_delay) for result in results], axis=0)
        yield (
            f"A fifth switch, δ = {delta:g} s",
            f"{_span([100 * r.found for r in results], '.4g')}% found; "
            f"median delay {delay:g} s against "
            f"{best:g} s; at most {max(r.false_moves for r in results):.4f} false moves an actor; "
            f"{sum(r.other_messages for r in results)} births or drift messages in all",
        )
    moved, dropped, _ = np.array([learning.silence(seed) for seed in seeds]).T
    yield (
        "A busy actor falls silent, `actor_ttl: 200s`",
        f"moved and then dropped on {np.isfinite(dropped).sum()} seeds; moved within "
        f"{moved.max():g} s; dropped after {_span(dropped)} s",
    )


def cluster_rows(seeds: range) -> Iterator[tuple[str, str]]:
    cases = [("matched rates", count, stories.steady(count)) for count in (1, 2, 3, 5, 8)]
    cases += [("the paper's set", count, scenarios.paper(count)) for count in (2, 3)]
    cases += [("pace alone", count, stories.paces(count)) for count in (3, 5)]
    for name, count, scenario in cases:
        right = sum(learning.clusters_found(scenario, seed) == count for seed in seeds)
        yield f"`clusters: auto`: {name}, {count}", f"right on {right} of {len(seeds)} seeds"
    waits, others, scores = np.array([learning.birth(seed) for seed in seeds]).T
    yield (
        "A tenth take up a new pattern",
        f"born after {np.median(waits):g} windows, at most {waits.max():g}; lowest ARI "
        f"{scores.min():.3f}; {others.sum():g} other births or drift messages in all",
    )
    scores, counts = np.array([learning.repair(seed) for seed in seeds]).T
    yield (
        "The same with `clusters: 4`, from a start that has three",
        f"4 at the end on {np.sum(counts == 4)} seeds; lowest ARI {scores.min():.3f}",
    )
    for name, scenario in ("One empties", stories.emptying()), ("Two meet", stories.converging()):
        retired, merged, left = np.array([learning.endings(scenario, seed) for seed in seeds]).T
        yield (
            name,
            f"3 left on {np.sum(left == 3)} seeds; {retired.sum()} retired, {merged.sum()} merged",
        )


def drift_rows(seeds: range) -> Iterator[tuple[str, str]]:
    alarms, windows = np.sum([learning.false_alarms(seed) for seed in seeds], axis=0)
    yield "Steady stream", f"{counted(int(alarms), 'drift message')} in {windows:,} cluster-windows"
    cases = {
        f"{parameter.capitalize()} {factor - 1:+.0%}": (stories.step(parameter, factor), parameter)
        for parameter in ("baseline", "excitation")
        for factor in (1.3, 0.7)
    }
    for name, case in (cases | {"Baseline +0.2% a window": (stories.ramp(), "baseline")}).items():
        results = [learning.detection(*case, seed) for seed in seeds]
        waits = [result.windows for result in results]
        yield (
            name,
            f"named after {np.median(waits):g} windows, at most {max(waits):g}; at most "
            f"{counted(max(r.messages for r in results), 'message')}; median error at the end "
            f"{np.median([r.error for r in results]):.1%}",
        )


def season_rows(seeds: range) -> Iterator[tuple[str, str]]:
    for name, scenario, seasonality in [
        ("Smooth days", stories.day_and_night(), "none"),
        ("Smooth days", stories.day_and_night(), "daily"),
        ("Smooth days, a quarter as busy", stories.day_and_night(pace=0.25), "daily"),
        ("Abrupt days", stories.day_and_night(smooth=False), "daily"),
        ("Smooth days", stories.day_and_night(days=16, actors=150), "weekly"),
        ("Smooth days", stories.day_and_night(), "auto"),
        ("Abrupt days", stories.day_and_night(smooth=False), "auto"),
    ]:
        drifts, moved, scores = np.array(
            [learning.seasonal(scenario, seed, seasonality) for seed in seeds]
        ).T
        yield (
            f"{name}, `seasonality: {seasonality}`",
            f"{counted(int(drifts.sum()), 'drift message')} and "
            f"{counted(int(moved.sum()), 'move')} in all; lowest ARI {scores.min():.3f}",
        )
    for timezone in ("UTC", "Europe/Paris"):
        told = sum(learning.summer_time(seed, timezone) for seed in seeds)
        yield (
            f"Abrupt days in Paris as summer time begins, `daily`, `timezone: {timezone}`",
            f"{counted(told, 'drift message')} in all",
        )


def type_rows(seeds: range) -> Iterator[tuple[str, str]]:
    waits, baseline, excitation = np.array([learning.late_type(seed) for seed in seeds]).T
    yield (
        "A type first comes a month in",
        f"announced by window {waits.max():g}; a month later its baseline is off by at most "
        f"{baseline.max():.1%}, and its excitation by {excitation.max():.1%}",
    )
    for count in (4, 6):
        found, scores = np.array([learning.among_many_types(count, seed) for seed in seeds]).T
        yield (
            f"100 types, {count} clusters",
            f"right on {np.sum(found == count)} of {len(seeds)} seeds; "
            f"median ARI {np.median(scores):.3f}",
        )


def _span(values: Sequence[float], form: str = "g") -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


TABLES = {
    "accuracy": accuracy_rows,
    "moves": move_rows,
    "clusters": cluster_rows,
    "drift": drift_rows,
    "seasons": season_rows,
    "types": type_rows,
}


def report(table: str, seeds: range) -> None:
    print_table(
        f"{table.capitalize()}, {len(seeds)} seeds", ("Case", "Result"), TABLES[table](seeds)
    )
