"""What a report shows of the profiles: totals, and the actors who stand out."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct, field

from ommhp.arrays import Floats, Ints
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.peers import known
from ommhp.engine.actors.profiles.profiler import Profiler
from ommhp.engine.actors.profiles.publishing import STAGES, Profiles
from ommhp.engine.actors.profiles.status import status_of
from ommhp.engine.actors.shard import Shard
from ommhp.engine.views import ActorProfile
from ommhp.instants import SECOND
from ommhp.model.profiles.history import FADING, LAPSED, SLOW_MEMORY

SHOWN = 30
REGULAR_EVENTS, REGULAR_HABITS = 2.5, 1.5
"""A regular had so many recent events as of its last, and had been coming for so many of its
habits, which takes about three visits."""


class Notable(Struct, kw_only=True):
    actor: str
    cluster: int
    events: int
    span: float
    silence: float
    """In seconds: `span` from its first event to its last, and `silence` from then to now."""
    rank: float
    profile: ActorProfile


class Totals(Struct):
    """The sums of some actors' forecasts."""

    actors: int = 0
    active: float = 0.0
    expected: float = 0.0
    value: float = 0.0

    def add(self, active: Floats, expected: Floats, value: Floats | None) -> None:
        self.actors += len(active)
        self.active += float(active.sum())
        self.expected += float(expected.sum())
        self.value += 0 if value is None else float(value.sum())


class Digest(Struct, kw_only=True):
    horizon: float
    has_value: bool = False
    everyone: Totals = field(default_factory=Totals)
    by_stage: dict[str, Totals] = field(default_factory=dict)
    by_type: dict[str, Totals] = field(default_factory=dict)
    tenths: list[int] = field(default_factory=lambda: [0] * 10)
    """A histogram of the actors' chances of any event, in ten equal bins."""
    valuable: list[Notable] = field(default_factory=list)
    fading_actors: int = 0
    fading: list[Notable] = field(default_factory=list)
    unusual: list[Notable] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, profiler: Profiler, block: Profiles) -> None:
        self.everyone.add(block.active, block.expected, block.value)
        for place, stage in enumerate(STAGES):
            own = block.only(block.stage == place)
            self.by_stage.setdefault(stage, Totals()).add(own.active, own.expected, own.value)
        for place, name in enumerate(block.shard.model.types):
            of_type = self.by_type.setdefault(name, Totals())
            of_type.add(block.chance[:, place], block.expected[:, place], None)
        self.tenths = (np.histogram(block.active, 10, (0, 1))[0] + self.tenths).tolist()
        if block.value is not None:
            self.has_value, self.valuable = True, _top(self.valuable, profiler, block, block.value)
        at_risk = _at_risk(profiler, block)
        self.fading_actors += int(np.count_nonzero(at_risk))
        self.fading = _top(self.fading, profiler, block, at_risk)
        shown = known(profiler.rows, block.rows) & (block.surprise >= 1)
        self.unusual = _top(self.unusual, profiler, block, block.surprise * shown)


def digest(shards: Iterable[Shard]) -> Digest | None:
    """Summarise the shards' profiles for a report. None if they keep none."""
    found = None
    for shard in shards:
        if profiler := shard.profiler:
            found = found or Digest(horizon=profiler.forecaster.outlook.horizon)
            for block in profiler.everyone(shard):
                found.add(profiler, block)
            found.warnings = [*dict.fromkeys(found.warnings + status_of(profiler, shard).warnings)]
    return found


def _at_risk(profiler: Profiler, block: Profiles) -> Floats:
    """Rank regulars who are fading or have lately lapsed by the value, or events, at stake.

    Those who are still expected to do as much as usual get 0, as all others do.
    """
    shard, rows, horizon = block.shard, block.rows, block.horizon
    silence = (shard.until - shard.actors.rows.seen[rows]) / SECOND
    span, history = _spans(shard, rows), profiler.forecaster.history
    regular = history.recent[rows, 1] >= REGULAR_EVENTS
    regular &= span >= REGULAR_HABITS * history.habit[rows] * horizon
    usual = shard.actors.rows.events[rows] * horizon / np.maximum(span, horizon)
    expected, recent = block.expected.sum(axis=1), 1 - silence / (SLOW_MEMORY * horizon)
    overdue = np.isin(block.stage, (FADING, LAPSED)) & regular
    each = 1 if block.value is None else np.maximum(block.value / (expected + 1e-12), 1e-12)
    chosen = overdue & (expected < usual) & (recent > 0)
    return np.where(chosen, (usual - expected) * each * recent, 0)


def _spans(shard: Profiled, rows: Ints) -> Floats:
    """The seconds from each actor's first event to its last, or 0 if the first is unknown."""
    first, seen = shard.actors.ledger.first[rows], shard.actors.rows.seen[rows]
    return np.where(first == 0, 0, seen - first) / SECOND


def _top(held: list[Notable], profiler: Profiler, block: Profiles, ranks: Floats) -> list[Notable]:
    shard, least = block.shard, held[-1].rank if len(held) == SHOWN else 0
    table, clusters = shard.actors.rows, block.clusters
    for place in np.argsort(-ranks, kind="stable")[: min(SHOWN, int(np.sum(ranks > least)))]:
        row = block.rows[place : place + 1]
        notable = Notable(
            actor=shard.actors.ids(row)[0],
            cluster=int(clusters[place]),
            events=int(table.events[row[0]]),
            span=float(_spans(shard, row)[0]),
            silence=max(shard.until - int(table.seen[row[0]]), 0) / SECOND,
            rank=float(ranks[place]),
            profile=profiler.view_among(block, int(place)),
        )
        held = [*held, notable]
    return sorted(held, key=lambda notable: -notable.rank)[:SHOWN]
