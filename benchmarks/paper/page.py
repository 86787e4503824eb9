"""Puts measured tables and plots into docs/."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness import print_table
from tools.reference import ROOT, fill

Table = list[tuple[str, ...]]
"""The header, then the rows."""


def publish(page: str, **tables: Table) -> None:
    """Print each table, and write it between its marks in the page."""
    path = ROOT / "docs" / f"{page}.md"
    text = path.read_text(encoding="utf-8")
    for name, table in tables.items():
        print_table(name, table[0], table[1:])
        start = text.index(f"<!-- table: {name} -->")
        end = text.index("<!-- end -->", start) + len("<!-- end -->")
        text = text[:start] + fill(text[start:end], {name: table}) + text[end:]
    path.write_text(text, encoding="utf-8")


@contextmanager
def plot(name: str, titles: list[str], share: bool = True) -> Iterator[list[Axes]]:
    """A row of panels, which is saved with one legend beside it."""
    figure = Figure(figsize=(3.2 * len(titles) + 1.8, 3), layout="constrained")
    panels = list(figure.subplots(1, len(titles), sharey=share, squeeze=False)[0])
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, fontsize=10)
        panel.spines[["top", "right"]].set_visible(False)
    yield panels
    handles, labels = panels[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9)
    figure.savefig(ROOT / "docs" / "images" / f"paper-{name}.png", dpi=80)


def data_folder(*files: str) -> Callable[[str], Path]:
    """An argument's type: a folder that holds the `files`."""

    def checked(name: str) -> Path:
        if missing := [file for file in files if not (Path(name) / file).is_file()]:
            raise argparse.ArgumentTypeError(f"{name} has no {' or '.join(missing)}")
        return Path(name)

    return checked
