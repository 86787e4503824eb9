"""Brings what an earlier release stored up to the present format, a record at a time.

A migration changes one record in place, as plain data under its stored names, before the records
within it are read. A new field whose default is right for old state needs none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import asdict

from ommhp.instants import NO_TIME
from ommhp.model.profiles.history import History
from ommhp.model.profiles.residuals import as_counts

Stored = dict[str, Any]


def _one_engine(engine: Stored) -> None:
    """Version 1 had an engine for actors and another for networks."""
    if engine.pop("type") == "network":
        engine["fitted"] = engine["network"] and {"type": "network", "network": engine["network"]}
    elif engine["fitted"]:
        engine["fitted"]["type"] = "actors"


def _new_columns(rows: Stored) -> None:
    actors = len(rows["clock"])
    rows["regrouped"] = np.zeros(actors, bool)
    rows["last_time"] = np.zeros((actors, 0), np.int64)
    rows["last_type"] = np.zeros((actors, 0), np.int32)


def _no_habits_yet(rows: Stored) -> None:
    rows["habits"] = np.zeros((len(rows["clock"]), 0), np.float32)


def _no_last_links_yet(pairs: Stored) -> None:
    pairs["last_time"] = np.full(len(pairs["seen"]), NO_TIME)
    pairs["last_type"] = np.zeros(len(pairs["seen"]), np.int16)


def _one_quarantine(windows: Stored) -> None:
    """Events were held in two places, and version 1 had no quorum of actors."""
    screen, reached = windows["screen"], windows["progress"]
    zeros, quorum = np.zeros(len(reached), np.int64), np.zeros((len(reached), 8), np.int64)
    voices = windows.get("voices", {})
    windows["sources"] = {
        "reached": reached,
        "first": reached.copy(),
        "longest_step": voices.get("strides", zeros.copy()),
        "beyond": zeros.copy(),
        "records": voices.get("records", zeros.copy()),
        "newest": windows["recent"][:, :2].copy(),
        "voters": voices.get("keys", quorum.astype(np.uint64)),
        "votes": voices.get("times", quorum.copy()),
        "voted_at": voices.get("heard", quorum.copy()),
    }
    held = windows.get("early", {}).get("held"), screen["held"]
    windows["quarantine"] = {"parts": [part for part in held if part]}
    windows["max_jump"] = screen["max_jump"]


def _takes_no_late_events(window: Stored) -> None:
    window.setdefault("allowed_lateness", 0.0)


def _events_of_a_read(read: Stored) -> None:
    """Its events were in a record of their own, whose texts had the form that `schema` reads."""
    if batch := read.pop("batch", None):
        read["sources"], read["events"] = batch.pop("sources"), batch


def _the_shard_holds_windows(population: Stored) -> None:
    if held := population.pop("held", None):
        population["shard"]["held"] = held


def _no_last_events_yet(rows: Stored) -> None:
    """Counts were in 128ths, and the last gap a logarithm in steps of 0.2 from a millisecond."""
    actors, steps = len(rows["home"]), rows["last_gap"]
    del rows["span"], rows["sessions"]
    rows["counts"] = as_counts(rows["counts"].astype(np.float32) / 128)
    rows["last_gap"] = (np.exp(steps * 0.2) / 1000 * (steps > 0)).astype(np.float32)
    rows["unusual"] = rows["unusual"].astype(np.uint8)
    rows["totals"] = np.zeros((actors, 4), np.int16)
    rows["last_events"] = np.zeros((actors, 20), np.uint8)
    rows["beats"] = np.zeros(actors, np.uint16)
    rows["days"] = np.zeros((actors, 2), np.uint16)
    rows["since_busiest"] = np.zeros(actors, np.uint8)


def _only_recent_norms(detector: Stored) -> None:
    norms, detector["offset"] = detector.pop("norms"), max(detector["offset"], 0.0)
    detector["scorer"] = norms and {"norms": [norms], "habits": np.zeros(0)}


def _forecasts_from_history(shard: Stored) -> None:
    """The regressions' state has no use for the trees. Every profile is published again."""
    if not (profiler := shard.get("profiler")):
        return
    rows, forecaster = profiler["rows"], profiler["forecaster"]
    events, actors = np.zeros(len(rows["span"]), np.int64), shard["actors"]["rows"]["events"]
    events[: len(actors)] = actors[: len(events)]
    history = History.estimate(events, rows["span"] / forecaster["outlook"]["horizon"])
    profiler["forecaster"] = {"outlook": forecaster["outlook"], "history": asdict(history)}
    rows["published"] = np.zeros((len(events), 10), np.uint8)
    rows["reviewed"] = (rows["reviewed"] != 0).astype(np.uint32)


MIGRATIONS: dict[int, dict[str, Callable[[Stored], None]]] = {
    1: {"Engine": _one_engine, "Rows": _new_columns, "WindowConfig": _takes_no_late_events},
    2: {
        "Windows": _one_quarantine,
        "Read": _events_of_a_read,
        "Rows": _no_habits_yet,
        "actors": _the_shard_holds_windows,
        "ProfileRows": _no_last_events_yet,
        "UnusualDetector": _only_recent_norms,
        "Shard": _forecasts_from_history,
        "Pairs": _no_last_links_yet,
    },
}
"""By the version that they start from, and the record's stored name."""

VERSION = 1 + len(MIGRATIONS)


def migrate(name: str, record: Stored, version: int) -> None:
    for step in range(version, VERSION):
        if migration := MIGRATIONS[step].get(name):
            migration(record)
