"""The fast way through JSON records: find the wanted values where they lie, building no objects.

The scanner only ever accepts. A record that it has any doubt about is left to `documents`, whose
parser has the last word. Each record ends in a NUL, which is valid nowhere in JSON, so every loop
stops there.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ommhp.config.input import Limits
from ommhp.engine.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.formats.encodings import is_utf8
from ommhp.formats.fields.cells import Layout, patched
from ommhp.formats.fields.documents import as_text
from ommhp.model.arrays import Bytes, Ints, Mask
from ommhp.model.compiler import inline, kernel

_QUOTE, _BACKSLASH, _COLON, _COMMA, _DOT, _MINUS, _PLUS, _ZERO, _NINE = b'"\\:,.-+09'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_E, _U = b"eu"
_SPACES, _ESCAPES, _HEX = tuple(b" \t\r\n"), tuple(b'"\\/bfnrt'), tuple(b"0123456789abcdefABCDEF")
_WORDS = np.frombuffer(b"true\0\0false\0null\0\0", np.uint8).reshape(3, 6)

_DOUBT = -1  # in place of a position
_ROOT, _UNWANTED = 0, -1  # nodes
_UNSEEN, _NOT_TEXT = 0, 1 << LENGTH_BITS  # spans of no length


class Scanner:
    """The wanted paths form a tree of keys, whose nodes are numbered from the root, 0."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        nodes = {(_UNWANTED, ""): _ROOT}
        self.leaves = {}
        for role, path in layout.places.items():
            node = _ROOT
            for key in path.split("."):
                node = nodes.setdefault((node, key), len(nodes))
            self.leaves[role] = node
        self.parents = np.array([parent for parent, _ in nodes], np.int64)
        self.keys = Texts.of([key for _, key in nodes])
        self.optional, self.limits = layout.optional, limits

    def scan(self, values: Sequence[Any]) -> tuple[dict[str, Texts], Mask]:
        """Each role's text in records of bytes, and which of the records are sure."""
        try:
            joined = bytearray(b"\0").join(values)
        except TypeError:  # one is None, which is too rare to look for beforehand
            return self.scan([value or b"" for value in values])
        joined.append(0)
        data = np.frombuffer(joined, np.uint8)
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        spans = np.zeros((len(values), len(self.parents)), np.int64)
        tree = (self.parents, self.keys.data, self.keys.spans)
        sure = _scan_all(data, lengths, tree, self.limits.nesting, spans)
        sure &= lengths <= self.limits.record_bytes
        if not is_utf8(joined):
            sure &= np.fromiter(map(is_utf8, values), np.bool_, len(values))
        columns = {}
        for role, leaf in self.leaves.items():
            columns[role] = _unescaped(data, spans[:, leaf] * sure)
            excused = role in self.optional and spans[:, leaf] == _UNSEEN
            sure &= (columns[role].lengths() > 0) | excused
        return columns, sure


def _unescaped(data: Bytes, spans: Ints) -> Texts:
    """A negative span is a string with escapes, in its quotes. One call parses all of those."""
    texts, rows = Texts(data, np.abs(spans)), np.flatnonzero(spans < 0)
    if not len(rows):
        return texts
    strings = json.loads(f"[{','.join(texts[rows].to_list())}]")
    try:
        return patched(texts, rows, Texts.of(strings))
    except UnicodeEncodeError:
        return patched(texts, rows, Texts.of([as_text(string) or "" for string in strings]))


Tree = tuple[Ints, Bytes, Ints]


@kernel
def _scan_all(data: Bytes, lengths: Ints, tree: Tree, nesting: int, spans: Ints) -> Mask:
    """Fill `spans[record, node]`. The containers still open are `nodes` and `closers[:depth]`."""
    sure = np.zeros(len(lengths), np.bool_)
    nodes, closers = np.empty(nesting, np.int64), np.empty(nesting, np.uint8)
    parents, keys, key_spans = tree
    end = -1
    for row in range(len(lengths)):
        at, end = _skip_space(data, end + 1), end + 1 + lengths[row]
        if data[at] != _OPEN_OBJECT:
            continue
        depth, node = 0, _ROOT
        while True:
            # A value, which belongs to `node`.
            opened, span = data[at] == _OPEN_OBJECT or data[at] == _OPEN_ARRAY, _NOT_TEXT
            if not opened:
                at, span = _scalar(data, at)
            elif depth == nesting:
                break
            else:
                nodes[depth], closers[depth] = node, data[at] + 2  # `{}` and `[]` are two apart
                depth, at = depth + 1, at + 1
            if at == _DOUBT or (node != _UNWANTED and spans[row, node] != _UNSEEN):
                break
            if node != _UNWANTED:
                spans[row, node] = span

            # The containers that end here, then a comma.
            at = _skip_space(data, at)
            while depth > 0 and data[at] == closers[depth - 1]:
                depth, at, opened = depth - 1, _skip_space(data, at + 1), False
            if depth == 0:
                sure[row] = at == end
                break
            if not opened:
                if data[at] != _COMMA:
                    break
                at = _skip_space(data, at + 1)

            # In an object, the next value's key.
            node = _UNWANTED
            if closers[depth - 1] == _CLOSE_OBJECT:
                at, key = _key(data, at)
                if at == _DOUBT:
                    break
                for child in range(1, len(parents)):
                    if parents[child] == nodes[depth - 1] and _same(
                        data, key, keys, key_spans[child]
                    ):
                        node = child
                        break
    return sure


