import signal
import threading
from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig


def command(
    config: OptionalConfig = None,
    history: Annotated[
        bool, typer.Option(help="Start with the messages that are already there.")
    ] = True,
    follow: Annotated[bool, typer.Option(help="Wait for new messages until interrupted.")] = True,
) -> None:
    """Follow the output topic in plain sentences."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())

    from ommhp.config.reading.file import load_config
    from ommhp.kafka.following import follow_output

    for records in follow_output(load_config(config), stop, history=history, wait=follow):
        if records:
            print("\n".join(_line(record.value()) for record in records), flush=True)


def _line(value: bytes | None) -> str:
    from ommhp.outputs.messages import decode_message
    from ommhp.outputs.sentences import describe_message, inert

    try:
        message = decode_message(value or b"")
        return f"{inert(message.time)}  {describe_message(message)}"
    except ValueError:
        return f"Not a message of this version: {inert((value or b'').decode(errors='replace'))}"
