"""Measures the network model, and writes the tables of docs/networks.md.

python -m benchmarks.network --data DIR
"""

import argparse
import csv
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness import Run, run, seconds_of
from benchmarks.paper.page import Table, data_folder, publish
from benchmarks.stories import matched_blocks
from ommhp.config import Config
from ommhp.config.model import ModelConfig
from ommhp.engine.columns.events import Events
from ommhp.engine.messages import Drift
from ommhp.inputs.files.read import read_events
from ommhp.simulation.network import communities, simulate_network
from ommhp.state.storage import codec

SCHOOL, CLASSES, FORUM = "highschool2013.csv.gz", "highschool2013.labels.csv", "mathoverflow.csv.gz"
SEEDS = range(5)


def simulated() -> Table:
    """A fifth of the nodes change cluster halfway."""
    table = [("Network", "Lowest ARI", "Moves found", "Median delay", "False moves", "Drifts")]
    for name, steady in {
        "Communities": communities(starts=120),
        "Matched blocks": matched_blocks(),
    }.items():
        (phase,), movers = steady.phases, set(steady.actors[: len(steady.actors) // 5])
        clusters = int(phase.labels.max()) + 1
        moved = (phase.labels + np.isin(steady.actors, list(movers))) % clusters
        scenario = replace(steady, phases=(phase, replace(phase, labels=moved)))
        streams = (simulate_network(scenario, seed).events() for seed in SEEDS)
        runs = [run(events, scenario.delta, network=True, clusters=clusters) for events in streams]
        found = [{m.actor: m for m in result.moves() if m.actor in movers} for result in runs]
        delays = [seconds_of(move) - phase.duration for moves in found for move in moves.values()]
        table.append(
            (
                name,
                f"{min(result.ari(scenario) for result in runs):.2f}",
                f"{len(delays)} of {len(movers) * len(runs)}",
                f"{np.median(delays) / scenario.delta:.0f} windows",
                str(sum(len(result.moves()) for result in runs) - len(delays)),
                str(sum(len(result.of_kind(Drift)) for result in runs)),
            )
        )
    return table


def real(folder: Path) -> Table:
    with (folder / CLASSES).open() as file:
        classes = dict(list(csv.reader(file))[1:])
    table = [("Data", "Clusters", "δ", "ARI", "Moves", "Drifts", "CPU time")]
    school, forum = (_read(folder / name) for name in (SCHOOL, FORUM))
    for name, delta in {"1 min": 60, "10 min": 600, "1 h": 3600}.items():
        result, seconds = _timed(school, delta, clusters=9, directed=False)
        nodes, found, _ = zip(*result.engine.assignments(), strict=True)
        score = adjusted_rand_score([classes[node] for node in nodes], found)
        table.append(("High school", "9", name, f"{score:.2f}", *_told(result), seconds))
    result, seconds = _timed(forum, 2 * 86400, clusters=6)
    return [*table, ("MathOverflow", "6", "2 d", "no labels", *_told(result), seconds)]


def large() -> Table:
    table = [("Nodes", "Pairs held", "Events", "ARI", "CPU time", "Checkpoint", "Peak memory")]
    for nodes in (10_000, 100_000):
        scenario = replace(communities(nodes=nodes, starts=11), timescales=(150.0,))
        events = simulate_network(scenario, 0).events()
        result, seconds = _timed(events, scenario.delta, clusters=4)
        pairs = len(result.engine.fitted.network.block_sets[0].pairs)
        stored = sum(map(len, codec.encode(result.engine))) / 1e6
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        counts = (f"{count:,}" for count in (nodes, pairs, len(events)))
        table.append(
            (*counts, f"{result.ari(scenario):.3f}", seconds, f"{stored:.0f} MB", f"{peak:,.0f} MB")
        )
    return table


def _read(path: Path) -> Events:
    return read_events(path, Config(model=ModelConfig(network=True, clusters=2))).events


def _timed(events: Events, delta: float, **model: object) -> tuple[Run, str]:
    run(events[:2000], delta, network=True, **model)  # so that compiling is not timed
    started = time.process_time()
    return run(events, delta, network=True, **model), f"{time.process_time() - started:.0f} s"


def _told(result: Run) -> tuple[str, str]:
    return str(len(result.moves())), str(len(result.of_kind(Drift)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    files = SCHOOL, CLASSES, FORUM
    parser.add_argument("--data", type=data_folder(*files), help=f"holds {', '.join(files)}")
    options = parser.parse_args()
    publish("networks", large=large())
    publish("networks", simulated=simulated())
    if options.data:
        publish("networks", real=real(options.data))


if __name__ == "__main__":
    main()
