"""The folder that a replay writes."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path

import msgspec
from msgspec import Struct

from ommhp.config import Config
from ommhp.engine.messages import Message
from ommhp.engine.replay import Replay
from ommhp.engine.views import ModelView, Status
from ommhp.errors import OmmhpError, UsageError
from ommhp.inputs.files.read import EventFile, RejectedRow
from ommhp.outputs.diagnostics import Diagnostics
from ommhp.outputs.messages import encode_message

FILES = (
    "messages.jsonl",
    "assignments.csv",
    "model.json",
    "summary.json",
    "rejected.jsonl",
    "diagnostics.json",
)

_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]+)?")
_EXCERPT = 2000


class ReplaySummary(Struct):
    """The content of `summary.json`."""

    read: int
    applied: int
    rejected: dict[str, int]
    windows: int
    log_likelihood_per_event: float | None


class ReplayResult(Struct):
    summary: ReplaySummary
    status: Status
    model: ModelView
    rejected: list[RejectedRow]


def replay_to_folder(
    file: EventFile, config: Config, folder: Path, progress: Callable[[int], None] = lambda _: None
) -> ReplayResult:
    """Replay a file and write every result. `progress` is told how many events have been fed."""
    _prepare(folder)
    try:
        return _replay(file, Replay(config), folder, progress)
    except OSError as error:
        raise OmmhpError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from None


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _prepare(folder: Path) -> None:
    """Clear an earlier replay's results, so that a failure cannot leave a mix of two."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
        (folder / FILES[0]).touch()
    except OSError as error:
        raise UsageError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from None


def _replay(
    file: EventFile, replay: Replay, folder: Path, progress: Callable[[int], None]
) -> ReplayResult:
    diagnostics = Diagnostics()
    with (folder / "messages.jsonl").open("wb") as out:
        for window in chain(replay.cut(file.events), replay.cut_the_rest()):
            out.writelines(_lines(replay.engine.apply(window)))
            diagnostics.note(replay.engine, window)
            progress(replay.fed)
        out.writelines(_lines(replay.engine.settle()))
    diagnostics.close(replay.engine)
    refused = [
        RejectedRow(int(file.lines[row]), refusal.reason, refusal.detail)
        for row, refusal in replay.refused.items()
    ]
    rejected = sorted(file.rejected + refused)
    status, model = replay.engine.status(), replay.engine.model()
    summary = ReplaySummary(
        read=len(file.events) + len(file.rejected),
        applied=status.applied,
        rejected=dict(Counter(row.reason for row in rejected)),
        windows=status.windows,
        log_likelihood_per_event=status.log_likelihood_per_event,
    )
    _write_assignments(folder / "assignments.csv", replay.engine.assignments())
    _write_rejected(folder / "rejected.jsonl", rejected, file)
    _write_json(folder / "model.json", model)
    (folder / "diagnostics.json").write_bytes(msgspec.json.encode(diagnostics) + b"\n")
    _write_json(folder / "summary.json", summary)
    return ReplayResult(summary, status, model, rejected)


def _lines(messages: list[Message]) -> Iterable[bytes]:
    return (encode_message(message) + b"\n" for message in messages)


def _write_assignments(path: Path, assignments: Iterable[tuple[str, int, float]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        quoting = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(("actor", "cluster", "probability"))
        for actor, cluster, probability in assignments:
            # Some spreadsheets also end a cell at these, where a formula could then start.
            careful = re.search(r"[;\t\r]", actor)
            row = (spreadsheet_text(actor), cluster, round(probability, 6))
            (quoting if careful else writer).writerow(row)


def _write_rejected(path: Path, rejected: list[RejectedRow], file: EventFile) -> None:
    excerpts = file.table.excerpts({row.line for row in rejected})
    with path.open("wb") as out:
        for row in rejected:
            text = excerpts[row.line][:_EXCERPT] if row.line in excerpts else None
            out.write(msgspec.json.encode(msgspec.structs.asdict(row) | {"row": text}) + b"\n")


def _write_json(path: Path, value: Struct) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(value)) + b"\n")
