"""Takes one worker's engine and windows apart, into a learner and a shard for each partition."""

import numpy as np
from msgspec.structs import replace

from ommhp.engine.engine import Engine
from ommhp.engine.events import Events
from ommhp.engine.exchange import Headcount
from ommhp.engine.scale.exchange import Bulletin, Report, Tally
from ommhp.engine.scale.keys import KeyCheck
from ommhp.engine.scale.learner import PooledLearner
from ommhp.engine.scale.shard import PacedShard
from ommhp.engine.screen import Held
from ommhp.engine.windows import Windows


def learner_of(
    engine: Engine, shards: int, keys: KeyCheck, rejected: dict[str, int]
) -> PooledLearner:
    """The first shard carries on the counts from before the split."""
    assert engine.fitted is not None
    shard, learner = engine.fitted.shard, engine.fitted.learner
    shard.actors.rows.partition %= shards  # a topic that has left the config may have had more
    actors = np.bincount(shard.actors.rows.partition[: len(shard.actors)], minlength=shards)
    tallies = [Tally(windows=engine.scorecard.windows, actors=count) for count in actors.tolist()]
    applied, changes = engine.scorecard.applied, shard.assigner.changes
    tallies[0] = replace(tallies[0], applied=applied, changes=changes, rejected=dict(rejected))
    silent = [
        Report(
            partition=partition,
            tally=tally,
            reached=shard.until,
            idle=False,
            summary=None,
            score=(0.0, 0.0),
            ids=shard.model.ids,
            layout=shard.model.layout,
            headcount=Headcount(),
        )
        for partition, tally in enumerate(tallies)
    ]
    return PooledLearner(
        learner=learner,
        scorecard=engine.scorecard,
        keys=keys,
        latest=silent,
        frontier=shard.until,
        pool=shard.take_summary(),
    )


def shard_of(engine: Engine, partition: int, bulletin: Bulletin) -> PacedShard:
    assert engine.fitted is not None
    shard = engine.fitted.shard.part(partition, origin=f"s{partition}")
    tally = bulletin.tallies[partition]
    shard.assigner.changes = tally.changes
    return PacedShard(
        partition=partition,
        delta=engine.delta,
        shard=shard,
        bulletin=bulletin,
        applied=tally.applied,
        windows=tally.windows,
    )


def windows_of(windows: Windows, sources: list[int], partition: int, shards: int) -> Windows:
    """The windows of some `sources` alone, which are those of one partition number."""

    def mine(events: Events) -> Events:
        assert events.partition is not None
        return events[np.flatnonzero(events.partition % shards == partition)].packed()

    screen = windows.screen
    return replace(
        windows,
        screen=replace(screen, latest=screen.latest[sources], held=_held_of(screen.held, sources)),
        idle=[False] * len(sources),
        progress=windows.progress[sources],
        recent=windows.recent[sources],
        runs=[run for run in map(mine, windows.runs) if len(run)],
    )


def _held_of(held: Held | None, sources: list[int]) -> Held | None:
    if held is None or not len(rows := np.flatnonzero(np.isin(held.sources, sources))):
        return None
    renumbered = np.searchsorted(sources, held.sources[rows]).astype(np.int32)
    return Held(held.events[rows].packed(), renumbered, [held.receipts[row] for row in rows])
