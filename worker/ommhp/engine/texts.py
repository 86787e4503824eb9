"""A column of strings that kernels can read."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Bytes, Hashes, Indices, Ints, Mask
from ommhp.model.compiler import kernel

LENGTH_BITS = 16
MAX_BYTES = (1 << LENGTH_BITS) - 1

Selection = Ints | Indices | Mask | slice


class Texts(Struct, frozen=True, eq=False):
    """UTF-8 strings of at most `MAX_BYTES` each, as spans of one buffer.

    A span is `start << LENGTH_BITS | length`. Selecting rows shares the buffer; `packed` lets go
    of the bytes that no span uses.
    """

    data: Bytes
    spans: Ints

    @classmethod
    def of(cls, strings: Sequence[str]) -> Self:
        data = np.frombuffer(bytearray("\0".join(strings), "utf-8"), np.uint8)
        ends = np.append(np.flatnonzero(data == 0), len(data))
        if len(ends) != len(strings):  # there are none, or one holds the separator
            ends = np.cumsum([len(string.encode()) + 1 for string in strings], dtype=np.int64) - 1
        lengths = np.diff(ends, prepend=-1) - 1
        if lengths.max(initial=0) > MAX_BYTES:
            raise OverflowError(f"a string is longer than {MAX_BYTES} bytes")
        return cls(data, (ends - lengths) << LENGTH_BITS | lengths)

    @classmethod
    def join(cls, parts: Sequence["Texts"]) -> Self:
        """The rows of one or more columns, in order."""
        if all(part.data is parts[0].data for part in parts):
            return cls(parts[0].data, np.concatenate([part.spans for part in parts]))
        parts = [part.packed() for part in parts]
        starts = np.cumsum([0] + [len(part.data) for part in parts[:-1]]) << LENGTH_BITS
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate([part.spans + start for part, start in zip(parts, starts, strict=True)]),
        )

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, rows: Selection) -> "Texts":
        return Texts(self.data, np.ascontiguousarray(self.spans[rows]))

    def packed(self) -> "Texts":
        return Texts(*_pack(self.data, self.spans))

    def lengths(self) -> Ints:
        return self.spans & MAX_BYTES

    def hashes(self) -> Hashes:
        return _hash_all(self.data, self.spans)

    def to_list(self) -> list[str]:
        data, spans = _pack(self.data, self.spans)
        text, ends = data.tobytes(), np.cumsum(spans & MAX_BYTES).tolist()
        return [text[start:end].decode() for start, end in zip([0, *ends], ends, strict=False)]


@kernel
def _hash_all(data: Bytes, spans: Ints) -> Hashes:
    """FNV-1a with a final mix. Stored state depends on these values, so they never change."""
    hashes = np.empty(len(spans), np.uint64)
    for row in range(len(spans)):
        start, value = np.uint64(spans[row] >> LENGTH_BITS), np.uint64(0xCBF29CE484222325)
        for position in range(start, start + np.uint64(spans[row] & MAX_BYTES)):
            value = (value ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        hashes[row] = value ^ (value >> np.uint64(32))
    return hashes


@kernel
def _pack(data: Bytes, spans: Ints) -> tuple[Bytes, Ints]:
    size = 0
    for span in spans:
        size += span & MAX_BYTES
    packed, moved = np.empty(size, np.uint8), np.empty_like(spans)
    end = np.uint64(0)
    for row in range(len(spans)):
        start, length = np.uint64(spans[row] >> LENGTH_BITS), np.uint64(spans[row] & MAX_BYTES)
        for offset in range(length):
            packed[end + offset] = data[start + offset]
        moved[row] = end << np.uint64(LENGTH_BITS) | length
        end += length
    return packed, moved
