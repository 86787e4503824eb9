"""How far each source has come. Its clock is its population's, never one actor's or a few."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from ommhp.engine.windowing.timestamps import VOTES
from ommhp.model.arrays import NO_TIME, Hashes, Indices, Ints
from ommhp.model.compiler.kernels import inline, kernel

PATIENCE = 10_000
"""An actor has a say in its source's progress for this many of the source's records."""
FIRST_PATIENCE = 100
"""A source's first actor is believed on its own after this many records."""


class Voices(Struct, eq=False):
    """The last few distinct actors of each source: `[source, voice]`."""

    keys: Hashes
    times: Ints
    """Of each one's last record."""
    heard: Ints
    """The number of that record in its source, from 1, or 0 for no actor."""
    records: Ints
    strides: Ints
    """The longest step that each source's progress has taken."""

    @classmethod
    def none(cls, sources: int = 0) -> Self:
        keys, tables = np.zeros((sources, VOTES), np.uint64), np.zeros((2, sources, VOTES), int)
        return cls(keys, *tables, *np.zeros((2, sources), int))

    def of(self, sources: list[int] | range) -> "Voices":
        """Those of some sources, of which any past the last known one is new."""
        both = zip(astuple(self), astuple(Voices.none(1)), strict=True)
        rows = np.minimum(np.array(sources, int), len(self.records))
        return Voices(*(np.concatenate(pair)[rows] for pair in both))

    def counts(self) -> Ints:
        return np.asarray((self.heard > (self.records[:, None] - PATIENCE).clip(0)).sum(axis=1))

    def clock(self, progress: Ints) -> int:
        """The furthest progress of sources that together have a fair number of actors."""
        if not len(progress):
            return NO_TIME
        order = np.argsort(-progress, kind="stable")
        heard = np.cumsum(self.counts()[order])
        return int(progress[order[heard.searchsorted(min(VOTES, heard[-1] / 4))]])


def follow(
    times: Ints,
    keys: Hashes,
    sources: Indices,
    state: tuple[Ints, Ints, Voices],
    lengths: tuple[int, int],
    watermark: int,
) -> tuple[Ints, Ints]:
    """Move `progress`, `recent` and `voices` along the records, given δ and the grace.

    Returns the rows that are late, and the time before which the stream was complete for each.
    """
    progress, recent, voices = state
    said = voices.keys, voices.times, voices.heard, voices.records, voices.strides
    return _follow(times, keys, sources, progress, recent, said, *lengths, watermark)


Said = tuple[Hashes, Ints, Ints, Ints, Ints]


@kernel
def _follow(
    times: Ints,
    keys: Hashes,
    sources: Indices,
    progress: Ints,
    recent: Ints,
    said: Said,
    delta: int,
    grace: int,
    watermark: int,
) -> tuple[Ints, Ints]:
    """Progress goes as far as two records in a row have reached, or for a leap of many windows all
    the recent ones, and no further than the source's actors agree.

    Meanwhile `recent` is kept in `rings`, and a run of one source's records needs no look-up.
    """
    late, completes, count = np.empty(len(times), np.int64), np.empty(len(times), np.int64), 0
    leap, rings, newest = 10 * (delta + grace), recent.copy(), np.zeros(len(recent), np.int64)
    voices, spoken, heard, records, strides = said
    row = 0
    while row < len(times):
        source = sources[row]
        at, come, previous = newest[source], progress[source], rings[source, newest[source]]
        number, stride = records[source], strides[source]
        while row < len(times) and sources[np.uint64(row)] == source:
            time, complete = times[np.uint64(row)], max(watermark, come - grace)
            if time < complete and -(-time // delta) * delta < complete:
                late[count], completes[count] = row, complete
                count += 1
            else:
                reached, previous, at = min(time, previous), time, (at - 1) % VOTES
                rings[source, at], number = time, number + 1
                voice = _place(voices, heard, source, keys[np.uint64(row)])
                voices[source, voice], spoken[source, voice] = keys[np.uint64(row)], time
                heard[source, voice] = number
                if reached > come + leap and come > NO_TIME:
                    for age in range(VOTES):
                        reached = min(reached, rings[source, age])
                if reached > come:
                    reached = max(come, min(reached, _agreed(spoken, heard, source, number)))
                    stride, come = max(stride, reached - come if come > NO_TIME else 0), reached
            row += 1
        newest[source], progress[source] = at, come
        records[source], strides[source] = number, stride
    for ring in range(len(recent)):
        for age in range(VOTES):
            recent[ring, age] = rings[ring, (newest[ring] + age) % VOTES]
    return late[:count], completes[:count]


@inline
def _place(voices: Hashes, heard: Ints, source: int, key: np.uint64) -> np.uint64:
    """The actor's own place, or else that of the one that was heard longest ago."""
    best = 1 << 62
    for voice in range(VOTES):
        rank = -1 if voices[source, voice] == key else heard[source, voice]
        best = min(best, rank * VOTES + voice)
    return np.uint64(best % VOTES)


@inline
def _agreed(spoken: Ints, heard: Ints, source: int, number: int) -> int:
    """The time that all the voices have reached, or half, and at least two, if they are few."""
    since, present, least = max(number - PATIENCE, 0), 0, 1 << 62
    for voice in range(VOTES):
        present += heard[source, voice] > since
        least = min(least, spoken[source, voice])
    if present == VOTES:
        return least
    agreed = NO_TIME
    for voice in range(VOTES):
        as_far = 0
        for other in range(VOTES):
            as_far += (
                heard[source, other] > since and spoken[source, other] >= spoken[source, voice]
            )
        if heard[source, voice] > since and as_far >= min(present, max(2, (present + 1) // 2)):
            agreed = max(agreed, spoken[source, voice])
    return agreed if present > 1 or number >= FIRST_PATIENCE else NO_TIME
