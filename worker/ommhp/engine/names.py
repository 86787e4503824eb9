"""Numbers strings densely, at about 20 bytes each beyond their own: a dict would take 130."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.engine.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.model.arrays import Bytes, Hashes, Indices, Ints, with_room
from ommhp.model.compiler import kernel

MISSING = -1


class Names(Struct, eq=False):
    """A hash table with linear probing. Its arrays have room to spare beyond `count`."""

    data: Bytes
    spans: Ints
    slots: Indices
    count: int
    size: int
    """The bytes of `data` in use."""

    @classmethod
    def of(cls, names: Texts | Sequence[str]) -> Self:
        """Number distinct `names` in their order."""
        texts = names.packed() if isinstance(names, Texts) else Texts.of(names)
        return cls(
            texts.data, texts.spans, _slots_for(texts, len(texts)), len(texts), len(texts.data)
        )

    @property
    def texts(self) -> Texts:
        return Texts(self.data, self.spans[: self.count])

    def find(self, texts: Texts, hashes: Hashes) -> Indices:
        """The number of each text, or `MISSING`."""
        return self._look_up(texts, hashes, insert=False)

    def enrol(self, texts: Texts, hashes: Hashes) -> Indices:
        """The number of each text. New ones are numbered by hash, whatever order they came in."""
        numbers = self.find(texts, hashes)
        missing = np.flatnonzero(numbers == MISSING)
        if len(missing):
            missing = missing[np.argsort(hashes[missing])]
            numbers[missing] = self._insert(texts[missing], hashes[missing])
        return numbers

    def _insert(self, texts: Texts, hashes: Hashes) -> Indices:
        most = self.count + len(texts)
        if 3 * most > 2 * len(self.slots):
            self.slots = _slots_for(self.texts, most)
        self.spans = with_room(self.spans, most)
        self.data = with_room(self.data, self.size + int(texts.lengths().sum()))
        return self._look_up(texts, hashes, insert=True)

    def _look_up(self, texts: Texts, hashes: Hashes, insert: bool) -> Indices:
        numbers, self.count, self.size = _look_up(
            self.slots, self.data, self.spans, self.count, self.size,
            texts.data, texts.spans, hashes, insert,
        )  # fmt: skip
        return numbers


def _slots_for(texts: Texts, most: int) -> Indices:
    slots = np.full(1 << (2 * most + 8).bit_length(), MISSING, np.int32)
    _place(slots, texts.hashes())
    return slots


@kernel
def _place(slots: Indices, hashes: Hashes) -> None:
    mask = np.uint64(len(slots) - 1)
    for number in range(len(hashes)):
        slot = hashes[number] & mask
        while slots[slot] != MISSING:
            slot = (slot + np.uint64(1)) & mask
        slots[slot] = number


@kernel
def _look_up(
    slots: Indices,
    data: Bytes,
    spans: Ints,
    count: int,
    size: int,
    text: Bytes,
    text_spans: Ints,
    hashes: Hashes,
    insert: bool,
) -> tuple[Indices, int, int]:
    """Each text's number, and the table's new count and size."""
    mask, one = np.uint64(len(slots) - 1), np.uint64(1)
    numbers = np.empty(len(hashes), np.int32)
    # Loads that do not wait for each other overlap, so the likely places are fetched first.
    likely = np.empty(len(hashes), np.int64)
    for row in range(len(hashes)):
        numbers[row] = slots[hashes[row] & mask]
    for row in range(len(hashes)):
        likely[row] = spans[np.uint32(numbers[row])] if numbers[row] != MISSING else 0
    for row in range(len(hashes)):
        slot, span = hashes[row] & mask, likely[row]
        start, length = text_spans[row] >> LENGTH_BITS, text_spans[row] & MAX_BYTES
        while slots[slot] != MISSING:
            if slots[slot] != numbers[row]:
                span = spans[np.uint32(slots[slot])]
            same, there = 0, span >> LENGTH_BITS
            if span & MAX_BYTES == length:
                while (
                    same < length and data[np.uint64(there + same)] == text[np.uint64(start + same)]
                ):
                    same += 1
                if same == length:
                    break
            slot = (slot + one) & mask
        if insert and slots[slot] == MISSING:
            for offset in range(length):
                data[size + offset] = text[start + offset]
            slots[slot], spans[count] = count, size << LENGTH_BITS | length
            count, size = count + 1, size + length
        numbers[row] = slots[slot]
    return numbers, count, size
