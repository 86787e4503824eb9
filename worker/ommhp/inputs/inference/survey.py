"""What a file of events shows about the settings that would suit it."""

from collections import Counter
from pathlib import Path

import numpy as np
from msgspec import Struct

from ommhp.config import Config
from ommhp.config.durations import parse_duration
from ommhp.config.input import DateOrder, Fields, InputConfig
from ommhp.engine.columns.events import Events
from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import Layout
from ommhp.inputs.fields.dates import AmbiguousDates
from ommhp.inputs.files.opening import open_table
from ommhp.inputs.files.read import EventFile, about, read_table, summarise
from ommhp.inputs.files.table import Table
from ommhp.inputs.inference.roles import FieldValues, guess_roles
from ommhp.model.arrays import SECOND, Ints

EVENTS_A_WINDOW = 400
FEWEST_WINDOWS = 50

_ROUND_DELTAS = "10ms 100ms 1s 2s 5s 10s 30s 1m 2m 5m 10m 30m 1h 2h 6h 12h 1d 2d 7d 30d"
_SAMPLE_ROWS = 5000
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


class Survey(Struct):
    roles: dict[str, str | None]
    date_order: DateOrder
    events: Events
    types: Counter[str]
    delta: float
    notes: list[str]


def survey_file(path: Path, named: dict[str, str]) -> Survey:
    """`named` holds the fields that the user chose, by role."""
    if len(set(named.values())) < len(named):
        raise UsageError("--actor, --type and --time must name different fields")
    with about(path):
        table, notes = open_table(path, Config(), named.values())
        roles = guess_roles(_samples(table), named)
        fields = Fields(roles["actor"] or "", roles["type"], roles["time"] or "")
        file = _read(table, fields, notes)
    if file.rejected:
        notes += ["With these settings, some rows are rejected:", *summarise(file.rejected)]
    types = Counter(file.events.type.to_list())
    return Survey(roles, file.date_order, file.events, types, choose_delta(file.events.time), notes)


def choose_delta(times: Ints) -> float:
    """A round length that holds enough events to learn from, in a stream of enough windows."""
    trim = len(times) // 100  # a few wild times must not stretch the span
    times = times[trim : len(times) - trim]
    span = (times[-1] - times[0]) / SECOND
    if span == 0:
        return Config().window.delta
    ideal = min(max(span * EVENTS_A_WINDOW / len(times), 1), span / FEWEST_WINDOWS)
    resolution = np.gcd.reduce(np.diff(times)) / SECOND
    deltas = np.array([parse_duration(text) for text in _ROUND_DELTAS.split()])
    return float(deltas[np.abs(np.log(deltas / max(ideal, resolution))).argmin()])


def _samples(table: Table) -> list[FieldValues]:
    names = [name for name, uses in Counter(table.names()).items() if uses == 1]
    places = {str(number): name for number, name in enumerate(names)}
    values: dict[str, list[str]] = {key: [] for key in places}
    rows = 0
    for batch in table.batches(Layout(places, lenient=True)):
        for key, texts in batch.cells.columns.items():
            values[key] += filter(None, texts[: _SAMPLE_ROWS - rows].to_list())
        if (rows := rows + batch.cells.size) >= _SAMPLE_ROWS:
            break
    if not rows:
        raise UsageError("it has no rows; it needs at least one event")
    return [FieldValues(name, values[key]) for key, name in places.items()]


def _read(table: Table, fields: Fields, notes: list[str]) -> EventFile:
    """Where day and month could be either way round, take the way that packs the events closer."""
    try:
        return read_table(table, Config(input=InputConfig(fields=fields)))
    except AmbiguousDates:
        configs = [Config(input=InputConfig(fields=fields, date_order=order)) for order in _ORDERS]
    files = [read_table(table, config) for config in configs]
    file = min(files, key=lambda file: int(np.ptp(file.events.time)))
    notes.append(
        f"The dates do not settle day and month, so input.date_order: {file.date_order} "
        "is a guess. Check it."
    )
    return file
