"""What the last-event term gains, on simulated workflows and on public streams."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import workflows
from benchmarks.harness import ari, print_table, run_scenario
from benchmarks.real import SOURCES
from benchmarks.workflows import DAY, Workflow
from ommhp import Drift, HawkesMixture
from ommhp.simulation import scenarios

HOURS = float(np.log(3600))
"""Takes a score with time in seconds to one in hours."""


def on_hawkes(seed: int) -> float:
    """The change in `log_likelihood_per_event` on matched rates."""
    scenario = scenarios.matched_rates(duration=400)
    off, on = (run_scenario(scenario, seed, sequence=own).engine.status() for own in (False, True))
    return (on.log_likelihood_per_event or 0) - (off.log_likelihood_per_event or 0)


def beside_the_truth(seed: int, sequence: bool = True) -> float:
    """The frozen model's score on other actors, less that of the true semi-Markov model."""
    flow = workflows.loans()
    seen, unseen = (workflows.simulate([flow], n, 30, seed + n) for n in (1000, 300))
    fitted = HawkesMixture(delta="6h", sequence=sequence).fit(seen)
    end, actors = unseen["time"].max(), unseen.groupby("actor")
    true = sum(flow.log_likelihood(own, end) for _, own in actors)
    return fitted.score(unseen) - true / (len(unseen) - len(actors))


def told_apart(clusters: list[Workflow], seed: int) -> float:
    actors = np.arange(500)
    fitted = HawkesMixture(delta="6h", sequence=True)
    return ari(actors % 2, fitted.fit(workflows.simulate(clusters, 500, 60, seed)).predict(actors))


def drifts(seed: int, approval: float) -> list[Drift]:
    """Approval takes a day, and from the fortieth on so many seconds."""
    later = 40, [workflows.loans(approval)]
    events = workflows.simulate([workflows.loans()], 500, 80, seed, later)
    messages = HawkesMixture(delta="6h", sequence=True).fit(events).messages_
    return [message for message in messages if isinstance(message, Drift)]


def taxi(folder: Path, sequence: bool) -> tuple[float, float]:
    """The score of the test actors' events after their first, in hours; the fit's CPU seconds."""
    frame = pd.read_csv(folder / "taxi.csv.gz", dtype={"type": str})
    train, test = (frame[frame["actor"].str.startswith(own)] for own in ("train", "test"))
    fitted = HawkesMixture(delta="1h", sequence=sequence).fit(train)  # to compile
    began = time.process_time()
    model, actors = fitted.fit(train).model_, test.groupby("actor")
    seconds = time.process_time() - began
    total = sum(workflows.log_likelihood(model, own) for _, own in actors)
    return total / (len(test) - len(actors)) + HOURS, seconds


def simulated_rows(seeds: range) -> Iterator[tuple[str, str]]:
    def spread(values: list[float], form: str) -> str:
        return f"{min(values):{form}} to {max(values):{form}}"

    yield "Matched rates: the change in score", spread([*map(on_hawkes, seeds)], "+.4f")
    for sequence, name in ((True, "with"), (False, "without")):
        scores = [beside_the_truth(seed, sequence) for seed in seeds]
        yield f"Loans: the score less the true model's, {name} the term", spread(scores, "+.3f")
    for name, clusters in (
        ("the regularity of one delay", workflows.regular_or_not()),
        ("what stops what", workflows.what_stops_what()),
    ):
        scores = [told_apart(clusters, seed) for seed in seeds]
        yield f"Two clusters that differ in {name}: ARI", spread(scores, ".3f")
    yield "Steady loans: drift messages", str(sum(len(drifts(seed, DAY)) for seed in seeds))
    told = [drifts(seed, 3 * DAY) for seed in seeds]
    delays = [own[0].steps[0].after / DAY for own in told if own]
    yield (
        "Approval takes 3 days, up from 1",
        f"told on {len(delays)} seeds as {spread(delays, '.2f')} days, in "
        f"{spread([*map(len, told)], 'd')} messages",
    )


def real_rows(folder: Path) -> Iterator[tuple[object, ...]]:
    for source in SOURCES:
        frame = pd.read_csv(folder / source.file, dtype={"actor": str})[["actor", "type", "time"]]
        fits = (HawkesMixture(delta=source.delta, sequence=own).fit(frame) for own in (False, True))
        off, on = (fit.log_likelihood_ or 0 for fit in fits)
        yield source.name, f"{off:.3f}", f"{on:.3f}", f"{on - off:+.3f}"
    (off, _), (on, seconds) = (taxi(folder, own) for own in (False, True))
    yield (
        f"Taxi, fitted in {seconds:.1f} CPU seconds",
        f"{off:.3f}",
        f"{on:.3f}",
        f"{on - off:+.3f}",
    )


def report(folder: Path | None, seeds: range) -> None:
    print_table(f"Workflows, {len(seeds)} seeds", ("Case", "Result"), simulated_rows(seeds))
    if folder:
        print_table("Nats an event", ("Stream", "Without", "With", "Gain"), real_rows(folder))
