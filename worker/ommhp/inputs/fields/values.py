"""Record values and keys to cells: most by the scanner, the rest one at a time."""

from collections.abc import Sequence

import numpy as np

from ommhp.config.input import Limits
from ommhp.inputs.fields.cells import Cells, Layout, column, patched
from ommhp.inputs.fields.documents import (
    ABSENT,
    as_text,
    check_nesting,
    field_paths,
    listing,
    look_up,
    parse_json,
)
from ommhp.inputs.fields.json_scan import Scanner
from ommhp.inputs.registry import Registry, is_framed
from ommhp.inputs.rejections import Unreadable
from ommhp.model.arrays import Ints


class ValueReader:
    """Reads the roles of a layout whose places are all paths into one document."""

    def __init__(self, layout: Layout, limits: Limits, registry: Registry) -> None:
        self.layout, self.limits, self.registry = layout, limits, registry
        self.scanner = Scanner(layout, limits)

    def read(self, values: Sequence[bytes | None]) -> Cells:
        columns, sure = self.scanner.scan(values)
        cells = Cells(len(values), columns)
        if not sure.all():
            self._read_carefully(values, np.flatnonzero(~sure), cells)
        return cells

    def _document(self, value: bytes | None) -> object:
        if not value:
            raise Unreadable("empty", "it has no content")
        if len(value) > (limit := self.limits.record_bytes):
            detail = f"it has {len(value):,} bytes, more than limits.record_bytes ({limit:,})"
            raise Unreadable("too_large", detail)
        if not is_framed(value):
            return parse_json(value, self.limits.nesting)
        document = self.registry.unframe(value, self.limits.nesting)
        check_nesting(document, self.limits.nesting)
        return document

    def _read_carefully(self, values: Sequence[bytes | None], rows: Ints, cells: Cells) -> None:
        found = []
        for row in rows.tolist():
            try:
                document = self._document(values[row])
                if not isinstance(document, dict | list):
                    raise Unreadable("malformed", "it is a lone value, not an object with fields")
                found.append([self._field(document, role) for role in cells.columns])
            except Unreadable as fault:
                cells.rejections[row] = fault.at(row)
                found.append([""] * len(cells.columns))
        for role, texts in zip(cells.columns, zip(*found, strict=True), strict=True):
            cells.columns[role] = patched(cells.columns[role], rows, column(texts))

    def _field(self, document: object, role: str) -> str:
        place = self.layout.places[role]
        value = look_up(document, place)
        if self.layout.lenient:
            return as_text(value) or ""
        if value is None or (value is ABSENT and role in self.layout.optional):
            return ""
        if value is ABSENT:
            seen = listing(field_paths(document))
            raise Unreadable("missing_field", self.layout.missing(role, seen))
        if (text := as_text(value)) is None:
            detail = f"the {role} ({place!r}) is neither valid text nor a finite number"
            raise Unreadable("bad_time" if role == "time" else "bad_field", detail)
        return text
