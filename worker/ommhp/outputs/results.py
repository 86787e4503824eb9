"""The folder that a replay writes."""

from collections import Counter
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct

from ommhp.config import Config
from ommhp.engine.messages import Message, OutputMessage, Unusual
from ommhp.engine.replay import Replay
from ommhp.engine.views import ModelView, Status
from ommhp.errors import OmmhpError, UsageError
from ommhp.inputs.files.read import EventFile, RejectedRow
from ommhp.outputs.diagnostics import Diagnostics
from ommhp.outputs.messages import encode_message
from ommhp.outputs.tables import write_assignments, write_profiles

FILES = (
    "messages.jsonl",
    "assignments.csv",
    "model.json",
    "summary.json",
    "rejected.jsonl",
    "diagnostics.json",
)
PROFILE_FILES = ("profiles.csv", "unusual.jsonl")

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
        return _replay(file, Replay(config.for_final_profiles()), folder, progress)
    except OSError as error:
        raise OmmhpError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from None


def _prepare(folder: Path) -> None:
    """Clear an earlier replay's results, so that a failure cannot leave a mix of two."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (*FILES, *PROFILE_FILES):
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
    unusual: list[Unusual] = []
    with (folder / "messages.jsonl").open("wb") as out:
        for window in chain(replay.cut(file.events), replay.cut_the_rest()):
            _sort_out(replay.engine.apply(window), out, unusual)
            diagnostics.note(replay.engine, window)
            progress(replay.fed)
        _sort_out(replay.engine.settle(), out, unusual)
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
    write_assignments(folder / "assignments.csv", replay.engine)
    if replay.engine.profile_settings.horizon:
        write_profiles(folder / "profiles.csv", replay.engine)
        (folder / "unusual.jsonl").write_bytes(b"".join(map(_line, unusual)))
    _write_rejected(folder / "rejected.jsonl", rejected, file)
    _write_json(folder / "model.json", model)
    (folder / "diagnostics.json").write_bytes(msgspec.json.encode(diagnostics) + b"\n")
    _write_json(folder / "summary.json", summary)
    return ReplayResult(summary, status, model, rejected)


def _sort_out(messages: list[Message], out: BinaryIO, unusual: list[Unusual]) -> None:
    for message in messages:
        if isinstance(message, OutputMessage):
            out.write(_line(message))
        elif isinstance(message, Unusual):
            unusual.append(message)


def _line(message: Message) -> bytes:
    return encode_message(message) + b"\n"


def _write_rejected(path: Path, rejected: list[RejectedRow], file: EventFile) -> None:
    excerpts = file.table.excerpts({row.line for row in rejected})
    with path.open("wb") as out:
        for row in rejected:
            text = excerpts[row.line][:_EXCERPT] if row.line in excerpts else None
            out.write(msgspec.json.encode(msgspec.structs.asdict(row) | {"row": text}) + b"\n")


def _write_json(path: Path, value: Struct) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(value)) + b"\n")
