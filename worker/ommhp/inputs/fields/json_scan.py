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
from ommhp.encodings import is_utf8
from ommhp.engine.columns.texts import LENGTH_BITS, MAX_BYTES, Texts, same
from ommhp.inputs.fields.cells import Layout, patched
from ommhp.inputs.fields.documents import as_text
from ommhp.inputs.fields.json_tokens import (
    DOUBT,
    NOT_TEXT,
    read_key,
    read_scalar,
    skip_space,
    span_of,
)
from ommhp.model.arrays import Bytes, Ints, Mask
from ommhp.model.compiler import inline, kernel

_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _COMMA = b"{}[,"
_ROOT, _UNWANTED = 0, -1  # nodes
_UNSEEN = 0  # in place of a span
_MOST_VALUES = 255  # in a form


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
        lengths = np.diff(np.flatnonzero(data == 0), prepend=-1) - 1
        if len(lengths) != len(values):  # there are none, or one holds a NUL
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
            skipped = role in self.optional and spans[:, leaf] == _UNSEEN
            sure &= (columns[role].lengths() > 0) | skipped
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
    """Fill `spans[record, node]`. Most records differ from the one before only in their values."""
    sure = np.zeros(len(lengths), np.bool_)
    stack, form = np.empty((2, nesting), np.int64), np.empty((_MOST_VALUES + 1, 2), np.int64)
    end, values, example = -1, DOUBT, 0
    for row in range(len(lengths)):
        start, end = end + 1, end + 1 + lengths[row]
        if values != DOUBT:
            for node in range(spans.shape[1]):
                spans[row, node] = spans[example, node]
            if _fill_in(data, start, form, values, spans, row) == end:
                sure[row] = True
                continue
            for node in range(spans.shape[1]):
                spans[row, node] = _UNSEEN
        values, example = _parse(data, start, end, tree, stack, form, spans, row), row
        sure[row] = values != DOUBT
        if values > _MOST_VALUES or lengths[row] > MAX_BYTES:
            values = DOUBT
    return sure


@inline
def _fill_in(data: Bytes, at: int, form: Ints, values: int, spans: Ints, row: int) -> int:
    """Where a record ends, if all but its values is as in the `form`.

    A shorter record differs at its NUL, and `same` reads zeros past the end of the `data`.
    """
    for place in range(values + 1):
        fixed, node = form[place, 0], form[place, 1]
        if not same(data, fixed, data, at << LENGTH_BITS | fixed & MAX_BYTES):
            return DOUBT
        at += fixed & MAX_BYTES
        if place < values:
            at, span = read_scalar(data, at)
            if at == DOUBT:
                return DOUBT
            if node != _UNWANTED:
                spans[row, node] = span
    return at


@kernel
def _parse(
    data: Bytes, start: int, end: int, tree: Tree, stack: Ints, form: Ints, spans: Ints, row: int
) -> int:
    """How many scalar values a record has, if it is sure.

    The `form` is given the span of the text before each value, and the value's node. The
    containers still open are `nodes[:depth]` and `closers[:depth]`.
    """
    nodes, closers = stack[0], stack[1]
    at, depth, node, values = skip_space(data, start), 0, _ROOT, 0
    if data[at] != _OPEN_OBJECT:
        return DOUBT
    while True:
        # A value, which belongs to `node`.
        opened, span = data[at] == _OPEN_OBJECT or data[at] == _OPEN_ARRAY, NOT_TEXT
        if not opened:
            place = min(values, _MOST_VALUES)
            form[place, 0], form[place, 1] = span_of(start, at), node
            at, span = read_scalar(data, at)
            start, values = at, values + 1
        elif depth == len(nodes):
            return DOUBT
        else:
            nodes[depth], closers[depth] = node, data[at] + 2  # `{}` and `[]` are two apart
            depth, at = depth + 1, at + 1
        if at == DOUBT or (node != _UNWANTED and spans[row, node] != _UNSEEN):
            return DOUBT
        if node != _UNWANTED:
            spans[row, node] = span

        # The containers that end here, then a comma.
        at = skip_space(data, at)
        while depth > 0 and data[at] == closers[depth - 1]:
            depth, at, opened = depth - 1, skip_space(data, at + 1), False
        if depth == 0:
            form[min(values, _MOST_VALUES), 0] = span_of(start, at)
            return values if at == end else DOUBT
        if not opened:
            if data[at] != _COMMA:
                return DOUBT
            at = skip_space(data, at + 1)

        # In an object, the next value's key.
        node = _UNWANTED
        if closers[depth - 1] == _CLOSE_OBJECT:
            at, key = read_key(data, at)
            if at == DOUBT:
                return DOUBT
            node = _child(tree, nodes[depth - 1], data, key)


@inline
def _child(tree: Tree, parent: int, data: Bytes, key: int) -> int:
    parents, keys, key_spans = tree
    for child in range(1, len(parents)):
        if parents[child] == parent and same(data, key, keys, key_spans[child]):
            return child
    return _UNWANTED
