"""Checks a replay's descriptions against a plain count of the members' events.

    python -m benchmarks.descriptions EVENTS.csv FOLDER [--ttl DAYS] [--undirected]

The file has the columns `actor,type,time`, in Unix seconds, and `target` for a network.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def members_events(events: pd.DataFrame, clusters: pd.Series, ttl: float = np.inf) -> pd.DataFrame:
    """Those of the live actors, from each one's return if it was ever silent for over `ttl`."""
    events = events[events.actor.isin(clusters.index)].sort_values("time", kind="stable")
    life = (events.groupby("actor").time.diff() > ttl).groupby(events.actor).cumsum()
    return events[life == life.groupby(events.actor).transform("max")]


def both_ways(events: pd.DataFrame) -> pd.DataFrame:
    between = events[events.actor != events.target]
    return pd.concat([events, between.rename(columns={"actor": "target", "target": "actor"})])


def transitions(events: pd.DataFrame) -> pd.DataFrame:
    """Each event with each type at its actor's time before. Those types share it equally."""
    events = events.assign(turn=events.groupby("actor").time.rank(method="dense"))
    before = events[["actor", "turn", "time", "type"]].drop_duplicates()
    before["weight"] = 1 / before.groupby(["actor", "turn"]).type.transform("size")
    before["turn"] += 1
    pairs = events.merge(before, on=["actor", "turn"], suffixes=("", "_before"))
    return pairs.assign(gap=pairs.time - pairs.time_before)


def errors(events: pd.DataFrame, clusters: pd.Series, model: Any) -> pd.DataFrame:
    """Each figure's `error`: in points for a share, and else in percent of the count's."""
    events = events.assign(type=events.type.where(events.type.isin(model["types"]), "other"))
    pairs, rows = transitions(events), []
    for view in model["clusters"]:
        behaviour, inside = view["behaviour"], clusters == view["cluster"]
        for side, actors in (("members", inside), ("rest", ~inside)):
            if behaviour[side] and behaviour[side]["events"]:
                ids = clusters.index[actors]
                own, theirs = events[events.actor.isin(ids)], pairs[pairs.actor.isin(ids)]
                rows += _of_figures(behaviour[side], own, theirs, ids, events.time.max())
                rows += _of_transitions(behaviour["transitions"], side, theirs)
        members = clusters.index[inside]
        own, theirs = events[events.actor.isin(members)], pairs[pairs.actor.isin(members)]
        rows += _of_flows(behaviour["flows"], own, theirs)
        if behaviour["partners"]:
            own = events[events.actor.map(inside) & (events.actor != events.target)]
            shares = own.target.map(clusters).value_counts(normalize=True)
            rows += [
                ("share of a partner", 100 * abs(share - shares.get(int(other), 0)))
                for other, share in behaviour["partners"].items()
            ]
    return pd.DataFrame(rows, columns=["figure", "error"])


def _of_figures(
    told: Any, events: pd.DataFrame, pairs: pd.DataFrame, ids: pd.Index, now: float
) -> Iterator[tuple[str, float]]:
    times = events.groupby("actor").time
    counts, stays = (
        s.reindex(ids, fill_value=0) for s in (times.size(), times.max() - times.min())
    )
    yield "actors", _off(told["actors"], len(ids))
    yield "events", _off(told["events"], len(events))
    yield "rate", _off(told["rate"], len(events) / (now - times.min()).sum())
    yield "typical events", _off(told["typical_events"], counts.quantile(interpolation="lower"))
    yield "stay", _off(told["stay"], stays.quantile(interpolation="lower"))
    if told["gap"]:
        yield "gap", _off(told["gap"], _median(pairs))
    for name, share in events.type.value_counts(normalize=True).items():
        yield "share of a type", 100 * abs(told["types"].get(name, 0) - share)


def _of_transitions(told: Any, side: str, pairs: pd.DataFrame) -> Iterator[tuple[str, float]]:
    for transition in told:
        if following := transition[side]:
            after = pairs[pairs.type_before == transition["source"]]
            own = after[after.type == transition["target"]]
            share = own.weight.sum() / after.weight.sum()
            yield "share of a transition", 100 * abs(following["share"] - share)
            if following["delay"] and following["share"] >= 0.01:
                yield "delay of a transition", _off(following["delay"], _median(own))


def _of_flows(told: Any, events: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[tuple[str, float]]:
    for flow in told:
        source, target = flow["source"], flow["target"]
        if None in (source, target):
            edge = events.groupby("actor").time.transform("min" if source is None else "max")
            there = events[events.time == edge].drop_duplicates(["actor", "type"])
            chances = (there.type == (target if source is None else source)).groupby(there.actor)
            off = abs(flow["count"] - chances.mean().sum())
            yield "share of a start or an end", 100 * off / chances.ngroups
        else:
            own = pairs[(pairs.type_before == source) & (pairs.type == target)]
            yield "count of a flow", _off(flow["count"], own.weight.sum())
            yield "delay of a flow", _off(flow["delay"], _median(own))


def _median(pairs: pd.DataFrame) -> float:
    return float(np.quantile(pairs.gap, 0.5, weights=pairs.weight, method="inverted_cdf"))


def _off(told: float, counted: float) -> float:
    return 0.0 if told == counted else 100 * abs(told - counted) / max(counted, 1e-12)


def read_replay(folder: Path) -> tuple[pd.Series, Any]:
    table = pd.read_csv(folder / "assignments.csv", dtype={"actor": str}, keep_default_na=False)
    return table.set_index("actor").cluster, json.loads((folder / "model.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ttl", type=float, default=np.inf, help="model.actor_ttl, in days")
    parser.add_argument("--undirected", action="store_true")
    given = parser.parse_args()
    events = pd.read_csv(given.events, dtype=dict.fromkeys(("actor", "type", "target"), str))
    clusters, model = read_replay(given.folder)
    events = both_ways(events) if given.undirected else events
    found = errors(members_events(events, clusters, given.ttl * 86_400), clusters, model)
    print(found.groupby("figure", sort=False).error.agg(["size", "median", "max"]).round(2))


if __name__ == "__main__":
    main()
