"""What profiles cost on the standard load."""

import time
from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks import load
from benchmarks.rigs import APPLIED, pipeline
from ommhp.model.arrays import SECOND
from tests.kafka.rig import Rig

HORIZONS = ("1m",)


def drain(source: Rig, closable: int, horizon: str | None) -> tuple[float, float]:
    """The seconds on the clock, and of the worker's processor time, for a new pipeline."""
    with pipeline(source.client["bootstrap.servers"], {"input": {"topics": [source.input]}}) as rig:
        topics = {key: f"{rig.public}.{key}" for key in ("topic", "unusual_topic")}
        worker = rig.start({"profiles": {"horizon": horizon, **topics}})
        worker.await_log("running")
        started, spent = time.perf_counter(), worker.metric("process_cpu_seconds_total")
        while worker.metric(APPLIED) < closable:
            assert worker.alive, worker.log
            time.sleep(0.1)
        return time.perf_counter() - started, worker.metric("process_cpu_seconds_total") - spent


def rows(address: str, runs: int) -> Iterator[tuple[str, ...]]:
    events = load.standard()
    closable = int((events.time <= events.time[-1] // SECOND * SECOND).sum())
    with pipeline(address) as source:
        source.send(events)
        drain(source, closable, HORIZONS[0])  # compiles the kernels
        times = np.array(
            [[drain(source, closable, own) for own in (None, *HORIZONS)] for _ in range(runs)]
        )
    for place, horizon in enumerate(HORIZONS, 1):
        ratios = times[:, 0] / times[:, place]
        yield horizon, *(f"{median(column):.2f}" for column in ratios.T)
