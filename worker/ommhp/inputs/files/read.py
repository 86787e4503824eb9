"""A file of events, read whole and put in time order."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unicodedata import normalize

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.config.input import DateOrder
from ommhp.engine.columns.events import Events
from ommhp.engine.columns.texts import Texts
from ommhp.engine.windowing.timestamps import why_wild
from ommhp.engine.windowing.windows import max_jump_of
from ommhp.errors import OmmhpError, UsageError
from ommhp.inputs.fields.cells import Cells, Layout, column
from ommhp.inputs.fields.dates import settle_order
from ommhp.inputs.fields.rules import to_events
from ommhp.inputs.fields.times import odd_spellings
from ommhp.inputs.files.delimited import DelimitedTable
from ommhp.inputs.files.json_lines import JsonTable
from ommhp.inputs.files.numbers import is_local_number, plain_numbers
from ommhp.inputs.files.opening import open_table
from ommhp.inputs.files.strays import find_strays
from ommhp.inputs.files.table import Table
from ommhp.inputs.guard import mostly_rejected, nearly_all
from ommhp.inputs.rejections import quoted
from ommhp.model.arrays import SECOND, Ints

_DAY_NUMBERS = {  # for the years 2000 to 2049
    "a spreadsheet's serial dates": (36_526, 54_789),
    "dates written as YYYYMMDD": (20_000_101, 20_491_231),
}


class RejectedRow(Struct, frozen=True, order=True):
    line: int
    reason: str
    detail: str


class EventFile(Struct):
    table: Table
    events: Events
    """In time order; tied events keep the file's order."""
    lines: Ints
    """Where each event stood in the file."""
    rejected: list[RejectedRow]
    date_order: DateOrder
    notes: list[str] = []
    """What had to be guessed, for the user to see."""


def read_events(path: Path, config: Config) -> EventFile:
    """Read a file as the config's first input topic would be read."""
    with about(path):
        table, notes = open_table(path, config, file_layout(config).places.values())
        file = read_table(table, config)
    return replace(file, notes=[*notes, *_lookalikes(file.events.type)])


def read_table(table: Table, config: Config) -> EventFile:
    layout = file_layout(config)
    batches = [batch for batch in table.batches(layout) if batch.cells.size]
    if not batches:
        raise UsageError("it has no rows; it needs at least one event")
    cells = Cells.join([batch.cells for batch in batches])
    lines = np.concatenate([batch.lines for batch in batches])
    del batches
    settle_numbers(cells, table)
    config = _with_date_order(config, cells)
    decoded = to_events(cells, layout, config)
    too_many = config.input.stop_on_rejects and nearly_all(len(decoded.rejections), cells.size)
    if too_many or not len(decoded.events):
        located = [
            replace(bad, detail=f"line {lines[bad.index]}: {bad.detail}")
            for bad in decoded.rejections
        ]
        raise mostly_rejected("rows", located, cells.size, overridable=len(decoded.events) > 0)
    if config.input.time_unit == "auto" and not isinstance(table, JsonTable):
        _refuse_day_numbers(decoded.events.time)
    rejected = [RejectedRow(int(lines[b.index]), b.reason, b.detail) for b in decoded.rejections]
    lines = lines[decoded.rows]
    order, wild = _time_order(decoded.events.time, lines, config)
    events = decoded.events[order]
    return EventFile(table, events, lines[order], rejected + wild, config.input.date_order)


def file_layout(config: Config) -> Layout:
    fields = config.input.fields_of(config.input.topics[0])
    return Layout.of(fields, config.model.network).in_a_file()


def settle_numbers(cells: Cells, table: Table) -> None:
    """Respell times and counts that are written in a local convention."""
    semicolons = isinstance(table, DelimitedTable) and table.delimiter == ";"
    for role in cells.columns.keys() & {"time", "count"}:
        if any(map(is_local_number, odd_spellings(cells.columns[role]))):
            cells.columns[role] = column(plain_numbers(cells.columns[role].to_list(), semicolons))


def summarise(rejected: list[RejectedRow]) -> list[str]:
    """A line for each reason, with its count and its first case."""
    firsts = {row.reason: row for row in sorted(rejected, reverse=True)}
    return [
        f"  {count:,} {reason}, such as line {firsts[reason].line}: {firsts[reason].detail}"
        for reason, count in Counter(row.reason for row in rejected).most_common()
    ]


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except MemoryError:
        raise OmmhpError(f"{path} does not fit in memory; split it by time") from None


def _time_order(times: Ints, lines: Ints, config: Config) -> tuple[Ints, list[RejectedRow]]:
    """The rows to keep, in time order, and those that sorting would disguise."""
    order = np.argsort(times, kind="stable")
    strays = find_strays(times, order, max_jump_of(config.window))
    wild = [RejectedRow(int(lines[row]), "wild_time", why_wild(int(times[row]))) for row in strays]
    return order[~np.isin(order, strays)] if wild else order, wild


def _refuse_day_numbers(times: Ints) -> None:
    """Dates can be stored as numbers that would pass for a few hours of 1970."""
    for name, (least, most) in _DAY_NUMBERS.items():
        if least * SECOND <= times.min() and times.max() <= most * SECOND:
            raise UsageError(
                f"its times, such as {times[0] / SECOND:.12g}, look like {name}. Save them as "
                "dates (2025-03-04 10:30:00), or set input.time_unit to s if they are seconds"
            )


def _lookalikes(types: Texts) -> list[str]:
    """A note on the first two types that may be one, typed in two ways."""
    _, firsts = np.unique(types.hashes(), return_index=True)
    seen: dict[str, str] = {}
    for name in types[np.sort(firsts)].to_list():
        other = seen.setdefault(normalize("NFKC", name).casefold().strip(" ."), name)
        if other != name:
            return [f"The types {quoted(other)} and {quoted(name)} look alike, but count as two."]
    return []


def _with_date_order(config: Config, cells: Cells) -> Config:
    if config.input.date_order != "auto":
        return config
    order = settle_order(odd_spellings(cells.columns["time"]))
    return replace(config, input=replace(config.input, date_order=order))
