"""Generates schemas/, and the tables in docs/ that stand between `<!-- table: NAME -->` marks."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tools.reference import config, messages, metrics

ROOT = Path(__file__).parents[2]
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def generated() -> Iterator[tuple[Path, str]]:
    """Each file, with what it should hold."""
    for name, schema in {"config": config.schema(), **messages.schemas()}.items():
        text = json.dumps(DIALECT | schema, indent=2, ensure_ascii=False)
        yield ROOT / "schemas" / f"{name}.schema.json", text + "\n"
    pages = {"config": config.tables(), "messages": messages.tables(), "metrics": metrics.tables()}
    for name, tables in pages.items():
        page = ROOT / "docs" / f"{name}.md"
        yield page, fill(page.read_text(encoding="utf-8"), tables)


def fill(page: str, tables: dict[str, list[tuple[str, ...]]]) -> str:
    if unplaced := tables.keys() - {name for _, name, _ in _TABLE.findall(page)}:
        raise LookupError(f"docs/ has no `<!-- table: NAME -->` mark for {', '.join(unplaced)}")
    return _TABLE.sub(lambda mark: mark[1] + _markdown(tables[mark[2]]) + mark[3], page)


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    head, *body = rows
    cells = [
        [cell.replace("|", r"\|") for cell in row] for row in (head, ["---"] * len(head), *body)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)
