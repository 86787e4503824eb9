"""What every source is first reduced to: a column of text for each part of an event."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.config.input import Fields
from ommhp.engine.columns.texts import LENGTH_BITS, MAX_BYTES, Texts
from ommhp.inputs.rejections import Rejection
from ommhp.model.arrays import Ints

ONLY_TYPE = "event"
"""The type of events that name none."""


class Layout(Struct, frozen=True):
    """The place that each role is read from. The roles are the keys of `input.fields`."""

    places: dict[str, str]
    optional: tuple[str, ...] = ()
    lenient: bool = False
    """Whether a value that is absent or is not text leaves its cell empty, and its row standing."""

    @classmethod
    def of(cls, fields: Fields, network: bool) -> Self:
        places = {"actor": fields.actor, "type": fields.type, "time": fields.time}
        places |= {"target": fields.target if network else None, "count": fields.count}
        # Many networks have one kind of tie. A type field that the user named is still required.
        untyped = network and fields.type == Fields().type
        return cls(
            {role: place for role, place in places.items() if place}, ("type",) if untyped else ()
        )

    def in_a_file(self) -> Self:
        """A file has no keys, topics or timestamps: a column named after the role stands in."""
        places = {role: role if at.startswith("$") else at for role, at in self.places.items()}
        return replace(self, places=places)

    def missing(self, role: str, seen: str) -> str:
        otherwise = ", or to null if there is only one type" if role == "type" else ""
        return (
            f"there is no field {self.places[role]!r}, only {seen}; "
            f"set input.fields.{role} to the one that holds the {role}{otherwise}"
        )


class Cells(Struct):
    """A batch of rows. An empty cell is a missing value."""

    size: int
    columns: dict[str, Texts]
    rejections: dict[int, Rejection] = {}
    """The rows that are already known to be bad."""
    instants: Ints | None = None
    """In place of a column of times, where the source has real timestamps."""

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> Self:
        """The rows of one or more batches that have the same columns, in order."""
        rejections, size = {}, 0
        for part in parts:
            for row, rejection in part.rejections.items():
                rejections[size + row] = replace(rejection, index=size + row)
            size += part.size
        columns = {role: Texts.join([p.columns[role] for p in parts]) for role in parts[0].columns}
        instants = [part.instants for part in parts if part.instants is not None]
        return cls(size, columns, rejections, np.concatenate(instants) if instants else None)


def column(strings: Sequence[str]) -> Texts:
    """A string too long for a column is swapped for one that is still too long for any limit."""
    try:
        return Texts.of(strings)
    except OverflowError:
        return Texts.of([s if len(s.encode()) <= MAX_BYTES else "?" * MAX_BYTES for s in strings])


def constant(text: str, size: int) -> Texts:
    return Texts.of([text])[np.zeros(size, np.int64)]


def patched(texts: Texts, rows: Ints, replacements: Texts) -> Texts:
    order = np.arange(len(texts))
    order[rows] = len(texts) + np.arange(len(rows))
    return Texts.join([texts, replacements])[order]


def text_at(texts: Texts, row: int) -> str:
    start, length = divmod(int(texts.spans[row]), 1 << LENGTH_BITS)
    return texts.data[start : start + length].tobytes().decode()
