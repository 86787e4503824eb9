"""JSON Lines, and the same records pretty-printed or in one array."""

import io
import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import compress, islice

import numpy as np

from ommhp.config.input import Limits
from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import Layout
from ommhp.inputs.fields.documents import PARSER, field_paths, parse_json
from ommhp.inputs.fields.values import ValueReader
from ommhp.inputs.files.table import RowBatch
from ommhp.inputs.registry import Registry
from ommhp.inputs.rejections import Unreadable
from ommhp.model.arrays import Ints

_BLOCK_BYTES = 1 << 20
_BLOCK_RECORDS = 10_000
_SAMPLE = 200
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")
_NOT_BY_LINE = re.compile(rb'\s*(\[\s*[{\]]|\{[ \t\r]*\n\s*")')

Block = tuple[list[bytes], Ints]


class JsonTable:
    def __init__(self, data: bytes, limits: Limits) -> None:
        self.data, self.limits = data if b"\n" in data else data.replace(b"\r", b"\n"), limits

    def names(self) -> list[str]:
        paths: dict[str, None] = {}
        for values, _ in islice(self._blocks(), 1):
            for value in values[:_SAMPLE]:
                with suppress(Unreadable):
                    paths |= dict.fromkeys(field_paths(parse_json(value, self.limits.nesting)))
        return list(paths)

    def batches(self, layout: Layout) -> Iterator[RowBatch]:
        reader = ValueReader(layout, self.limits, Registry({}))
        for values, lines in self._blocks():
            yield RowBatch(reader.read(values), lines)

    def excerpts(self, lines: Collection[int]) -> dict[int, str]:
        found: dict[int, str] = {}
        for values, numbers in self._blocks() if lines else ():
            if len(np.unique(numbers)) == len(numbers):  # or else a line does not name one record
                wanted = zip(numbers.tolist(), values, strict=True)
                found |= {n: v.decode(errors="replace").strip() for n, v in wanted if n in lines}
        return found

    def _blocks(self) -> Iterator[Block]:
        return self._by_parsing() if _NOT_BY_LINE.match(self.data) else self._by_line()

    def _by_line(self) -> Iterator[Block]:
        stream, line = io.BytesIO(self.data), 1
        while block := stream.readlines(_BLOCK_BYTES):
            filled = ~np.fromiter(map(bytes.isspace, block), np.bool_, len(block))
            yield list(compress(block, filled.tolist())), line + np.flatnonzero(filled)
            line += len(block)

    def _by_parsing(self) -> Iterator[Block]:
        records = _records(self.data.decode(errors="surrogateescape"))
        while block := list(islice(records, _BLOCK_RECORDS)):
            yield [value for value, _ in block], np.array([line for _, line in block])


def _records(text: str) -> Iterator[tuple[bytes, int]]:
    """Each record with its line. Here only the parser can tell where one ends."""
    start, end, line = 0, 0, 1
    while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
        start, line = gap.end(), line + text.count("\n", start, gap.end())
        try:
            _, end = PARSER.raw_decode(text, start)
        except (json.JSONDecodeError, RecursionError):
            raise UsageError(
                f"the record that starts on line {line} is not valid JSON; mend it, or save the "
                "file with one record a line, so that a bad one can be skipped"
            ) from None
        yield text[start:end].encode(errors="surrogateescape"), line
