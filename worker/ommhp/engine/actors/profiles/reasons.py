"""Says why an actor is unusual, in counts of its own events that a reader can check."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ommhp.arrays import Ints, Mask
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.table import ProfileRows
from ommhp.engine.messages import Reason
from ommhp.model.calendar import DAY
from ommhp.model.profiles import recent
from ommhp.model.profiles.recent import GAP_EDGES, NAMED_TYPES, RecentEvents
from ommhp.wording import readable_duration

MOST = 3
LEAST_COUNT = 6
"""No reason rests on fewer events."""
LEAST_DEVIATIONS = 2
"""A count must be this many of the peers' standard deviations above their mean."""
FURTHER_DEVIATIONS = 3
"""So many make it worth giving beside a stronger one."""
NEWEST = 3
"""The peers' newest events, which show at once what has just become common."""
STEPS = 3
"""The most steps from one type to the next that a reason counts together."""
STEP_PENALTY = 0.7
"""The deviations that each of those costs: among so many steps, some stand out by chance."""


class _Finding(NamedTuple):
    deviations: float
    reason: Reason


def reasons_for(shard: Profiled, table: ProfileRows, row: int, peers: Ints) -> list[Reason]:
    """The counts in which an actor is furthest above its `peers`, at most one of each kind."""
    rows = np.append(row, peers[peers != row])
    if len(rows) == 1:
        return []
    last = RecentEvents.of(table.last_events[rows], table.beats[rows])
    names = [f'"{name}"' for name in shard.model.types[:NAMED_TYPES]]
    busiest = int(shard.actors.rows.seen[row]) // DAY - int(table.since_busiest[row])
    findings = [
        *_best(_busiest_day(table.days[rows], busiest)),
        *_best(_counted(last, last.on_beat, "came on a steady beat")),
        *_best(_gaps(last)),
        *(_best(_types(last, names)) or _best(_steps(last, names))),
    ]
    findings.sort(key=lambda finding: -finding.deviations)
    further = [own for own in findings[1:MOST] if own.deviations >= FURTHER_DEVIATIONS]
    return [finding.reason for finding in findings[:1] + further]


def _best(findings: Iterator[_Finding]) -> list[_Finding]:
    """The strongest of the findings, if it is strong enough."""
    best = max(findings, key=lambda finding: finding.deviations, default=None)
    return [best] if best and best.deviations >= LEAST_DEVIATIONS else []


def _counted(last: RecentEvents, matches: Mask, what: str) -> Iterator[_Finding]:
    """Compare how many of the first actor's last events match with the others' shares."""
    kept = last.held[:, : matches.shape[1]]
    if np.count_nonzero(matches[0] & kept[0]) < LEAST_COUNT:
        return
    held, matches = kept.sum(axis=1), matches & kept
    counts = matches.sum(axis=1)
    shares = counts[1:] / held[1:]
    usual = max(shares.mean(), matches[1:, :NEWEST].mean())
    variance = max(shares.var() * held[0] ** 2, held[0] * usual * (1 - usual), 1)
    expected = round(float(shares.mean() * held[0]), 1)
    reason = Reason(f"of its last {held[0]} events {what}", float(counts[0]), expected)
    yield _Finding((counts[0] - usual * held[0]) / np.sqrt(variance), reason)


def _busiest_day(days: recent.DayCounts, day: int) -> Iterator[_Finding]:
    """Counts are compared by their roots, whose noise is a half whatever the rate."""
    counts = days[:, recent.BUSIEST].astype(float)
    roots = np.sqrt(counts)
    if counts[0] >= LEAST_COUNT:
        what, usual = f"events on {np.datetime64(day, 'D')}", round(float(counts[1:].mean()), 1)
        deviations = (roots[0] - roots[1:].mean()) / max(roots[1:].std(), 0.5)
        yield _Finding(deviations, Reason(what, float(counts[0]), usual))


def _gaps(last: RecentEvents) -> Iterator[_Finding]:
    """Try each bin of gaps, and all the gaps below and above each edge."""
    edges = [readable_duration(edge) for edge in GAP_EDGES]
    for at, edge in enumerate(edges):
        if at:
            between = f"came {edges[at - 1]} to {edge} after the one before"
            yield from _counted(last, last.gap == at, between)
        yield from _counted(last, last.gap <= at, f"came within {edge} of the one before")
    for at, edge in reversed(list(enumerate(edges))):
        yield from _counted(last, last.gap > at, f"came over {edge} after the one before")


def _types(last: RecentEvents, names: list[str]) -> Iterator[_Finding]:
    for kind in np.unique(last.type[0, last.held[0] & (last.type[0] < NAMED_TYPES)]):
        yield from _counted(last, last.type == kind, f"were {names[kind]}")


def _steps(last: RecentEvents, names: list[str]) -> Iterator[_Finding]:
    """Try together the one, two and three steps that the actor takes most beyond its peers."""
    steps, size = np.full(last.type.shape, -1), len(names)
    named = last.held[:, 1:] & (np.maximum(last.type[:, 1:], last.type[:, :-1]) < NAMED_TYPES)
    steps[:, :-1] = np.where(named, last.type[:, 1:].astype(int) * size + last.type[:, :-1], -1)
    own, counts = np.unique(steps[0, steps[0] >= 0], return_counts=True)
    usual = (steps[1:, :, None] == own).sum(axis=1).mean(axis=0)
    chosen = own[np.argsort((usual - counts) / np.sqrt(usual + 1), kind="stable")[:STEPS]]
    for taken in range(1, len(chosen) + 1):
        words = (
            f"{names[step % size]} right after {names[step // size]}" for step in chosen[:taken]
        )
        what = f"were {' or '.join(words)}"
        for deviations, reason in _counted(last, np.isin(steps, chosen[:taken]), what):
            yield _Finding(deviations - STEP_PENALTY * taken, reason)
