"""What every kind of file looks like to the rest of the reader."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import Cells, Layout
from ommhp.inputs.fields.documents import listing
from ommhp.model.arrays import Ints


class RowBatch(NamedTuple):
    cells: Cells
    lines: Ints
    """The line on which each row starts, from 1; in Parquet, the row's number."""


class Table(Protocol):
    def names(self) -> list[str]:
        """The columns, or the fields of the first few records."""

    def batches(self, layout: Layout) -> Iterator[RowBatch]:
        """Every row that is not blank, in the file's order."""

    def excerpts(self, lines: Collection[int]) -> dict[int, str]:
        """The text of the rows that start on `lines`."""


def plain_name(name: str) -> str:
    """`User ID`, `user_id` and `user.id` name the same column."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name.strip()


def find_columns(names: Sequence[str], layout: Layout) -> dict[str, int]:
    """The column of each role. An optional role that has none is left out."""
    columns = {}
    for role, place in layout.places.items():
        exact = [number for number, name in enumerate(names) if name == place]
        alike = [n for n, name in enumerate(names) if plain_name(name) == plain_name(place)]
        if len(exact or alike) > 1:
            raise UsageError(f"more than one column is called {place!r}; rename all but one")
        if alike:
            columns[role] = (exact or alike)[0]
        elif role not in layout.optional:
            problem = layout.missing(role, listing(filter(None, names)))
            raise UsageError(f"{problem}. `ommhp init` on this file suggests a config.")
    return columns
