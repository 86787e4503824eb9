"""The rules that turn cells into events, whether they came from a topic or from a file."""

from collections.abc import Callable
from unicodedata import is_normalized, normalize

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.names import MISSING, Names
from ommhp.arrays.texts import LENGTH_BITS, Texts
from ommhp.config import Config
from ommhp.config.model import OTHER
from ommhp.errors import UsageError
from ommhp.events import Events
from ommhp.inputs.fields.cells import (
    ONLY_TYPE,
    Cells,
    Elements,
    column,
    constant,
    patched,
    text_at,
)
from ommhp.inputs.fields.event_ids import as_keys
from ommhp.inputs.fields.ids import explain_placeholders, explain_rounded, placeholders_in, rounded
from ommhp.inputs.fields.layout import Layout
from ommhp.inputs.fields.numbers import without_currency
from ommhp.inputs.fields.orders import merge_lines
from ommhp.inputs.fields.time_scan import NUMBER, scan_times
from ommhp.inputs.fields.times import (
    UNITS,
    doubt_about_numbers,
    doubt_about_years,
    explain_time,
    in_range,
    read_times,
)
from ommhp.inputs.rejections import Reason, Rejection, quoted
from ommhp.instants import SECOND

MAX_COUNT = 1_000_000_000
MAX_AMOUNT = 10**12
_RESERVED = (b"ommhp/cluster/", b"ommhp/drift/")


class Decoded(Struct):
    events: Events
    rows: Ints
    """The place in the batch of the record behind each event."""
    rejections: list[Rejection]
    filtered: int = 0
    element: Callable[[int], bytes | None] = lambda event: None
    """The text of an event that is one element of its record's array."""


def to_events(cells: Cells, layout: Layout, config: Config, unproven: bool = False) -> Decoded:
    """Turn each row into an event, filter it out, or reject it for the first rule that it breaks.

    `unproven` says that the source has given no event yet. It adds the checks that need many rows:
    for dates that could be read in another way, and for an actor that is a placeholder.
    """
    rules = _Rules(cells, layout, config)
    events = rules.events(unproven)
    rows = np.flatnonzero(rules.good)
    rejections = [rules.rejections[row] for row in sorted(rules.rejections)]
    events = events[rows] if len(rows) < cells.size else events
    filtered = cells.size - len(rows) - len(rejections)
    if (elements := cells.elements) is None:
        return Decoded(events, rows, rejections, filtered)
    rejections = [_in_its_record(rejection, elements) for rejection in rejections]
    return Decoded(
        events, elements.records[rows], rejections, filtered, lambda n: elements.text(rows[n])
    )


def all_events(cells: Cells, layout: Layout, config: Config, unproven: bool) -> Events:
    """Like `to_events` for a whole table, but raises `UsageError` at the first bad row."""
    rules = _Rules(cells, layout, config, refuse=True)
    events = rules.events(unproven)
    if "order" in cells.columns:
        return merge_lines(replace(events, id=cells.columns["order"])[rules.good])[0]
    return events if rules.good.all() else events[rules.good]


def _in_its_record(rejection: Rejection, elements: Elements) -> Rejection:
    row, number = rejection.index, elements.numbers[rejection.index]
    detail = f"element {number}: {rejection.detail}" if number >= 0 else rejection.detail
    return Rejection(int(elements.records[row]), rejection.reason, detail, elements.text(row))


