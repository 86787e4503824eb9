"""What scale-out costs, on a real Kafka with twelve partitions and separate worker processes.

    python -m benchmarks.scale_out

It prints the two tables of docs/scaling.md: the measurements, and the sizing that follows.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from confluent_kafka import Producer

from benchmarks.scale_out_sizing import print_sizing
from ommhp.engine.events import Events
from ommhp.engine.texts import Texts
from ommhp.model.arrays import SECOND
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates
from tests.kafka import process
from tests.kafka.rig import Rig
from tests.kafka.streams import START
from tools.broker import Broker

SHARDS = 12
TIMESCALES = (0.5, 2.0, 8.0)
SETTINGS = {
    "window": {"delta": 2, "grace": 0},
    "model": {"clusters": 8, "timescales": TIMESCALES, "warmup_events": 20_000},
}
SCALED = {"scale_out": True}
APPLIED, ACTORS = "ommhp_events_applied_total", "ommhp_actors"
LEAD_IN = 60
"""The seconds for which a few actors run alone, so that the warm-up is over before the load."""


def load(actors, seconds, start, seed=0):
    """Eight clusters and ten types, at one event a second for each actor."""
    return simulate(matched_rates(8, actors, seconds, 10, TIMESCALES), seed).events(START + start)


@contextmanager
def pipeline(address, settings):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(address, Path(folder), SHARDS, SETTINGS | settings)) as rig,
    ):
        rig.pace, rig.processes = (), multiprocessing.get_context("spawn")
        rig.send(load(1000, LEAD_IN, 0))
        yield rig


def total(workers, metric):
    return sum(worker.metric(metric) or 0 for worker in workers)


def settle(rig, workers, actors):
    """Wait until every worker has restored its share."""

    def settled():
        shares = [len(worker.holdings) for worker in workers]
        balanced = max(shares) - min(shares) <= 1 and total(workers, ACTORS) == actors
        return balanced and all(worker.get("/readyz")[0] == 200 for worker in workers)

    rig.wait(settled, "the workers hold every actor")


def cpu_per_event(address, events, count, settings):
    """Microseconds of the workers' processor time, to drain a backlog that appears at once."""
    with pipeline(address, settings) as rig:
        workers = [rig.start(host=host) for host in range(count)]
        rig.await_commit()
        rig.wait(lambda: not settings or any(w.logged("split") for w in workers), "it is split")
        settle(rig, workers, 1000)
        rig.send(load(1000, LEAD_IN, LEAD_IN))  # every process loads its kernels on these
        rig.wait(lambda: total(workers, APPLIED) > 1.8 * 1000 * LEAD_IN, "they are applied")
        gate = {"transactional.id": rig.input, "transaction.timeout.ms": 900_000}
        upstream = Producer(rig.client | gate | {"partitioner": "murmur2_random"})
        upstream.init_transactions()
        upstream.begin_transaction()
        rig.send(events, producer=upstream)
        before = total(workers, "process_cpu_seconds_total"), total(workers, APPLIED)
        upstream.commit_transaction()
        closable = int((events.time < events.time[-1] - 3 * SECOND).sum())
        while (applied := total(workers, APPLIED) - before[1]) < closable:
            assert all(worker.alive for worker in workers), workers[0].log
            time.sleep(0.5)
        return (total(workers, "process_cpu_seconds_total") - before[0]) / applied * 1e6


def crowd(actors):
    """Two events of each of many actors, and then a few that close their windows."""
    names = Texts.of([f"a{number}" for number in range(actors)])
    who = np.concatenate([np.arange(actors).repeat(2), np.tile(np.arange(1000), 2)])
    seconds = np.append(np.linspace(0.001, 20, 2 * actors), np.linspace(23, 23.5, 2000))
    kinds = Texts.of([f"t{number}" for number in range(10)])[np.arange(len(who)) % 10]
    return Events(names[who], kinds, ((START + LEAD_IN + seconds) * SECOND).astype(np.int64))


@contextmanager
def timed(figures, name):
    started = time.monotonic()
    yield
    figures[name] = time.monotonic() - started


def memory_and_hand_over(address, actors):
    """One pipeline: killed and restarted, switched to scale-out, grown to four, and shrunk."""
    figures = {}
    with pipeline(address, {}) as rig:
        workers = [rig.start()]
        settle(rig, workers, 1000)
        figures["MB resident, one worker with 1,000 actors"] = resident(workers)
        rig.send(crowd(actors))
        settle(rig, workers, actors)
        rig.await_commit()
        workers[0].kill()
        with timed(figures, f"s from SIGKILL to consuming again, {actors:,} actors on disk"):
            workers = [rig.start()]
            settle(rig, workers, actors)
        workers[0].stop()
        workers = [rig.start(SCALED)]
        rig.send(load(1000, 20, LEAD_IN + 24))
        workers[0].await_log("split")
        for count in (1, 2, 4):
            workers += [rig.start(SCALED, host=host) for host in range(len(workers), count)]
            settle(rig, workers, actors)
            figures[f"MB resident for each of {count}, {actors:,} actors"] = resident(workers)
        for end in ("stop", "kill"):
            leaver = next(w for w in workers if "main" not in w.holdings and len(w.holdings) == 3)
            workers.remove(leaver)
            how = {"stop": "SIGTERM", "kill": "SIGKILL"}[end]
            with timed(figures, f"s to hand over about {actors // 4:,} actors after {how}"):
                getattr(leaver, end)()
                settle(rig, workers, actors)
            workers.append(rig.start(SCALED, host=end))
            settle(rig, workers, actors)
    return figures


def resident(workers):
    return total(workers, "process_resident_memory_bytes") / len(workers) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=5_000_000, help="for processor time")
    parser.add_argument("--actors", type=int, default=1_000_000, help="for memory and hand-over")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    process.PATIENCE = 600
    events = load(100_000, options.events / 100_000, 2 * LEAD_IN)
    groups = {"without scale_out": (1, {}), "1 worker": (1, SCALED), "4 workers": (4, SCALED)}
    runs = defaultdict(list)
    with Broker(quick_start=False) as broker:
        for _ in range(options.runs):
            for name, (count, settings) in groups.items():
                cost = cpu_per_event(broker.address, events, count, settings)
                runs[f"µs of processor time an event, {name}"].append(cost)
            for name, figure in memory_and_hand_over(broker.address, options.actors).items():
                runs[name].append(figure)
    figures = {name: median(values) for name, values in runs.items()}
    print(f"| Measured, median of {options.runs} | |\n|---|---|")
    for name, figure in figures.items():
        print(f"| {name} | {figure:,.{2 if figure < 100 else 0}f} |")
    _, _, cost, _, _, one, _, four, *_ = figures.values()
    per_actor = (one - four) * 1e6 / (0.75 * options.actors)
    print_sizing(cost, per_actor, four - per_actor * options.actors / 4e6)


if __name__ == "__main__":
    main()
