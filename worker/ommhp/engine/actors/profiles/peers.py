"""The actors who acted last, against whom a candidate for a flag is checked.

Norms lag. After a drift, an outage or a renamed type, many actors are far from them, and only those
who have just acted show it.
"""

from typing import Self

import numpy as np
from msgspec import Struct, field

from ommhp.arrays import Bytes, Floats, Ints, Mask
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.table import ProfileRows
from ommhp.model.profiles.recent import KEPT, NAMED_TYPES, types_in

SAMPLE = 16_384
"""The most actors that norms and peers are taken from."""
LEAST_EVENTS = 10
"""An actor needs this many events after its first to be flagged, or to be anyone's peer."""
PEERS, FEWEST_PEERS = 200, 16
SURGE = 3
"""A type has surged if its users among the peers are this many times one more than usual."""
USAGE_MEMORY = 4 * PEERS * KEPT
"""The events over which the usual share of a type's users is averaged."""
NEW = 0.03
"""A type with one user is new for this share of that memory."""


class Latest(Struct, frozen=True, eq=False):
    """A sample of the known actors."""

    rows: Ints
    homes: Bytes
    seen: Ints

    @classmethod
    def of(cls, shard: Profiled, table: ProfileRows) -> Self:
        rows = sample(len(shard.actors))
        rows = rows[known(table, rows)]
        return cls(rows, table.home[rows], shard.actors.rows.seen[rows])

    def peers(self, home: int | None = None) -> Ints:
        """The rows of the last actors in a cluster, or in all if it has too few or is None."""
        rows, seen = self.rows, self.seen
        if home is not None and (members := self.homes == home).sum() >= FEWEST_PEERS:
            rows, seen = rows[members], seen[members]
        if len(rows) > PEERS:
            recent = seen >= np.partition(seen, -PEERS)[-PEERS]
            rows, seen = rows[recent], seen[recent]
        return rows[np.argsort(seen, kind="stable")[-PEERS:]]


class TypeUsage(Struct, eq=False):
    """Follows the share of the peers who use each type, to notice one that suddenly spreads."""

    usual: Floats = field(default_factory=lambda: np.zeros(0))
    events: int = 0
    """The shard's events at the last update."""

    def update(
        self, table: ProfileRows, peers: Ints, events: int, most_renewed: float
    ) -> tuple[Mask, Mask]:
        """Move the usual shares, by `most_renewed` at most.

        Returns which types have surged, and which are too new to say whether they will.
        """
        shares, one = types_used(table, peers).mean(axis=0), 1 / len(peers)
        usual = self.usual if len(self.usual) else shares
        renewed = min((events - self.events) / USAGE_MEMORY, most_renewed, 1 / (2 * SURGE))
        self.usual, self.events = usual + renewed * (shares - usual), events
        return shares >= SURGE * (usual + one), (shares > 0) & (self.usual < NEW * one)


def known(table: ProfileRows, rows: Ints) -> Mask:
    """Which of the actors have enough events to be called unusual."""
    return np.asarray(table.last_events[rows, LEAST_EVENTS - 1] > 0)


def sample(actors: int) -> Ints:
    """Evenly spaced rows."""
    return np.arange(actors) if actors <= SAMPLE else np.arange(SAMPLE) * actors // SAMPLE


def types_used(table: ProfileRows, rows: Ints) -> Mask:
    """`[actor, type]`: whether the type is among the actor's last events."""
    kinds = types_in(table.last_events[rows])
    used = np.zeros((len(rows), NAMED_TYPES + 2), bool)
    used[np.arange(len(rows))[:, None], kinds] = True
    return used[:, :-1]
