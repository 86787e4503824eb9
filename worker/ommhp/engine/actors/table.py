"""What a shard keeps of each actor."""

from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple

from ommhp.engine.columns.names import Names
from ommhp.engine.columns.texts import Texts
from ommhp.engine.descriptions.ledger import Ledger
from ommhp.errors import OmmhpError
from ommhp.model.arrays import SECOND, Floats, Hashes, Indices, Ints, Mask, Singles, with_room
from ommhp.model.compiler import kernel
from ommhp.model.sequence.waits import LastEvents
from ommhp.model.weights import with_slower_traces

UNASSIGNED = -1


class Rows(Struct, eq=False):
    """A row for each actor. A new actor's is all zeros, apart from `cluster`."""

    traces: Singles
    beliefs: Singles
    influence: Singles
    clock: Ints
    """The time that its traces and beliefs stand at."""
    seen: Ints
    """The time of its last event."""
    events: Ints
    cluster: Indices
    """The id of the cluster last published for it."""
    partition: Indices
    regrouped: Mask
    """Whether the clusters have changed around it, and it has not been sure of one since."""
    last_time: Ints
    last_type: Indices
    """Its last event up to its clock. Without the last-event term, these have no column."""

    @property
    def last(self) -> LastEvents:
        return LastEvents(self.last_time, self.last_type)

    def take(self, rows: Ints) -> "Rows":
        return Rows(*(column.take(rows, axis=0) for column in astuple(self)))

    def put(self, rows: Ints, values: "Rows") -> None:
        _put(self.traces, rows, values.traces)
        _put(self.beliefs, rows, values.beliefs)
        for column, value in zip(astuple(self)[2:], astuple(values)[2:], strict=True):
            column[rows] = value


class Actors(Struct, eq=False):
    """The actors' ids and their rows, which have room to spare beyond the last actor."""

    names: Names
    rows: Rows
    ledger: Ledger = field(default_factory=Ledger)

    @classmethod
    def none(
        cls, clusters: int, width: int, ledger: Ledger | None = None, sequence: bool = False
    ) -> Self:
        rows = Rows(
            traces=np.zeros((0, width), np.float32),
            beliefs=np.zeros((0, clusters), np.float32),
            influence=np.zeros(0, np.float32),
            clock=np.zeros(0, np.int64),
            seen=np.zeros(0, np.int64),
            events=np.zeros(0, np.int64),
            cluster=np.zeros(0, np.int32),
            partition=np.zeros(0, np.int32),
            regrouped=np.zeros(0, bool),
            last_time=np.zeros(0 if sequence else (0, 0), np.int64),
            last_type=np.zeros(0 if sequence else (0, 0), np.int32),
        )
        return cls(Names.of([]), rows, ledger or Ledger(whole=True, own=None))

    def __len__(self) -> int:
        return self.names.count

    def enrol(self, ids: Texts, hashes: Hashes, limit: int) -> Indices:
        """The row of each id, new where it has none."""
        known = len(self)
        rows = self.names.enrol(ids, hashes)
        if len(self) > max(limit, known):
            raise OmmhpError(
                f"there are more than {limit:,} actors. Raise limits.actors, or shorten "
                "model.actor_ttl, or check that input.fields.actor names the right field."
            )
        if len(self) > len(self.rows.clock):
            for name in Rows.__struct_fields__:  # one at a time, so that memory does not double
                setattr(self.rows, name, with_room(getattr(self.rows, name), len(self)))
        self.rows.cluster[known : len(self)] = UNASSIGNED
        return rows

    def ids(self, rows: Ints) -> list[str]:
        return self.names.texts[rows].to_list()

    def inherit_assignments(self, old: "Actors") -> Indices:
        """Take over what was published of the `old` actors, and return their rows here."""
        rows = self.names.find(old.names.texts, old.names.texts.hashes())
        self.rows.cluster[rows] = old.rows.cluster[: len(old)]
        self.rows.regrouped[rows] = True
        return rows

    def lengthen(self, decays: Floats, timescale: float, age: float) -> None:
        """Add traces for a slower timescale than those of `decays`, in a stream of this `age`."""
        rows = self.rows
        silent = (rows.clock - rows.seen).clip(0) / SECOND
        events = rows.events.astype(float)
        rows.traces = with_slower_traces(rows.traces, decays, timescale, events, silent, age)

    def only(self, rows: Ints) -> "Actors":
        names = Names.of(self.names.texts[rows])
        return Actors(names, self.rows.take(rows), self.ledger.only(rows, len(self)))


@kernel
def _put(table: Singles, rows: Ints, values: Singles) -> None:
    for place in range(len(rows)):
        row = np.uint64(rows[place])
        for column in range(values.shape[1]):
            table[row, column] = values[place, column]
