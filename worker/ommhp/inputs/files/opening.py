"""Finds out what kind of file a path holds, by its content before its name."""

import bz2
import gzip
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Collection
from pathlib import Path

from ommhp.config import Config
from ommhp.encodings import LEGACY, detect_encoding, to_utf8
from ommhp.errors import UsageError
from ommhp.inputs.files.delimited import DelimitedTable
from ommhp.inputs.files.json_lines import JsonTable
from ommhp.inputs.files.table import Table

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_FOREIGN = {
    b"PK\x03\x04": "it is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; unpack it first",
    b"Obj\x01": "it is an Avro container; convert it to Parquet or JSON Lines",
}


def open_table(path: Path, config: Config, wanted: Collection[str] = ()) -> tuple[Table, list[str]]:
    """The table in a file (`-` is standard input), and notes on what had to be guessed."""
    data = _read(path)
    if data.startswith(b"PAR1"):
        return _parquet(data), []
    for magic, problem in _FOREIGN.items():
        if data.startswith(magic):
            raise UsageError(problem)
    encoding, notes = config.input.encoding, []
    if encoding == "auto" and (encoding := detect_encoding(data)) == LEGACY:
        notes.append(
            "Read as Windows-1252, since it is not UTF-8. If it is not, set input.encoding."
        )
    data = to_utf8(data, encoding)
    if not data or data.isspace():
        raise UsageError("it is empty; it needs a header and rows, or JSON records")
    if _is_json(data, path):
        return JsonTable(data, config.limits), notes
    if data[:4096].count(0) > 8:
        raise UsageError("it is not text; use CSV, TSV, JSON Lines or Parquet")
    return DelimitedTable(data, wanted, config.limits), notes


def _read(path: Path) -> bytes:
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read it: {error.strerror}; give the path of one file") from None
    for magic, decompress in _COMPRESSIONS.items():
        if data.startswith(magic):
            try:
                return decompress(data)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise UsageError(f"cannot unpack it ({error}); copy it again") from None
    return data


def _is_json(data: bytes, path: Path) -> bool:
    named = {".json", ".jsonl", ".ndjson"}.intersection(s.lower() for s in path.suffixes)
    return bool(re.match(rb"[\s\[]*\{", data) or (named and b"{" in data[:65_536]))


def _parquet(data: bytes) -> Table:
    try:
        from ommhp.inputs.files.parquet import ParquetTable
    except ImportError:
        raise UsageError(
            "Parquet needs the parquet extra; in a checkout, run: pip install '.[parquet]'"
        ) from None
    return ParquetTable(data)
