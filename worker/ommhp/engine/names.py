"""Numbers strings densely, at about 20 bytes each beyond their own: a dict would take 130."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.engine.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.model.arrays import Bytes, Hashes, Indices, Ints, with_room
from ommhp.model.compiler import inline, kernel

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
        return _find(self.slots, self.data, self.spans, texts.data, texts.spans, hashes)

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
        numbers, self.count, self.size = _insert(
            self.slots, self.data, self.spans, self.count, self.size,
            texts.data, texts.spans, hashes,
        )  # fmt: skip
        return numbers


def _slots_for(texts: Texts, most: int) -> Indices:
    slots = np.full(1 << (2 * most + 8).bit_length(), MISSING, np.int32)
    _place(slots, texts.hashes())
    return slots


@inline
def _same(data: Bytes, span: int, other_data: Bytes, other_span: int) -> bool:
    if (span ^ other_span) & MAX_BYTES:
        return False
    start, other_start = np.uint64(span >> LENGTH_BITS), np.uint64(other_span >> LENGTH_BITS)
    offset, length = np.uint64(0), np.uint64(span & MAX_BYTES)
    while offset < length and data[start + offset] == other_data[other_start + offset]:
        offset += np.uint64(1)
    return bool(offset == length)


@inline
def _probe(
    slots: Indices, data: Bytes, spans: Ints, text: Bytes, span: int, hashed: np.uint64
) -> np.uint64:
    """The slot that holds a text, or else the free one where it belongs."""
    mask = np.uint64(len(slots) - 1)
    slot = hashed & mask
    while slots[slot] != MISSING and not _same(data, spans[slots[slot]], text, span):
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _place(slots: Indices, hashes: Hashes) -> None:
    mask = np.uint64(len(slots) - 1)
    for number in range(len(hashes)):
        slot = hashes[number] & mask
        while slots[slot] != MISSING:
            slot = (slot + np.uint64(1)) & mask
        slots[slot] = number


@kernel
def _find(
    slots: Indices, data: Bytes, spans: Ints, text: Bytes, text_spans: Ints, hashes: Hashes
) -> Indices:
    numbers = np.empty(len(hashes), np.int32)
    for row in range(len(hashes)):
        numbers[row] = slots[_probe(slots, data, spans, text, text_spans[row], hashes[row])]
    return numbers


@kernel
def _insert(
    slots: Indices,
    data: Bytes,
    spans: Ints,
    count: int,
    size: int,
    text: Bytes,
    text_spans: Ints,
    hashes: Hashes,
) -> tuple[Indices, int, int]:
    numbers = np.empty(len(hashes), np.int32)
    for row in range(len(hashes)):
        slot = _probe(slots, data, spans, text, text_spans[row], hashes[row])
        if slots[slot] == MISSING:
            start, length = text_spans[row] >> LENGTH_BITS, text_spans[row] & MAX_BYTES
            for offset in range(length):
                data[size + offset] = text[start + offset]
            slots[slot], spans[count] = count, size << LENGTH_BITS | length
            count, size = count + 1, size + length
        numbers[row] = slots[slot]
    return numbers, count, size
