"""CSV and TSV, as spreadsheets and exports write them."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, TextIO

import numpy as np

from ommhp.config.input import Limits
from ommhp.engine.columns.texts import Texts
from ommhp.inputs.fields.cells import Cells, Layout, column
from ommhp.inputs.fields.documents import as_text
from ommhp.inputs.files.table import RowBatch, find_columns, plain_name
from ommhp.inputs.rejections import Rejection
from ommhp.model.arrays import Ints

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_HEAD_LINES = 200
_BLOCK_CHARACTERS = 1 << 18

Row = list[str]
_BROKEN = ["a row whose quotes do not close"]


class DelimitedTable:
    """The header is the row that best matches `wanted`; whatever stands above it is a title."""

    def __init__(self, data: bytes, wanted: Collection[str], limits: Limits) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), min(limits.record_bytes, 2**31 - 1)))
        self.data, self.limits = data, limits
        head = list(islice(self._open(), _HEAD_LINES))
        self.delimiter, self.header_line = _find_header(head, {plain_name(n) for n in wanted})
        self.header = [name.strip() for name in _split(head[self.header_line], self.delimiter)]

    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def batches(self, layout: Layout) -> Iterator[RowBatch]:
        columns, stream, line = (
            find_columns(self.header, layout),
            self._open(),
            self.header_line + 2,
        )
        list(islice(stream, self.header_line + 1))
        while block := stream.readlines(_BLOCK_CHARACTERS):
            rows, starts = self._parse(block, stream)
            yield self._batch(rows, line + np.asarray(starts), columns)
            line += len(block)

    def excerpts(self, lines: Collection[int]) -> dict[int, str]:
        numbered = enumerate(islice(self._open("replace"), max(lines, default=0)), 1)
        return {line: text.rstrip("\r\n") for line, text in numbered if line in lines}

    def _open(self, errors: str = "surrogateescape") -> TextIO:
        return io.TextIOWrapper(io.BytesIO(self.data), "utf-8", errors, newline="")

    def _parse(self, block: list[str], stream: TextIO) -> tuple[list[Row], range | list[int]]:
        """The rows, and where in `block` each starts. A row that runs past its end extends it."""
        try:
            rows = list(_reader(block, self.delimiter, strict=True))
            if len(rows) == len(block):
                return rows, range(len(block))
        except csv.Error:
            pass
        rows, starts, start = [], [], 0
        while start < len(block):
            starts.append(start)
            reader = _reader(_lines_from(start, block, stream), self.delimiter, strict=True)
            try:
                rows.append(next(reader))
                start += reader.line_num
            except csv.Error:  # a stray quote costs its own line, and does not swallow the next
                balanced = block[start].count('"') % 2 == 0
                rows.append((balanced and _split(block[start], self.delimiter)) or _BROKEN)
                start += 1
        return rows, starts

    def _batch(self, rows: list[Row], lines: Ints, columns: dict[str, int]) -> RowBatch:
        sizes = np.fromiter(map(len, map(str.strip, map("".join, rows))), np.int64, len(rows))
        if not sizes.all():
            kept = np.flatnonzero(sizes)
            rows, lines, sizes = [rows[row] for row in kept.tolist()], lines[kept], sizes[kept]
        cells = Cells(len(rows), {})
        for row in np.flatnonzero(sizes > self.limits.record_bytes).tolist():
            detail = f"it is longer than limits.record_bytes ({self.limits.record_bytes:,})"
            cells.rejections[row] = Rejection(row, "too_large", detail)
        widths = np.fromiter(map(len, rows), np.int64, len(rows))
        for row in np.flatnonzero(widths != len(self.header)).tolist():
            if problem := self._misshapen(rows[row]):
                cells.rejections[row] = Rejection(row, "malformed", problem)
            rows[row] = rows[row] + [""] * len(self.header)
        for role, number in columns.items():
            texts = list(map(str.strip, map(itemgetter(number), rows)))
            cells.columns[role] = _valid_column(texts, cells)
        return RowBatch(cells, lines)

    def _misshapen(self, row: Row) -> str | None:
        if row is _BROKEN:
            return "it has a quote that is not closed, or a cell longer than limits.record_bytes"
        if "".join(row[len(self.header) :]).strip():
            return (
                f"it has {len(row)} cells and the header {len(self.header)}; "
                f"a cell that holds {self.delimiter!r} needs quotes"
            )
        return None


def _valid_column(texts: list[str], cells: Cells) -> Texts:
    try:
        return column(texts)
    except UnicodeEncodeError:
        detail = "it is not valid in the file's encoding; check input.encoding"
        for row, text in enumerate(texts):
            if as_text(text) is None:
                cells.rejections[row], texts[row] = Rejection(row, "malformed", detail), ""
        return column(texts)


def _find_header(head: list[str], wanted: set[str]) -> tuple[str, int]:
    """The delimiter, and the header's place among the first lines."""
    tables = {mark: [_split(line, mark) for line in head] for mark in _DELIMITERS}
    matches = {
        (mark, line): len(wanted.intersection(map(plain_name, row)))
        for mark, rows in tables.items()
        for line, row in enumerate(rows)
        if len(row) > 1
    }
    if max(matches.values(), default=0) >= 2:
        return max(matches, key=matches.__getitem__)
    mark = max(tables, key=lambda mark: _regularity(tables[mark]))
    filled = [sum(bool(cell.strip()) for cell in row) for row in tables[mark]]
    [(usual, _)] = Counter(count for count in filled if count).most_common(1) or [(0, 0)]
    # A column of row numbers often has no name.
    least = max(usual - 1, min(usual, 2))
    return mark, next(line for line, count in enumerate(filled) if count >= least)


def _regularity(rows: list[Row]) -> tuple[int, int]:
    """How many rows have the commonest width above one, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _split(line: str, delimiter: str) -> Row:
    try:
        return next(_reader([line], delimiter, strict=False))
    except csv.Error:
        return []


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines_from(start: int, block: list[str], stream: TextIO) -> Iterator[str]:
    yield from map(block.__getitem__, range(start, len(block)))
    while line := stream.readline():
        block.append(line)
        yield line