@inline
def _key(data: Bytes, at: int) -> tuple[int, int]:
    """Where the value after `"key":` starts, and the key's span."""
    if data[at] != _QUOTE:
        return _DOUBT, 0
    end = _skip_plain(data, at + 1)
    if data[end] != _QUOTE or end - at > MAX_BYTES:
        return _DOUBT, 0
    colon = _skip_space(data, end + 1)
    if data[colon] != _COLON:
        return _DOUBT, 0
    return _skip_space(data, colon + 1), _span(at + 1, end)


@inline
def _scalar(data: Bytes, at: int) -> tuple[int, int]:
    """Where a string, number or keyword ends, and the span of its text."""
    if data[at] == _QUOTE:
        end = _skip_plain(data, at + 1)
        if data[end] == _QUOTE:
            return end + 1, _span(at + 1, end)
        end = _skip_escaped(data, end)
        return end, -_span(at, end) if end - at <= MAX_BYTES else _NOT_TEXT
    if data[at] <= _NINE:
        return _number(data, at)
    return _skip_word(data, at), _NOT_TEXT


@inline
def _number(data: Bytes, start: int) -> tuple[int, int]:
    """The text of `17.0` is `17`."""
    first = start + (data[start] == _MINUS)
    whole = end = _skip_digits(data, first)
    valid = end > first and (data[first] != _ZERO or end == first + 1)
    zeros = whole
    if data[end] == _DOT:
        zeros, end = whole + 1, _skip_digits(data, whole + 1)
        valid &= end > zeros
        while data[zeros] == _ZERO:
            zeros += 1
    if data[end] | 0x20 == _E:
        first = end + 1 + (data[end + 1] == _MINUS or data[end + 1] == _PLUS)
        end = _skip_digits(data, first)
        valid &= end > first
    return end if valid else _DOUBT, _span(start, whole if zeros == end else end)


@kernel
def _skip_escaped(data: Bytes, at: int) -> int:
    """Pass the rest of a string from its first backslash."""
    while data[at] == _BACKSLASH:
        if data[at + 1] == _U:
            for digit in range(at + 2, at + 6):
                if data[digit] not in _HEX:
                    return _DOUBT
        elif data[at + 1] not in _ESCAPES:
            return _DOUBT
        at = _skip_plain(data, at + 2)
    return at + 1 if data[at] == _QUOTE else _DOUBT


@kernel
def _skip_word(data: Bytes, at: int) -> int:
    for word in range(len(_WORDS)):
        length = 0
        while _WORDS[word, length] != 0 and data[at + length] == _WORDS[word, length]:
            length += 1
        if _WORDS[word, length] == 0:
            return at + length
    return _DOUBT


@inline
def _skip_plain(data: Bytes, at: int) -> int:
    while (data[at] >= 0x20) & (data[at] != _QUOTE) & (data[at] != _BACKSLASH):
        at += 1
    return at


@inline
def _skip_digits(data: Bytes, at: int) -> int:
    while _ZERO <= data[at] <= _NINE:
        at += 1
    return at


@inline
def _skip_space(data: Bytes, at: int) -> int:
    while data[at] <= 0x20 and data[at] in _SPACES:
        at += 1
    return at


@inline
def _span(start: int, end: int) -> int:
    return start << LENGTH_BITS | (end - start) if end - start <= MAX_BYTES else _NOT_TEXT


@inline
def _same(data: Bytes, span: int, other: Bytes, other_span: int) -> bool:
    length, start, other_start = span & MAX_BYTES, span >> LENGTH_BITS, other_span >> LENGTH_BITS
    if length != other_span & MAX_BYTES:
        return False
    offset = 0
    while offset < length and data[start + offset] == other[other_start + offset]:
        offset += 1
    return offset == length
