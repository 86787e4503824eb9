"""Keeps a file's events, in memory while they are few and else in a temporary file.

numpy sorts them in runs that fit in memory, which are stored as short pages. Reading the pages in
the order of their first times then merges the runs: all before the next page's start is complete.
"""

import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from ommhp.engine.columns.events import Events
from ommhp.errors import OmmhpError
from ommhp.model.arrays import Ints

RUN_BYTES = 96 << 20
_PAGE_EVENTS = 1 << 12
_BATCH_EVENTS = 1 << 17


class Rows(NamedTuple):
    events: Events
    places: Ints
    """Where each event stood: its file and line, as one number."""

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        places = np.concatenate([part.places for part in parts])
        return cls(Events.join([part.events for part in parts]), places)

    @property
    def nbytes(self) -> int:
        events = self.events
        texts = [own for own in (events.actor, events.type, events.target, events.id) if own]
        return sum(int(own.lengths().sum()) + 8 * len(own) for own in texts) + 24 * len(events)

    def select(self, rows: Ints | slice) -> "Rows":
        return Rows(self.events[rows], self.places[rows])

    def in_time_order(self) -> "Rows":
        times = self.events.time
        ordered = (times[1:] >= times[:-1]).all()
        return self if ordered else self.select(np.argsort(times, kind="stable"))


class Shelf:
    """Objects in a temporary file that has no name, so that nothing else can touch them."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def put(self, value: object) -> int:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="ommhp-", buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset, data = self._file.seek(0, 2), memoryview(pickle.dumps(value, 5))
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise OmmhpError(
                f"cannot keep the events in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR "
                "to a folder with more room"
            ) from None
        return offset

    def get(self, offset: int) -> Any:
        assert self._file is not None
        self._file.seek(offset)
        return pickle.load(self._file)


class Spool:
    def __init__(self, ordered: bool) -> None:
        """If `ordered`, each run comes in time order, and so will the whole."""
        self._ordered, self._shelf = ordered, Shelf()
        self._pages: list[tuple[int, int]] = []
        """The first time of each, and its offset."""
        self._only: Rows | None = None
        self.count = 0

    def add(self, run: Rows, last: bool) -> None:
        self.count += len(run.events)
        if last and not self._pages:
            self._only = run
            return
        for start in range(0, len(run.events), _PAGE_EVENTS):
            events, places = run.select(slice(start, start + _PAGE_EVENTS))
            self._pages.append((int(events.time[0]), self._shelf.put((events.packed(), places))))

    def batches(self) -> Iterator[Rows]:
        if self._only is not None:
            for start in range(0, self.count, _BATCH_EVENTS):
                yield self._only.select(slice(start, start + _BATCH_EVENTS))
            return
        pages, step = sorted(self._pages) if self._ordered else self._pages, _BATCH_EVENTS
        step, waiting = max(step // _PAGE_EVENTS, 1), list[Rows]()
        for start in range(0, len(pages), step):
            loaded = [Rows(*self._shelf.get(offset)) for _, offset in pages[start : start + step]]
            rows, waiting = Rows.join(waiting + loaded), []
            rows = rows.in_time_order() if self._ordered else rows
            if self._ordered and start + step < len(pages):
                cut = int(rows.events.time.searchsorted(pages[start + step][0], "right"))
                rows, waiting = rows.select(slice(cut)), [rows.select(slice(cut, None))]
            yield rows
