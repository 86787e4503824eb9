"""Scores each actor's surprise, from three views of it."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Ints, Singles
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.table import ProfileRows
from ommhp.model.profiles.lifelong import lifelong_residuals, residual_weights, usual_habits
from ommhp.model.profiles.norms import PEERS, Norms, strata_of
from ommhp.model.profiles.recent import BUSIEST
from ommhp.model.profiles.residuals import standardised

RECENT, LIFELONG, BURST = range(3)
"""The views: an actor's last 32 events or so, its last several hundred, and its busiest day."""
DISCOUNTS = np.array([[0.5], [0], [1]])
"""An actor's surprise is the greatest of its views', less these: each is another chance to look
unusual, and the lifelong view has the most evidence."""
ESTABLISHED = 10
"""The lifelong view and the burst rank an actor among those with this many events."""

Place = tuple[Floats, Ints]
"""Some actors' distances in one view, and the strata in which they are ranked."""


class Scorer(Struct, frozen=True, eq=False):
    """What is usual in each view, as fitted to a sample of a shard's actors."""

    norms: list[Norms]
    """By view. A state from before the later views were kept has only the first."""
    habits: Floats
    """The usual shares of types and gaps. It is empty while the model counts no habits."""

    @classmethod
    def fit(cls, shard: Profiled, table: ProfileRows, rows: Ints) -> Self:
        events = np.count_nonzero(table.last_events[rows], axis=1)
        established = rows[events >= min(ESTABLISHED, np.sort(events)[-PEERS:][0])]
        usual = usual_habits(*_habits(shard, established))
        weights = residual_weights(len(usual))
        lifelong = Norms.pooled(_lifelong(shard, table, established, usual), weights)
        recent = Norms.of(*standardised(table.counts.take(rows, axis=0)))
        return cls([recent, lifelong, Norms.pooled(_burst(table, established))], usual)

    def fits(self, shard: Profiled) -> bool:
        """Whether it has every view, and the habits that the shard now counts."""
        habits, _ = _habits(shard, np.empty(0, np.int64))
        return len(self.norms) > BURST and len(self.habits) == habits.shape[1]

    def following(self, old: "Scorer", share: float) -> "Scorer":
        """This scorer, with tails that have moved only a `share` of the way from the `old` ones."""
        pairs = zip(self.norms, old.norms, strict=True)
        return Scorer([now.following(then, share) for now, then in pairs], self.habits)

    def place(self, view: int, shard: Profiled, table: ProfileRows, rows: Ints) -> Place:
        """How far out the actors are in one view."""
        norms, strata = self.norms[view], np.zeros(len(rows), np.int64)
        if view == RECENT:
            residuals, history = standardised(table.counts.take(rows, axis=0))
            strata = strata_of(history)
        elif view == LIFELONG:
            residuals = _lifelong(shard, table, rows, self.habits)
        else:
            residuals = np.maximum(_burst(table, rows), norms.centre)
        return norms.distance(residuals, strata), strata

    def by_view(self, shard: Profiled, table: ProfileRows, rows: Ints) -> Floats:
        """`[view, actor]`: each view's surprise."""
        surprises = np.zeros((len(DISCOUNTS), len(rows)))
        for view in range(len(DISCOUNTS) if self.fits(shard) else 1):
            surprises[view] = self.norms[view].surprise(*self.place(view, shard, table, rows))
        return surprises

    def surprise(self, shard: Profiled, table: ProfileRows, rows: Ints) -> Floats:
        return np.asarray((self.by_view(shard, table, rows) - DISCOUNTS).max(axis=0))


def _lifelong(shard: Profiled, table: ProfileRows, rows: Ints, usual: Floats) -> Floats:
    totals, lifetime = table.totals.take(rows, axis=0), shard.actors.rows.events[rows]
    return lifelong_residuals(totals, lifetime, *_habits(shard, rows), usual)


def _habits(shard: Profiled, rows: Ints) -> tuple[Singles, int]:
    """The actors' habits, and the first column that counts gaps."""
    if tree := shard.model.tree:
        return shard.actors.rows.habits.take(rows, axis=0), tree.bins.first_gap
    return np.zeros((len(rows), 0), np.float32), 0


def _burst(table: ProfileRows, rows: Ints) -> Floats:
    return np.sqrt(table.days[rows, BUSIEST, None], dtype=float)
