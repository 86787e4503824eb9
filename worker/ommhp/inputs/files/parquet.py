"""Parquet. Nested columns have dotted names."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ommhp.engine.columns.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import Cells, Layout, column
from ommhp.inputs.fields.documents import as_text
from ommhp.inputs.files.table import RowBatch, find_columns

_BATCH_ROWS = 100_000


class ParquetTable:
    def __init__(self, data: bytes) -> None:
        with _explained():
            self.file = parquet.ParquetFile(pa.BufferReader(data))

    def names(self) -> list[str]:
        return list(_flat(self.file.schema_arrow.empty_table()).column_names)

    def batches(self, layout: Layout) -> Iterator[RowBatch]:
        names, first = self.names(), 1
        wanted = {role: names[number] for role, number in find_columns(names, layout).items()}
        for table in self._tables(list(set(wanted.values()))):
            with _explained():
                columns = {role: _texts(table[at].combine_chunks()) for role, at in wanted.items()}
            yield RowBatch(Cells(len(table), columns), first + np.arange(len(table)))
            first += len(table)

    def excerpts(self, lines: Collection[int]) -> dict[int, str]:
        return {}

    def _tables(self, names: list[str]) -> Iterator[Any]:
        with _explained():
            for batch in self.file.iter_batches(_BATCH_ROWS, columns=names):
                yield _flat(pa.Table.from_batches([batch]))


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _texts(values: Any) -> Texts:
    """A column as the text that a CSV would hold, so that the same rules read it."""
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = values.cast(pa.timestamp(values.type.unit, "UTC"))
    elif pa.types.is_floating(values.type):
        return column([as_text(value) or "" for value in values.to_pylist()])
    elif pa.types.is_decimal(values.type):
        with suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    try:
        strings = values.cast(pa.large_string()).fill_null("")
        strings.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return column([_odd_text(value) for value in values.to_pylist()])
    _, offsets, data = strings.buffers()
    starts = np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset)
    if np.diff(starts).max(initial=0) > MAX_BYTES:
        return column(strings.to_pylist())
    spans = starts[:-1] << LENGTH_BITS | np.diff(starts)
    return Texts(np.frombuffer(bytearray(data or b""), np.uint8), spans)


def _odd_text(value: object) -> str:
    return value.hex() if isinstance(value, bytes) else as_text(value) or ""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError, KeyError) as error:
        raise UsageError(f"it is damaged Parquet ({error}); export it again") from None
