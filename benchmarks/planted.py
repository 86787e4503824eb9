"""Plants a change of share, rate or delay in real streams, and times the drift message."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, seconds_of
from ommhp import Drift, HawkesMixture

DAY, WEEK = 86_400, 604_800
STREAMS = {
    "BPI 2012": ("bpi2012", "6h"),
    "Hospital billing": ("hospital_billing", "7d"),
    "Online Retail": ("online_retail", "7d"),
    "Complete Journey": ("journey", "1d"),
    "MOOC": ("mooc_kdd15", "6h"),
    "Stepik": ("stepik", "1d"),
    "MathOverflow": ("mathoverflow", "2d"),
}
"""Each one's file, and its δ."""

Planted = tuple[pd.DataFrame, str, str | None]
"""The changed stream, and the measure and the type that a message must name."""


def without_trends(events: pd.DataFrame) -> pd.DataFrame:
    """Shift each actor's history by its own number of weeks, wrapping around at the end."""
    elapsed = events["time"] - events["time"].min()
    weeks = int(elapsed.max() // WEEK)
    owners, actors = pd.factorize(events["actor"])
    shifts = np.random.default_rng(7).integers(weeks, size=len(actors))[owners]
    shifted = events.assign(time=events["time"].min() + (elapsed + shifts * WEEK) % (weeks * WEEK))
    return shifted[elapsed < weeks * WEEK].sort_values("time", kind="stable", ignore_index=True)


def changes(events: pd.DataFrame, moment: float) -> Iterator[Planted]:
    """A type vanishes; it halves; two actors in five stop; a step becomes four times as quick."""
    later, random = events["time"] > moment, np.random.default_rng(8)
    shares = events["type"].value_counts(normalize=True)
    kind = str((shares - 0.1).abs().idxmin())
    theirs = later & (events["type"] == kind)
    yield events[~theirs], "share", kind
    yield events[~(theirs & (random.random(len(events)) < 0.5))], "share", kind
    yield events[~(later & (pd.factorize(events["actor"])[0] % 5 < 2))], "rate", None

    before = events.groupby("actor")[["type", "time"]].shift()
    gaps = events["time"] - before["time"]
    steps = pd.DataFrame({"source": before["type"], "target": events["type"]})[gaps > 0]
    # Within a chain of one type, a shorter gap would only lengthen the next.
    source, target = steps[steps["source"] != steps["target"]].value_counts().index[0]
    quick = later & (before["type"] == source) & (events["type"] == target)
    hastened = events.assign(time=events["time"] - 0.75 * gaps.where(quick, 0))
    yield hastened.sort_values("time", kind="stable"), "delay", target


def changes_in_one_cluster(events: pd.DataFrame, moment: float, delta: str) -> Iterator[Planted]:
    """In the cluster that has most of the later events, half the actors stop; a type vanishes."""
    later = events["time"] > moment
    labels = events["actor"].map(HawkesMixture(delta=delta).fit(events[~later]).assignments_)
    theirs = later & (labels == labels[later].value_counts().index[0])
    yield events[~(theirs & (pd.factorize(events["actor"])[0] % 2 == 0))], "rate", None
    shares = events["type"][theirs].value_counts(normalize=True)
    kind = str((shares - 0.2).abs().idxmin())
    yield events[~(theirs & (events["type"] == kind))], "share", kind


def drifts(events: pd.DataFrame, delta: str) -> list[Drift]:
    messages = HawkesMixture(delta=delta).fit(events).messages_
    return [message for message in messages if isinstance(message, Drift)]


def wait(planted: Planted, moment: float, delta: str, everyone: bool) -> str:
    """The days until a message names the figure, and whether it mistakes whose change it is."""
    events, measure, kind = planted
    for drift in drifts(events, delta):
        named = any((own.measure, own.type) == (measure, kind) for own in drift.observed)
        if named and seconds_of(drift) > moment:
            whose = ", as everyone's" if drift.everyone else ", as a cluster's"
            return f"{(seconds_of(drift) - moment) / DAY:.1f}{whose * (drift.everyone != everyone)}"
    return "missed"


def rows(folder: Path) -> Iterator[list[object]]:
    for name, (file, delta) in STREAMS.items():
        events = pd.read_csv(folder / f"{file}.csv.gz", dtype={"actor": str})
        events = without_trends(events[["actor", "type", "time"]])
        moment = float(events["time"].quantile(2 / 3))
        yield [
            name,
            delta,
            len(drifts(events, delta)),
            *(wait(own, moment, delta, True) for own in changes(events, moment)),
            *(
                wait(own, moment, delta, False)
                for own in changes_in_one_cluster(events, moment, delta)
            ),
        ]


def report(folder: Path) -> None:
    header = "Stream", "δ", "Unchanged", "Vanishes", "Halves", "Rate", "Delay"
    print_table(
        "Days until a planted change is told",
        (*header, "A cluster's rate", "A cluster's type"),
        rows(folder),
    )
