"""Counts of events by block of event time. They add up in any order and any grouping."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.kernels import kernel
from ommhp.model.calendar import DAY

BLOCK, CLUSTER, HALF, SOURCE, TARGET, PAUSED, FIELDS = range(7)
"""The columns of `Tally.cells`, and how many they are."""
NO_TYPE = -1
WHOLE = 0
"""The series of the whole stream."""
ROWS = 256
"""The most complete blocks in a history."""
BLOCK_EVENTS = 64
"""The fewest events in a block, on average."""
SPARE_ROWS = 16
WEEKS = 8
"""Blocks stop growing once the history is this long."""

SECONDS, EVENTS, OPENINGS, STEPPED, MEMBERS, ERA, RATE_ERA, HEAD = range(8)
"""The first columns of `CountHistory.totals`, and how many they are. An *opening* is an event
after a pause. An event has *stepped* unless it is its actor's first. An *era* counts the changes
that were told, each of which starts a new reference. The rate has one, each type's share has one,
and the other figures share `ERA`."""


class Tally(Struct, frozen=True, eq=False):
    """Some events, summed by cell."""

    block_length: float
    """In microseconds. Block `n` ends at `n · block_length`, and includes its end."""
    cells: Ints
    """`[cell, column]`: the block, the cluster's id, the actor's half, the type of its event
    before, the type, and whether a pause lay between the two."""
    sums: Floats
    """`[cell, 2]`: the events, and the sum of the logs of the seconds since the event before."""

    @classmethod
    def join(cls, tallies: list[Self]) -> Self:
        """Join them in the longest of their blocks."""
        if len(tallies) == 1:
            return tallies[0]
        length = max(own.block_length for own in tallies)
        cells = np.concatenate([own.in_blocks_of(length).cells for own in tallies])
        return cls(length, cells, np.concatenate([own.sums for own in tallies]))

    def rename(self, old: list[int], new: list[int]) -> None:
        """Give the clusters other ids. The `old` ones must be sorted."""
        self.cells[:, CLUSTER] = np.take(new, np.searchsorted(old, self.cells[:, CLUSTER]))

    def in_blocks_of(self, length: float) -> Self:
        if length == self.block_length:
            return self
        cells = self.cells.copy()
        cells[:, BLOCK] = np.ceil(cells[:, BLOCK] * (self.block_length / length))
        return replace(self, block_length=length, cells=cells)


def first_block_length(events: int, span: int) -> float:
    """Choose the blocks for a stream that had so many `events` in `span` microseconds.

    A block is a day times a power of two, so short blocks nest in long ones.
    """
    wanted = max(span, 1) * max(BLOCK_EVENTS / max(events, 1), 1 / ROWS)
    return float(DAY * 2 ** np.ceil(np.log2(wanted / DAY)))


class CountHistory(Struct, eq=False):
    """Running totals for the whole stream and for each cluster, at the end of each block.

    Only blocks that have events have a row. After the `HEAD`, the columns are: each type's events,
    each type's openings, the era of each type's share, and for each followed step the events after
    its source, its own events, those with no pause between, and the sum of their log delays.
    """

    block_length: float
    blocks: Ints
    clusters: list[int]
    """The id of each series but the first, which is the whole stream."""
    types: int
    steps: Ints
    """`[step, source | target]`: the steps that are followed, which are the commonest."""
    unfollowed: Floats
    """`[source, target]`: the events of the other steps."""
    totals: Floats
    """`[1 + row, series, half, column]`. The first row is the state before the first block.
    Spare rows follow the last block's, so that a new block seldom has them all copied."""

    @classmethod
    def empty(cls, block_length: float = 0.0) -> Self:
        blocks, steps = np.zeros(0, np.int64), np.zeros((0, 2), np.int64)
        return cls(block_length, blocks, [], 0, steps, np.zeros((0, 0)), np.zeros((1, 1, 2, HEAD)))

    @property
    def ends(self) -> Ints:
        """The time at which each row's block ends."""
        return (self.blocks * self.block_length).astype(np.int64)

    @property
    def share_eras(self) -> Ints:
        """The column of the era of each type's share."""
        return HEAD + 2 * self.types + np.arange(self.types)

    def follow(self, clusters: list[int], types: int) -> None:
        """Keep a series for each of these `clusters`, and columns for so many `types`."""
        if clusters != self.clusters:
            totals = np.zeros((len(self.totals), 1 + len(clusters), *self.totals.shape[2:]))
            old = {id: series for series, id in enumerate([None, *self.clusters])}
            for series, id in enumerate([None, *clusters]):
                totals[:, series] = self.totals[:, old[id]] if id in old else 0
            self.clusters, self.totals = clusters.copy(), totals
        if (more := types - self.types) > 0:
            self._insert_columns(HEAD + self.types * np.array([1, 2, 3]), more)
            self.types, self.unfollowed = types, np.pad(self.unfollowed, (0, more))
            # A new type may already have been told, while it was counted as `other`.
            self.totals[..., self.share_eras[-more:]] = self.totals[..., RATE_ERA, None]

    def add(self, tally: Tally) -> None:
        """Add counts of any blocks. Those of a cluster that has ended count for the whole alone."""
        while self.block_length < tally.block_length:  # a restored learner can be behind a shard
            self.double_blocks()
        cells, sums = tally.in_blocks_of(self.block_length).cells, tally.sums
        if max(cells[:, own].max(initial=0) for own in (SOURCE, TARGET)) >= self.types:
            known = cells[:, [SOURCE, TARGET]].max(axis=1) < self.types
            cells, sums = cells[known], sums[known]
        if not len(cells):
            return
        self._make_rows(cells[:, BLOCK])
        self._follow_steps(cells, sums[:, 0])
        rows = self.blocks.searchsorted(cells[:, BLOCK])
        first, width = int(rows.min()), self.totals.shape[3]
        added = np.zeros((len(self.blocks) - first, 1 + len(self.clusters), 2, width))
        numbers = np.full((self.types, self.types), -1)
        numbers[tuple(self.steps.T)] = np.arange(len(self.steps))
        after = np.zeros((*added.shape[:3], self.types))
        _add(added, after, rows - first, cells, sums, np.array(self.clusters, np.int64), numbers)
        waits = HEAD + 3 * self.types
        added[..., waits : waits + len(self.steps)] = after[..., self.steps[:, 0]]
        added[:, WHOLE] = added.sum(axis=1)
        self.totals[first + 1 : len(self.blocks) + 1] += added.cumsum(axis=0)

    def shorten(self, complete: int) -> None:
        """Make room, given how many rows are `complete`: merge blocks, or drop the oldest."""
        events = self.totals[complete, 0, :, EVENTS].sum() - self.totals[0, 0, :, EVENTS].sum()
        span = (self.blocks[complete - 1] - self.blocks[0]) * self.block_length
        if span >= WEEKS * 7 * DAY and events >= 2 * BLOCK_EVENTS * complete:
            self.blocks, self.totals = self.blocks[ROWS // 16 :], self.totals[ROWS // 16 :].copy()
        else:
            self.double_blocks()

    def double_blocks(self) -> None:
        halved = -(-self.blocks // 2)
        last: Mask = np.diff(halved, append=halved[-1:] + 1) > 0
        self.blocks, self.totals = halved[last], self.totals[np.flatnonzero(np.append(True, last))]
        self.block_length *= 2

    def _make_rows(self, blocks: Ints) -> None:
        blocks = np.union1d(self.blocks, blocks)
        copied = np.append(0, self.blocks.searchsorted(blocks, "right"))
        if len(copied) > len(self.totals):
            self.totals = self.totals[np.pad(copied, (0, SPARE_ROWS), "edge")]
        else:
            moved = np.flatnonzero(copied != np.arange(len(copied)))
            self.totals[moved] = self.totals[copied[moved]]
        self.blocks = blocks

    def _follow_steps(self, cells: Ints, events: Floats) -> None:
        """Follow the steps that have been seen often, for as long as there is room."""
        room = 32 + 2 * self.types - len(self.steps)
        if room <= 0:
            return
        pairs = (cells[:, SOURCE] - NO_TYPE) * self.types + cells[:, TARGET]
        counts = np.bincount(pairs, events, (self.types + 1) * self.types)
        self.unfollowed += counts.reshape(-1, self.types)[1:]
        self.unfollowed[tuple(self.steps.T)] = 0
        often = np.argwhere(self.unfollowed >= BLOCK_EVENTS / 2)
        if len(often):
            new = often[np.argsort(-self.unfollowed[tuple(often.T)], kind="stable")[:room]]
            after = HEAD + 3 * self.types + len(self.steps) * np.array([1, 2, 3, 4])
            self._insert_columns(after, len(new))
            self.steps = np.concatenate([self.steps, new])

    def _insert_columns(self, places: Ints, count: int) -> None:
        self.totals = np.ascontiguousarray(np.insert(self.totals, places.repeat(count), 0, axis=3))


@kernel
def _add(
    added: Floats, after: Floats, rows: Ints, cells: Ints, sums: Floats, clusters: Ints,
    numbers: Ints,
) -> None:  # fmt: skip
    """Add each cell to its row of `added`, and to the events `after` its source.

    `numbers[source, target]` is the place of a followed step, or −1. A cluster that has ended
    counts in the whole stream's series.
    """
    types = len(numbers)
    steps = (added.shape[3] - HEAD - 3 * types) // 4
    for cell in range(len(cells)):
        series, source, target = WHOLE, cells[cell, SOURCE], cells[cell, TARGET]
        for place in range(len(clusters)):
            series += (place + 1) * (clusters[place] == cells[cell, CLUSTER])
        own, events = (rows[cell], series, cells[cell, HALF]), sums[cell, 0]
        opened = events * cells[cell, PAUSED]
        added[(*own, EVENTS)] += events
        added[(*own, HEAD + target)] += events
        added[(*own, OPENINGS)] += opened
        added[(*own, HEAD + types + target)] += opened
        if source == NO_TYPE:
            continue
        added[(*own, STEPPED)] += events
        after[(*own, source)] += events
        if numbers[source, target] >= 0:
            column = HEAD + 3 * types + steps + numbers[source, target]
            added[(*own, column)] += events
            added[(*own, column + steps)] += events - opened
            added[(*own, column + 2 * steps)] += sums[cell, 1]
