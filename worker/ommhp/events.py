"""Events as columns, and the windows that hold them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, repeat, starmap
from typing import Any, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, astuple, replace
from numpy.typing import NDArray

from ommhp.arrays import Floats, Indices, Ints, Singles
from ommhp.arrays.texts import Selection, Texts

Column = Texts | NDArray[Any]


class Events(Struct, frozen=True, eq=False, gc=False):
    """Who did what, and when (in microseconds since the Unix epoch). Rows are in no set order.

    This is the one list of an event's columns. Whatever joins, selects, sizes, sorts or sends
    events goes by it.
    """

    actor: Texts
    type: Texts
    time: Ints
    target: Texts | None = None
    """In a network, whom the event went to."""
    count: Ints | None = None
    """How many events each row stands for, where the source delivers counts."""
    partition: Indices | None = None
    """The number of the Kafka partition that each row came from. It never affects a message."""
    id: Texts | None = None
    """What tells a repeat from another event. It is empty where an event has no id."""
    amount: Floats | None = None
    """What each event was worth. It may be negative, and is NaN where it is missing."""
    delay: Floats | None = None
    """In a run of windows, by how many microseconds each event came late, or NaN if it did not."""

    @classmethod
    def join(cls, parts: Sequence["Events"]) -> Self:
        """The rows of one or more batches, in order. A column that some lack is filled in."""
        columns = zip(*map(astuple, parts), strict=True)
        return cls(*(_joined(own, parts) for own in columns))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Selection) -> "Events":
        return Events(*[_selected(own, rows) for own in astuple(self)])

    def split(self, bounds: Sequence[int]) -> Iterator["Events"]:
        """The rows between each two `bounds`, as views."""
        parts = [*starmap(slice, pairwise(bounds))]
        return map(Events, *(_sliced(own, parts) for own in astuple(self)))

    def columns(self) -> dict[str, Column]:
        """Those that are there, by name."""
        return {name: own for name, own in asdict(self).items() if own is not None}

    @property
    def nbytes(self) -> int:
        """The bytes that the rows take once they are `packed`."""
        return sum(
            own.spans.nbytes + int(own.lengths().sum()) if isinstance(own, Texts) else own.nbytes
            for own in self.columns().values()
        )

    def counts(self) -> Ints:
        return np.ones(len(self), np.int64) if self.count is None else self.count

    def weights(self) -> Singles:
        """The counts, as the kernels take them."""
        ones = self.count is None
        return np.ones(len(self), np.float32) if ones else self.counts().astype(np.float32)

    def packed(self) -> "Events":
        """The same rows, holding on to no text but their own."""
        return Events(*[_packed(own) for own in astuple(self)])

    def in_time_order(self) -> "Events":
        if (self.time[1:] >= self.time[:-1]).all():
            return self
        return self[np.argsort(self.time, kind="stable")]


def _packed(column: Any) -> Any:
    return column.packed() if isinstance(column, Texts) else column


def _selected(column: Any, rows: Selection) -> Any:
    if column is None:
        return None
    return column[rows] if isinstance(column, Texts) else np.ascontiguousarray(column[rows])


def _sliced(column: Any, parts: list[slice]) -> Iterable[Any]:
    if isinstance(column, Texts):
        return map(Texts, repeat(column.data), _sliced(column.spans, parts))
    return repeat(None) if column is None else map(column.__getitem__, parts)


def _joined(columns: Sequence[Any], parts: Sequence[Events]) -> Any:
    if not (whole := [own for own in columns if own is not None]):
        return None
    if len(whole) < len(parts):
        pairs = zip(columns, parts, strict=True)
        whole = [_blank(whole[0], len(part)) if own is None else own for own, part in pairs]
    return Texts.join(whole) if isinstance(whole[0], Texts) else np.concatenate(whole)


def _blank(like: Column, size: int) -> Any:
    """What a column's absence means: an empty text, a float that is missing, or a count of 1."""
    if isinstance(like, Texts):
        return Texts(like.data, np.zeros(size, np.int64))
    return np.full(size, np.nan if like.dtype.kind == "f" else 1, like.dtype)


class Window(Struct, frozen=True, eq=False, gc=False):
    """The events of a δ-window `(end − δ, end]`, or one slice of a window too large to buffer.

    Empty windows are never made: the engine sees them as the gap between two others.
    """

    end: int
    until: int
    """How far the stream is complete: `end`, or the latest time in a slice that is not the last."""
    events: Events
    """In time order; tied events are in no set order."""
    lateness: int = 0
    """How late events may still come."""
    late: bool = False
    """Whether these are such events, of windows before this one, which has still to come."""

    def after(self, time: int) -> "Window | None":
        """What takes the stream past `time`: any window but a late one, or perhaps part of that."""
        if not self.late:
            return self
        events = self.events[int(self.events.time.searchsorted(time, "right")) :]
        return replace(self, events=events) if events else None

    @property
    def active_until(self) -> int:
        """`until`, or the last event's time if the stream then stopped short.

        That silence counts once a later window shows that it was not the end, or an outage.
        """
        first, last = int(self.events.time[0]), int(self.events.time[-1])
        missing = len(self.events) * (self.until - last) / max(self.until - first, 1)
        return last if missing > 10 or self.late else self.until
