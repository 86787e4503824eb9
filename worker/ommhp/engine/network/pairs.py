"""The pairs that still excite themselves. Any other is as good as one that never met."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Floats, Hashes, Indices, Ints, Mask, Singles, with_room
from ommhp.arrays.names import Names
from ommhp.arrays.texts import LENGTH_BITS, Texts
from ommhp.engine.actors.tallying import tally
from ommhp.engine.descriptions.ledger import Types
from ommhp.engine.exchange import Model
from ommhp.engine.network.links import Links, keys_of
from ommhp.instants import NO_TIME, SECOND
from ommhp.model.calendar import Calendar
from ommhp.model.change.counts import Tally
from ommhp.model.likelihood.features import Features, Segments, observe
from ommhp.model.likelihood.influence import HEAVY
from ommhp.model.likelihood.revision import Revision
from ommhp.model.outages import Spans

PAIR_LIFE = 25
"""After this many of the longest timescale, nothing is left of a pair's traces."""
_COLUMNS = ("ends", "traces", "clock", "seen", "block", "influence", "last_time", "last_type")


class Visit(Struct, frozen=True, eq=False):
    rows: Ints
    features: Features
    """A segment for each row, from its last visit."""
    assumed: Floats
    """`[block, feature]`: the traces' exposure that was already counted for them."""
    revision: Revision | None = None
    """If its events came late, the pairs' time without them and with them."""


