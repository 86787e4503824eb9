"""Kafka records to events."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import Message
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.config.input import Fields
from ommhp.engine.columns.events import Events
from ommhp.engine.columns.texts import Texts
from ommhp.inputs.fields.cells import Cells, Layout, column
from ommhp.inputs.fields.documents import as_text
from ommhp.inputs.fields.rules import Decoded, to_events
from ommhp.inputs.fields.times import LATEST, NO_TIME
from ommhp.inputs.fields.values import ValueReader
from ommhp.inputs.guard import Guard
from ommhp.inputs.registry import Registry, RegistryUnavailable, is_framed
from ommhp.inputs.rejections import Rejection, Unreadable
from ommhp.model.arrays import Ints

__all__ = ["Decoded", "Decoder", "RegistryUnavailable", "Rejection"]


class Decoder:
    """Turns each record into an event or a rejection. Keep `guard` across restarts."""

    def __init__(self, config: Config, guard: Guard | None = None) -> None:
        self.config = config
        self.guard = Guard() if guard is None else guard
        registry, settings = Registry(config.input.schema_registry), config.input
        mappings = [settings.fields_of(topic) for topic in settings.topics]
        self._readers = [_Reader(fields, config, registry) for fields in dict.fromkeys(mappings)]
        self._reader_of = {
            topic: [reader.fields for reader in self._readers].index(fields)
            for topic, fields in zip(settings.topics, mappings, strict=True)
        }
        self._counted = any(fields.count for fields in mappings)
        self._cases = {t: _case(t, config) for t in settings.topics if settings.stop_on_rejects}
        self.guard.trials.clear()  # their records may be read again

    @property
    def doubtful(self) -> bool:
        """Whether the settings may soon be found wrong, so that a commit should wait."""
        return self.guard.doubtful

    def decode(self, records: Sequence[Message]) -> Decoded:
        """Raises `RegistryUnavailable`, or `UsageError` when nearly every record is rejected."""
        if len(self._readers) == 1 or not records:
            decoded = self._read(self._readers[0], records)
        else:
            decoded = self._read_by_topic(records)
        self._judge(records, decoded.rejections)
        return decoded

    def caught_up(self) -> None:
        """The topics have been read to the end. Raises `UsageError` if nearly all was rejected."""
        self.guard.caught_up()

    def _read(self, reader: "_Reader", records: Sequence[Message]) -> Decoded:
        decoded = to_events(reader.cells(records), reader.layout, self.config)
        if self._counted and decoded.events.count is None:
            decoded.events = replace(decoded.events, count=np.ones(len(decoded.rows), np.int64))
        return decoded

    def _read_by_topic(self, records: Sequence[Message]) -> Decoded:
        readers = np.array(list(map(self._reader_of.__getitem__, _each("topic", records))))
        events, rows, rejections = [], [], []
        for number, reader in enumerate(self._readers):
            own = np.flatnonzero(readers == number)
            part = self._read(reader, list(map(records.__getitem__, own.tolist())))
            events.append(part.events)
            rows.append(own[part.rows])
            rejections += [replace(bad, index=int(own[bad.index])) for bad in part.rejections]
        order = np.argsort(np.concatenate(rows))
        rejections.sort(key=lambda rejection: rejection.index)
        return Decoded(Events.join(events)[order], np.concatenate(rows)[order], rejections)

    def _judge(self, records: Sequence[Message], rejections: list[Rejection]) -> None:
        trusted = self.guard.trusted
        cases = {topic: case for topic, case in self._cases.items() if case not in trusted}
        if not cases or cases.keys().isdisjoint(topics := _each("topic", records)):
            return
        rejected = {rejection.index: rejection for rejection in rejections}
        for index, topic in enumerate(topics):
            if topic in cases and cases[topic] not in trusted:
                self.guard.observe(cases[topic], topic, rejected.get(index))


class _Reader:
    """Gathers the cells of records that share a mapping, from wherever it says they are."""

    def __init__(self, fields: Fields, config: Config, registry: Registry) -> None:
        self.fields, self.registry, self.nesting = fields, registry, config.limits.nesting
        self.layout = Layout.of(fields, config.model.network)
        places = self.layout.places.items()
        paths = {
            "value": {role: at for role, at in places if not at.startswith("$")},
            "key": {role: at.partition(".")[2] for role, at in places if at.startswith("$key.")},
        }
        self.documents = {
            part: ValueReader(replace(self.layout, places=own), config.limits, registry)
            for part, own in paths.items()
            if own
        }

    def cells(self, records: Sequence[Message]) -> Cells:
        cells = Cells(len(records), {})
        for part, reader in self.documents.items():
            found = reader.read(_each(part, records))
            cells.columns |= found.columns
            cells.rejections = found.rejections | cells.rejections
        for role, place in self.layout.places.items():
            if place == "$key":
                cells.columns[role] = self._keys(_each("key", records), cells)
            elif place == "$topic":
                cells.columns[role] = column(_each("topic", records))
            elif place == "$timestamp":
                cells.instants = _timestamps(records)
        return cells

    def _keys(self, keys: list[Any], cells: Cells) -> Texts:
        try:
            texts = b"\0".join(keys).decode().split("\0")
            if len(texts) == len(keys):
                return column(texts)
        except (TypeError, UnicodeDecodeError):
            pass
        texts = [""] * len(keys)
        for row, key in enumerate(keys):
            try:
                texts[row] = self._key(key or b"")
            except Unreadable as fault:
                cells.rejections.setdefault(row, fault.at(row))
        return column(texts)

    def _key(self, key: bytes) -> str:
        framed = is_framed(key) and self.registry.client is not None
        text = as_text(self.registry.unframe(key, self.nesting) if framed else key)
        if text is None or text.startswith("\0"):
            raise Unreadable("bad_field", "the key is not text; for a field of it, write $key.name")
        return text


def _each(part: str, records: Sequence[Message]) -> list[Any]:
    """`record.part()` for every record, with no Python step between them."""
    return list(map(getattr(type(records[0]), part), records)) if records else []


def _timestamps(records: Sequence[Message]) -> Ints:
    stamps = map(itemgetter(1), _each("timestamp", records))
    milliseconds = np.fromiter(stamps, np.int64, len(records))
    return np.where(milliseconds < 0, NO_TIME, milliseconds.clip(0, LATEST // 1000) * 1000)


def _case(topic: str, config: Config) -> str:
    """A topic, with the settings that could make all its records unreadable."""
    settings = config.input
    places = Layout.of(settings.fields_of(topic), config.model.network).places
    reading = (settings.time_unit, settings.date_order, bool(settings.schema_registry))
    return msgspec.json.encode((topic, places, reading)).decode()
