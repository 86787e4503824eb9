"""Gathers the cells of Kafka records from all their parts: value, key, headers, topic, time."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message
from msgspec.structs import replace

from ommhp.config.input import Limits
from ommhp.engine.columns.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.inputs.fields.cells import Cells, Found, Packed, column
from ommhp.inputs.fields.documents import as_text, listing
from ommhp.inputs.fields.layout import Layout, Lookup, choose, in_value
from ommhp.inputs.fields.times import LATEST, NO_TIME
from ommhp.inputs.fields.values import PathReader, ValueReader, found_in
from ommhp.inputs.framing import HEADERS, Framing, frame_length
from ommhp.inputs.rejections import Rejection, Unreadable
from ommhp.model.arrays import Ints

HEADER, KEY = "$header.", "$key."
_NOT_TEXT = "the key is not text; for a field of it, write $key.name"


class RecordReader:
    def __init__(self, layout: Layout, limits: Limits, framing: Framing) -> None:
        self.layout, self.framing, self.places = layout, framing, layout.everywhere()
        self.values = ValueReader(layout, limits) if any(map(in_value, self.places)) else None
        in_key = [place.removeprefix(KEY) for place in self.places if place.startswith(KEY)]
        self.keys = PathReader(in_key, limits) if in_key else None

    def cells(self, records: Sequence[Message]) -> Cells:
        if self.values:
            parse = partial(self._parse, records, "value")
            cells = self.values.cells(each("value", records), parse, partial(self._add, records))
        else:
            self._add(records, lookup := Lookup(len(records), {}))
            cells = choose(lookup, self.layout)
        self._explain(records, cells)
        return cells

    def _parse(self, records: Sequence[Message], part: str, data: bytes, row: int) -> object:
        return self.framing.parse(data, headers_of(records[row]).get(HEADERS[part]), part)

    def _add(self, records: Sequence[Message], lookup: Lookup) -> None:
        """Give each row what its record has outside the value."""
        own = self._outside(records)
        if lookup.elements is not None:
            owners = lookup.elements.records
            own.found = {place: found.select(owners) for place, found in own.found.items()}
            own.instants = None if own.instants is None else own.instants[owners]
            rows = np.flatnonzero(np.isin(owners, list(own.rejections))).tolist()
            own.rejections = {row: replace(own.rejections[owners[row]], index=row) for row in rows}
        lookup.found |= own.found
        lookup.rejections, lookup.instants = own.rejections | lookup.rejections, own.instants

    def _outside(self, records: Sequence[Message]) -> Lookup:
        lookup = Lookup(len(records), {})
        if self.keys:
            parse = partial(self._parse, records, "key")
            keys = self.keys.read(Packed.of(each("key", records)), parse)
            lookup.found = {KEY + path: found for path, found in keys.found.items()}
            lookup.rejections = {  # with no key, another place may serve
                row: replace(why, detail=f"its key: {why.detail}")
                for row, why in keys.rejections.items()
                if why.reason != "empty"
            }
        if "$key" in self.places:
            lookup.found["$key"] = self._keys(records, lookup)
        if "$topic" in self.places:
            lookup.found["$topic"] = Found(column(each("topic", records)))
        if "$timestamp" in self.places:
            lookup.instants = _timestamps(records)
        names = [place.removeprefix(HEADER) for place in self.places if place.startswith(HEADER)]
        for name, values in zip(names, _header_values(records, names), strict=True):
            lookup.found[HEADER + name] = _as_texts(values)
        return lookup

    def _keys(self, records: Sequence[Message], lookup: Lookup) -> Found:
        keys = each("key", records)
        found = _as_texts(keys)
        odd = np.zeros(len(keys), np.bool_) if found.odd is None else found.odd
        binary = _first_bytes(found.texts) < ord("\t")
        if self.framing.registry:  # an Avro string with its frame in a header can pass for text
            [frames] = _header_values(records, [HEADERS["key"]])
            binary |= np.fromiter(map(bool, frames), np.bool_, len(frames))
        values: list[object] = []
        for row in (rows := np.flatnonzero(odd | binary)).tolist():
            try:
                values.append(self._key(records, keys[row] or b"", row))
            except Unreadable as fault:
                values.append("")
                if not self.layout.lenient:
                    lookup.rejections.setdefault(row, fault.at(row))
        return found.patched(rows, found_in(values)) if values else found

    def _key(self, records: Sequence[Message], key: bytes, row: int) -> str:
        framed = frame_length(key) or HEADERS["key"] in headers_of(records[row])
        known = key and framed and self.framing.registry
        text = as_text(self._parse(records, "key", key, row) if known else key)
        if text is None or text.startswith("\0"):
            raise Unreadable("bad_field", _NOT_TEXT)
        return text

    def _explain(self, records: Sequence[Message], cells: Cells) -> None:
        """Where a role is not found, say what else the record has."""

        def record_of(row: int) -> Message:
            return records[cells.elements.records[row] if cells.elements else row]

        for row, why in cells.rejections.items():
            if why.reason == "missing_field" and "$key" not in self.places and record_of(row).key():
                detail = f"{why.detail}. The record also has a key, which is read as $key"
                cells.rejections[row] = replace(why, detail=detail)
        for role in self.layout.required:
            for row in (
                cells.lacking(role) if self.layout.places[role][0].startswith(HEADER) else ()
            ):
                seen = listing(iter(headers_of(record_of(row))))
                detail = f"the {role} ({self.layout.named(role)}) is empty; its headers are {seen}"
                cells.rejections[row] = Rejection(row, "missing_field", detail)


def each(part: str, records: Sequence[Message]) -> list[Any]:
    """`record.part()` for every record, with no Python step between them."""
    return list(map(getattr(type(records[0]), part), records)) if records else []


def header_pairs(record: Message) -> list[tuple[str, Any]]:
    try:
        return list(record.headers() or ())  # type: ignore[arg-type]
    except (UnicodeDecodeError, SystemError):  # the client cannot read a name that is not UTF-8
        return []


def headers_of(record: Message) -> dict[str, Any]:
    """Of two with one name, the last counts."""
    return dict(header_pairs(record))


def _header_values(records: Sequence[Message], names: list[str]) -> list[list[Any]]:
    if not names or not records:
        return [[] for _ in names]
    tables: list[Any] = []
    with suppress(TypeError, UnicodeDecodeError, SystemError):  # one has none, or a bad name
        tables = list(map(dict, map(type(records[0]).headers, records)))  # type: ignore[arg-type]
    tables = tables or list(map(headers_of, records))
    return [list(map(dict.get, tables, repeat(name))) for name in names]


def _as_texts(values: list[Any]) -> Found:
    packed = Packed.of(values)
    odd = ~packed.valid_utf8()
    spans = packed.starts << LENGTH_BITS | packed.lengths.clip(0, MAX_BYTES)
    if len(rows := np.flatnonzero(packed.lengths > MAX_BYTES)):  # a cut may split a character
        long = found_in(["?" * MAX_BYTES] * len(rows))
        return Found(Texts(packed.data, spans * ~odd), odd).patched(rows, long)
    return Found(Texts(packed.data, spans * ~odd), odd)


def _first_bytes(texts: Texts) -> Ints:
    """Or a space, for an empty text."""
    return np.where(texts.lengths() > 0, texts.data[texts.spans >> LENGTH_BITS], ord(" "))


def _timestamps(records: Sequence[Message]) -> Ints:
    stamps = map(itemgetter(1), each("timestamp", records))
    milliseconds = np.fromiter(stamps, np.int64, len(records))
    return np.where(milliseconds < 0, NO_TIME, milliseconds.clip(0, LATEST // 1000) * 1000)