class _Rules:
    def __init__(self, cells: Cells, layout: Layout, config: Config, refuse: bool = False) -> None:
        self.cells, self.layout, self.config, self.refuse = cells, layout, config, refuse
        self.rejections = dict(cells.rejections)
        self.good = np.ones(cells.size, np.bool_) if cells.filtered is None else ~cells.filtered
        self.good[list(self.rejections)] = False

    def events(self, unproven: bool) -> Events:
        """An event for each row of the cells. Only the rows that are still `good` are valid."""
        self.require_values()
        events = Events(
            actor=self.ids("actor"),
            type=self.types(),
            target=self.ids("target") if "target" in self.layout.places else None,
            time=self.times(unproven),
            count=self.counts(),
            amount=self.amounts(),
        )
        if unproven and self.config.input.placeholders == "auto":
            good = events if self.good.all() else events[self.good]
            if names := placeholders_in(good.actor, good.target):
                raise UsageError(explain_placeholders(names))
        return replace(events, id=self.event_ids(events))

    def require_values(self) -> None:
        for role in self.layout.required:
            if (texts := self.cells.columns.get(role)) is not None:
                self._reject(texts.lengths() == 0, "missing_field", self.layout.empty(role))

    def event_ids(self, events: Events) -> Texts | None:
        if (texts := self.cells.columns.get("id")) is None:
            return None
        if self.layout.ids:
            return self._bounded("input.dedupe.field", texts)
        return as_keys(texts, events, self.config.limits.id_bytes)

    def ids(self, role: str) -> Texts:
        texts = self._bounded(role, self.cells.columns[role])
        for prefix in _RESERVED:
            detail = f"the {role} starts with {prefix.decode()}, as the keys of other messages do"
            self._reject(_start_with(texts, prefix), "bad_field", detail)
        self._reject(
            rounded(texts), "bad_field", lambda row: explain_rounded(role, text_at(texts, row))
        )
        return texts

    def types(self) -> Texts:
        texts = self.cells.columns.get("type")
        if texts is None:
            texts = constant(self._only_type(), self.cells.size)
        elif "type" in self.layout.optional and len(rows := np.flatnonzero(texts.lengths() == 0)):
            texts = patched(texts, rows, constant(self._only_type(), len(rows)))
        texts, listed = _composed(self._bounded("type", texts)), self.config.model.types
        if listed != "auto" and OTHER not in listed:
            remedy = f"is not in model.types; add it there, or add {OTHER!r} for all such types"
            self._reject(
                Names.of(listed).find(texts, texts.hashes()) == MISSING,
                "unknown_type",
                lambda row: f"the type {quoted(text_at(texts, row))} {remedy}",
            )
        return texts

    def times(self, unproven: bool) -> Ints:
        settings, instants = self.config.input, self.cells.instants
        if (texts := self.cells.columns.get("time")) is None:
            assert instants is not None
            times = instants
        else:
            times = read_times(texts, settings)
            self._reject(
                ~in_range(times) & (texts.lengths() > 0),
                "bad_time",
                lambda row: explain_time(text_at(texts, row), times[row], settings),
            )
            for check in (doubt_about_numbers, doubt_about_years) if unproven else ():
                if doubt := check(texts[self.good], settings):
                    self._reject(self.good, "bad_time", doubt)
            if instants is not None:
                times = np.where(texts.lengths() > 0, times, instants)
        detail = "the timestamp is absent, or outside the years 1700 to 2249"
        self._reject(~in_range(times), "bad_time", detail)
        return times

    def counts(self) -> Ints | None:
        if (texts := self.cells.columns.get("count")) is None:
            return None
        millionths, forms = scan_times(texts.data, texts.spans, UNITS["s"])
        counts = millionths // SECOND
        whole = (forms == NUMBER) & (millionths % SECOND == 0)
        rule = f"is not a whole number from 1 to {MAX_COUNT:,}"
        self._reject(
            ~whole | (counts < 1) | (counts > MAX_COUNT),
            "bad_field",
            lambda row: f"the count {quoted(text_at(texts, row))} {rule}",
        )
        return counts

    def amounts(self) -> Floats | None:
        amounts, quantities = self._numbers("amount"), self._numbers("quantity")
        if amounts is None or quantities is None:
            return amounts
        amounts = (amounts * np.nan_to_num(quantities, nan=1.0)).round(6)
        detail = "the amount times the quantity is not below a trillion"
        self._reject(np.abs(amounts) >= MAX_AMOUNT, "bad_field", detail)
        return amounts

    def _numbers(self, role: str) -> Floats | None:
        if (texts := self.cells.columns.get(role)) is None:
            return None
        millionths, forms = scan_times(texts.data, texts.spans, UNITS["s"])
        given = texts.lengths() > 0
        if len(rows := np.flatnonzero(given & (forms != NUMBER))):
            bare = column(list(map(without_currency, texts[rows].to_list())))
            millionths[rows], forms[rows] = scan_times(bare.data, bare.spans, UNITS["s"])
        self._reject(
            given & ((forms != NUMBER) | (np.abs(millionths) >= MAX_AMOUNT * SECOND)),
            "bad_field",
            lambda row: (
                f"the {role} {quoted(text_at(texts, row))} is not a number below a trillion"
            ),
        )
        return np.where(given, millionths / SECOND, np.nan)

    def _only_type(self) -> str:
        listed = self.config.model.types
        return listed[0] if listed != "auto" and len(listed) == 1 else ONLY_TYPE

    def _bounded(self, role: str, texts: Texts) -> Texts:
        limit = self.config.limits.id_bytes
        detail = f"the {role} is longer than limits.id_bytes ({limit:,})"
        self._reject(texts.lengths() > limit, "too_long", detail)
        # A buffer so small holds a table's distinct texts, which its rows go on sharing.
        return texts if len(texts.data) < len(texts) else texts.packed()

    def _reject(self, bad: Mask, reason: Reason, detail: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad & self.good).tolist():
            text = detail if isinstance(detail, str) else detail(row)
            if self.refuse:
                raise UsageError(f"row {row}: {text}")
            self.rejections[row] = Rejection(row, reason, text)
            self.good[row] = False


def _composed(types: Texts) -> Texts:
    """Normalize types to NFC, so that an accent as macOS writes it gives the same type."""
    if is_normalized("NFC", types.data.tobytes().decode(errors="ignore")):
        return types
    return column([normalize("NFC", name) for name in types.to_list()])


def _start_with(texts: Texts, prefix: bytes) -> Mask:
    rows = np.flatnonzero(texts.lengths() > len(prefix))
    for offset, byte in enumerate(prefix):
        if len(rows):
            rows = rows[texts.data[(texts.spans[rows] >> LENGTH_BITS) + offset] == byte]
    found = np.zeros(len(texts), np.bool_)
    found[rows] = True
    return found
