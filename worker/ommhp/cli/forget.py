"""`ommhp forget`"""

import sys
import time
from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.errors import UsageError

_LONGEST_ID = 65_000


def command(
    actors: Annotated[
        list[str],
        typer.Argument(metavar="ACTOR", help="Their ids, or - to read one a line from stdin."),
    ],
    config: OptionalConfig = None,
    wait: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="How long to wait for the workers to finish."),
    ] = 120,
) -> None:
    """Have the running pipeline erase these actors. Exits with 0 only once that is done."""
    from ommhp.config.reading.file import load_config
    from ommhp.kafka.client.clients import connect
    from ommhp.kafka.erasure.remains import delete_older_checkpoints, expiries
    from ommhp.kafka.erasure.requests import await_erasure, check_pipeline, send_requests

    settings = load_config(config)
    ids = _checked(_lines() if actors == ["-"] else actors)
    admin = connect(settings)
    claims, asked = check_pipeline(settings, admin), time.time()
    offset = send_requests(settings, admin, ids)
    print(f"Asked {settings.name} to forget {len(ids):,} actor(s).", flush=True)
    if not await_erasure(settings, admin, offset, wait):
        print(
            "That is not confirmed yet. The request stays in Kafka, and a worker carries it out "
            "once it has read the input up to now. If one is running, its log says what stops it."
        )
        raise typer.Exit(1)
    delete_older_checkpoints(settings, asked)
    print("They are gone from its state and its internal topics, and have tombstones.")
    print(*expiries(settings, admin, claims, time.time()), sep="\n")
    print("The input still holds their events. docs/erasure.md says when Kafka's disks are clear.")


def _lines() -> list[str]:
    text = sys.stdin.buffer.read().decode("utf-8-sig", errors="surrogateescape")
    return [line for ended in text.split("\n") if (line := ended.removesuffix("\r"))]


def _checked(actors: list[str]) -> list[str]:
    if not actors or not all(actors):
        raise UsageError("name at least one actor, and no empty id")
    for number, actor in enumerate(actors, 1):
        try:
            size = len(actor.encode())
        except UnicodeEncodeError:
            raise UsageError(f"id number {number} is not UTF-8") from None
        if size > _LONGEST_ID:
            raise UsageError(f"id number {number} has {size:,} bytes, more than any actor's can")
    return list(dict.fromkeys(actors))
