"""CPU time against the number of sequences, types and clusters."""

import time
from typing import Any

import numpy as np

from benchmarks.harness import run
from benchmarks.paper.page import Table, plot
from benchmarks.paper.synthetic import given
from ommhp.simulation import scenarios
from ommhp.simulation.process import Phase, Scenario, Stream, simulate

PAPER = {(2, 2): 0.77, (2, 3): 1.226, (3, 2): 1.418, (3, 3): 2.213}
"""The paper's seconds a sequence, by types and clusters."""
SIZES = (2, 3, 6, 12)


def run_times() -> Table:
    with plot("timing", ["sequences", "types", "clusters"]) as (sequences, types, clusters):
        for count in (2, 3):
            sizes = (10, 20, 40, 80)
            seconds = [_seconds(scenarios.paper(count, each)) for each in sizes]
            sequences.plot(np.array(sizes) * count, seconds, "o-")
            types.plot(SIZES, [_seconds(_shaped(size, count)) for size in SIZES], "o-")
            seconds = [_seconds(_shaped(count, size)) for size in SIZES]
            clusters.plot(
                SIZES,
                seconds,
                "o-",
                label=f"{count} clusters (left, middle)\nor {count} types (right)",
            )
        sequences.set(ylabel="CPU seconds", ylim=0)
    table = [("Types", "Clusters", "The paper, a sequence", "ommhp, a sequence")]
    for shape, theirs in PAPER.items():
        scenario = _shaped(*shape)
        ours = _seconds(scenario, passes=3) / len(scenario.actors)
        table.append((*map(str, shape), f"{theirs * 1000:,.0f} ms", f"{ours * 1000:.1f} ms"))
    return table


def pass_time(stream: Stream, **model: Any) -> float:
    """The CPU seconds of a whole pass, warm-up included, without reading the model on the way."""
    events, started = stream.events(), time.process_time()
    run(events, stream.scenario.delta, **given(stream.scenario) | model)
    return time.process_time() - started


def _shaped(types: int, clusters: int) -> Scenario:
    """Ten sequences a cluster, which have each type 2.5 times a second on average."""
    baseline = np.repeat(np.linspace(0.25, 2.25, clusters)[:, None], types, axis=1)
    excitation = np.tile(0.5 * np.eye(types), (clusters, 1, 1, 1))
    phase = Phase(1000.0, np.repeat(np.arange(clusters), 10), baseline, excitation)
    return Scenario(tuple(f"t{number}" for number in range(types)), (1 / 3.1,), 25.0, (phase,))


def _seconds(scenario: Scenario, passes: int = 1) -> float:
    stream = simulate(scenario, 0)
    return float(np.median([pass_time(stream) for _ in range(passes)]))
