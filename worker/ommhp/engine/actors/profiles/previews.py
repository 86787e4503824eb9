"""Publishes the profiles that are due after a held window, from copies of the actors' rows."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Bytes, Ints
from ommhp.arrays.names import Names
from ommhp.engine.actors.held import HeldEvents
from ommhp.engine.actors.profiles import schedule
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.profiler import Profiler, in_blocks
from ommhp.engine.actors.profiles.publishing import Profiles
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.visits import bring_up_to_date, record
from ommhp.engine.descriptions.ledger import Ledger
from ommhp.engine.exchange import Model
from ommhp.engine.messages import Message
from ommhp.model.calendar import Calendar
from ommhp.model.outages import Spans


class Holding(Profiled, Protocol):
    flooded: bool
    newcomers: int


class _Copies(Struct, eq=False):
    """Some actors of a shard, as the forecaster reads a shard."""

    model: Model
    actors: Actors
    until: int
    outages: Spans
    calendar: Calendar

    def present(self, rows: Ints) -> Rows:
        return self.actors.rows.take(rows)


def preview_profiles(
    shard: Holding, profiler: Profiler, held: HeldEvents, ends: Ints, untils: Ints
) -> Iterator[tuple[int, Message]]:
    """Yield each profile after the number of its window. The windows have these `ends`."""
    table, (window, rows) = profiler.rows, held.pairs()
    visits, _ = held.visits(rows, window)
    stages = profiler.forecaster.stages_after(shard, visits, untils[window])
    bounds = pairwise(window.searchsorted(np.arange(len(ends) + 1)).tolist())
    windows = zip(ends.tolist(), untils.tolist(), bounds, strict=True)
    for number, (end, now, own) in enumerate(windows):
        acted = rows[slice(*own)]
        schedule.mark_stale(table, acted)
        if profiler.is_tick(end):
            due = profiler.scan(shard, _stages(shard, profiler, held, number, now), acted, end)
        else:
            due = schedule.changed_stage(table, acted, stages[slice(*own)])
        for block in in_blocks(shard, due):
            profiles = _profiles(shard, profiler, held, block, number, now)
            yield from ((number, message) for message in profiler.review(block, profiles, end))


def _stages(shard: Holding, profiler: Profiler, held: HeldEvents, window: int, now: int) -> Bytes:
    """The stage of every actor that had come by this window."""
    acted = np.unique(held.rows[held.arrivals <= window]).astype(np.int64)
    known = max(len(shard.actors) - shard.newcomers, int(acted.max(initial=-1)) + 1)
    stages = profiler.forecaster.stages(shard, np.arange(known), now)
    visits, _ = held.visits(acted, np.full(len(acted), window))
    stages[acted] = profiler.forecaster.stages_after(shard, visits, np.full(len(acted), now))
    return stages


def _profiles(
    shard: Holding, profiler: Profiler, held: HeldEvents, rows: Ints, window: int, now: int
) -> Profiles:
    """The profiles of `rows` after this window. Their surprise waits for the end of the run."""
    model, own, places = shard.model, shard.actors, np.arange(len(rows))
    visits, amounts = held.visits(rows, np.full(len(rows), window))
    visits, copied = replace(visits, rows=places), own.rows.take(rows)
    actors = Actors(Names.of(own.names.texts[rows]), copied, Ledger(own=None))
    actors.ledger.make_room(len(rows))
    actors.ledger.first = profiler.forecaster.first_times(shard, rows, visits)
    copies = _Copies(model, actors, now, shard.outages, shard.calendar)
    profiler.forecaster.follow(model)
    forecaster, table = profiler.forecaster.take(rows), profiler.rows.take(rows)
    (times, types, counts), whose = visits.events, places.repeat(np.diff(visits.first))
    forecaster.add_amounts(copies, whose.astype(np.int32), (times, types, counts), amounts)
    forecaster.record(copies, visits)
    table.record(visits, copied, copied.beliefs)
    record(copied, visits, model, shard.flooded)
    bring_up_to_date(copied, visits.first, visits.events, now, model, shard.calendar)
    surprise = profiler.detector.surprise(shard, profiler.rows, rows)
    return Profiles.of(copies, forecaster, table, places, surprise)