class Pairs(Struct, eq=False, kw_only=True):
    """A row for each pair, with room to spare.

    Between its visits a pair is booked in its likeliest block, whose total of traces fades in
    closed form. A visit takes that exposure back, and what really happened replaces it.
    """

    names: Names
    ends: Indices
    traces: Singles
    clock: Ints
    seen: Ints
    block: Indices
    influence: Singles
    last_time: Ints
    last_type: Types
    """Of the latest event that was counted for the drift test."""
    booked: Floats
    """`Σ influence·x` as of now: `[block, feature]`"""

    @classmethod
    def none(cls, blocks: int, width: int) -> Self:
        return cls(
            names=Names.of([]),
            ends=np.zeros((0, 2), np.int32),
            traces=np.zeros((0, width), np.float32),
            clock=np.zeros(0, np.int64),
            seen=np.zeros(0, np.int64),
            block=np.zeros(0, np.int32),
            influence=np.zeros(0, np.float32),
            last_time=np.zeros(0, np.int64),
            last_type=np.zeros(0, np.int16),
            booked=np.zeros((blocks, width)),
        )

    def __len__(self) -> int:
        return self.names.count

    def pass_time(self, decays: Floats, microseconds: int) -> Floats:
        """Let every pair be silent, and return the exposure of each block's traces."""
        decay = self._by_feature(decays)
        gone = self.booked * -np.expm1(-decay * (microseconds / SECOND))
        self.booked -= gone
        return gone / decay

    def visit(
        self, links: Links, swept: Ints, until: int, decays: Floats, calendar: Calendar
    ) -> Visit:
        """Bring the pairs of `links`, and the `swept` rows, up to `until`. Then `book` them."""
        owners = self._enrol(links)
        order = np.argsort(owners, kind="stable")
        rows, links = np.union1d(owners, swept), links[order]
        first = np.append(owners[order].searchsorted(rows), len(links))
        faded = self.faded(rows, until, decays)
        assumed = self._totals(rows, self.traces[rows] - faded) / self._by_feature(decays)
        self.booked -= self._totals(rows, faded)
        load = np.diff(np.append(0, links.count.cumsum(dtype=float))[first])
        load += (faded / self._by_feature(decays)).sum(axis=1) / len(decays)
        self.influence[rows] = (HEAVY / np.maximum(load, HEAVY)) ** 2
        ends = np.full(len(rows), until)
        segments = Segments(
            rows, self.clock[rows], ends, first, links.time, links.type, links.count
        )
        features = observe(segments, self.traces, decays, calendar)
        self.clock[rows] = until
        return Visit(rows, features, assumed)

    def insert(
        self, late: Links, earlier: Links, until: int, decays: Floats, calendar: Calendar
    ) -> Visit:
        """As `visit`, for `late` events. `earlier` are the recent events of the same pairs."""
        links = Links.join([late, earlier])
        owners = self._enrol(links)
        visit = self.visit(late[:0], np.unique(owners).astype(np.int64), until, decays, calendar)
        if not len(late):
            return visit
        rows, order = visit.rows, np.lexsort((links.time, owners))
        first, links = np.append(owners[order].searchsorted(rows), len(links)), links[order]
        spans = np.arange(len(rows)), links.time[first[:-1]] - 1, np.full(len(rows), until)
        segments = Segments(*spans, first, links.time, links.type, links.count)
        none = np.zeros_like(self.traces[rows])
        revision = Revision.of(segments, order < len(late), none, decays, calendar)
        self.traces[rows] += revision.traces
        added = revision.additions
        features = replace(added, exposure=added.exposure + visit.features.exposure)
        return Visit(rows, features, visit.assumed, revision)

    def tally(
        self, links: Links, blocks: Ints, keys: Hashes, model: Model, outages: Spans
    ) -> Tally:
        """Count the `links` for the drift test, given each one's block and its source's key."""
        texts = _texts(links.ends)
        owners = self.names.find(texts, texts.hashes()).astype(np.int64)
        order = np.argsort(owners, kind="stable")
        rows, first = np.unique(owners[order], return_index=True)
        links, own, last = links[order], order[first], (self.last_time[rows], self.last_type[rows])
        first, events = np.append(first, len(links)), (links.time, links.type, links.count)
        life = PAIR_LIFE * max(model.timescales) * SECOND
        counted = tally(model, rows, keys[own], blocks[own], last, first, events, outages, life)
        self.last_time[rows], self.last_type[rows] = last
        return counted

    def book(self, rows: Ints, blocks: Ints) -> None:
        self.block[rows] = blocks
        self.booked += self._totals(rows, self.traces[rows])

    def faded(self, rows: Ints, until: int, decays: Floats) -> Floats:
        """The rows' traces at `until`."""
        ages = (until - self.clock[rows]) / SECOND
        left: Floats = np.exp(-np.outer(ages, self._by_feature(decays)).clip(0, 80))
        return left * self.traces[rows]

    def keep(self, kept: Mask, nodes: Indices, until: int, decays: Floats) -> None:
        """Forget the other pairs, and find node `n` at row `nodes[n]` from now on."""
        rows = np.flatnonzero(kept)
        for name in _COLUMNS:
            setattr(self, name, getattr(self, name)[rows])
        self.ends = nodes[self.ends]
        self.names = Names.of(_texts(self.ends))
        self.rebook(len(self.booked), until, decays)

    def rebook(self, blocks: int, until: int, decays: Floats) -> None:
        rows, self.booked = np.arange(len(self)), np.zeros((blocks, self.booked.shape[1]))
        self.booked = self._totals(rows, self.faded(rows, until, decays))

    def widen(self, kept: list[int], width: int) -> None:
        """Make room for new types. The old features go to the places `kept`."""
        for name in ("traces", "booked"):
            narrow = getattr(self, name)
            setattr(self, name, np.zeros((len(narrow), width), narrow.dtype))
            getattr(self, name)[:, kept] = narrow

    def _enrol(self, links: Links) -> Indices:
        """Each event's row. A new pair's clock stands just before its first event."""
        known, texts = len(self), _texts(links.ends)
        rows = self.names.enrol(texts, texts.hashes())
        if len(self) > known:
            for name in _COLUMNS:
                setattr(self, name, with_room(getattr(self, name), len(self)))
            self.ends[rows], self.last_time[known : len(self)] = links.ends, NO_TIME
            self.clock[known : len(self)] = self.seen[known : len(self)] = links.time[0] - 1
        np.maximum.at(self.seen, rows, links.time)
        return rows

    def _totals(self, rows: Ints, values: Floats | Singles) -> Floats:
        blocks, width = self.booked.shape
        cells = self.block[rows, None] * width + np.arange(width)
        weighted = values * self.influence[rows, None].astype(float)
        totals = np.bincount(cells.ravel(), weighted.ravel(), blocks * width)
        return totals.reshape(blocks, width).astype(float)

    def _by_feature(self, decays: Floats) -> Floats:
        """Each feature's decay. The baseline's trace is always zero, so any will do for it."""
        return np.append(1.0, decays.repeat((self.booked.shape[1] - 1) // len(decays)))


def _texts(ends: Indices) -> Texts:
    """Each pair as an eight-byte name."""
    starts = 8 * np.arange(len(ends), dtype=np.int64)
    return Texts(keys_of(ends).astype("<i8").view(np.uint8), starts << LENGTH_BITS | 8)
