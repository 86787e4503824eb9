"""Writes a simulated stream as files that `replay` and `send` read."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ommhp.errors import UsageError
from ommhp.model.arrays import SECOND
from ommhp.simulation.process import Scenario, Stream


def write_stream(stream: Stream, start: float, folder: Path) -> None:
    events, scenario = stream.events(start), stream.scenario
    times = (f"{time // SECOND}.{time % SECOND:06}" for time in events.time.tolist())
    rows = zip(events.actor.to_list(), events.type.to_list(), times, strict=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_csv(folder / "events.csv", ("actor", "type", "time"), rows)
        _write_csv(folder / "labels.csv", ("actor", "label", "since"), _labels(scenario, start))
        (folder / "config.yaml").write_text(f"window:\n  delta: {scenario.delta:g}s\n")
    except OSError as error:
        raise UsageError(
            f"cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from error


def _labels(scenario: Scenario, start: float) -> Iterator[tuple[str, int, float]]:
    """A row for each actor, and one more each time that it changes cluster."""
    before = np.full(len(scenario.actors), -1)
    for phase in scenario.phases:
        for actor in np.flatnonzero(phase.labels != before).tolist():
            yield scenario.actors[actor], int(phase.labels[actor]), start
        before, start = phase.labels, start + phase.duration


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
