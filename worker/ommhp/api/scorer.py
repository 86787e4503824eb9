"""Scores events under a fitted model, without learning from them."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ommhp.arrays import Ints
from ommhp.config import Config
from ommhp.engine.actors.queries import ActorSet
from ommhp.engine.actors.shard import Shard
from ommhp.engine.actors.visits import bring_up_to_date
from ommhp.engine.binning import as_observed
from ommhp.engine.runs import Room
from ommhp.errors import UsageError
from ommhp.events import Events, Window
from ommhp.state.replay import Replay


class Scorer:
    """Runs events through the E-step alone, with actors that have no past."""

    def __init__(self, learned: ActorSet, config: Config, events: Events) -> None:
        if not isinstance(learned, Shard):
            raise UsageError(
                "a network cannot judge events apart from those it learned; pass node ids to "
                "predict, and read log_likelihood_ for a score"
            )
        self.shard = Shard.start(config.model, config.limits.actors, learned.model, origin="")
        self.shard.outage_detector.total_only = True  # the events may be of a few quiet actors
        replay = Replay(config)
        cut = chain(replay.cut(events.in_time_order()), replay.cut_the_rest())
        windows = (as_observed(window, config.model, replay.engine.delta) for window in cut)
        while run := _next_run(windows):
            self.shard.held.add(run)
            self.shard.absorb_held()
            self.shard.take_summary()
        self.refused = list(replay.refused.values())

    def score(self) -> float:
        """The log-likelihood per scored event, with every actor watched to the end."""
        total, events = self.shard.take_score()
        if not events:
            raise UsageError(
                "there is nothing to score: an actor's first time only starts its watch, so "
                "at least one actor needs events at two times"
            )
        return (total + sum(map(self._silence, self.shard.blocks()))) / events

    def _silence(self, places: Ints) -> float:
        shard, rows = self.shard, self.shard.actors.rows.take(places)
        none = np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)
        first = np.zeros(len(places) + 1, np.int64)
        outcome = bring_up_to_date(rows, first, none, shard.until, shard.model, shard.calendar)
        return outcome.log_likelihood


def _next_run(windows: Iterator[Window]) -> list[Window]:
    held, last = Room().fill(windows)
    return [*held, last] if last else held
