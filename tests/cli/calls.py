"""Commands called in this process, and a file for them to read."""

import csv
import json

from typer.testing import CliRunner

from ommhp.cli import build_app


def ommhp(*words, stdin=None):
    """What a command prints. Its errors are raised."""
    result = CliRunner().invoke(build_app(), list(map(str, words)), stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def table_of(events):
    return list(
        zip(events.actor.to_list(), events.type.to_list(), events.time.tolist(), strict=True)
    )


def write_csv(path, rows, header=("actor", "type", "time")):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def json_lines(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]
