"""What the commands that read a file of events share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

EventsPath = Annotated[
    Path,
    typer.Argument(
        metavar="EVENTS",
        help="A CSV, TSV, JSON Lines or Parquet file, gzipped or not; - for stdin.",
    ),
]
OptionalConfig = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The config file. Without one, the defaults.")
]


def tell(notes: list[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr)


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A function to tell how much is done. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
