from typing import TYPE_CHECKING, Annotated

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.cli._signals import stop_on_signals
from ommhp.errors import UsageError

if TYPE_CHECKING:
    from confluent_kafka import Message as Record

    from ommhp.outputs.formats import MessageReader


def command(
    config: OptionalConfig = None,
    history: Annotated[
        bool, typer.Option(help="Start with the messages that are already there.")
    ] = True,
    follow: Annotated[bool, typer.Option(help="Wait for new messages until interrupted.")] = True,
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Show every profile too; there are many.")
    ] = False,
) -> None:
    """Follow the output topic and unusual actors, in sentences."""
    stop = stop_on_signals()

    from ommhp.config.reading.file import load_config
    from ommhp.kafka.following import follow_output
    from ommhp.outputs.formats import MessageReader

    settings = load_config(config)
    if profiles and not settings.profiles.horizon:
        raise UsageError("there are no profiles to watch; set profiles.horizon in the config")
    also = [settings.profiles.unusual_topic, *([settings.profiles.topic] if profiles else [])]
    reader = MessageReader(settings)
    for records in follow_output(settings, stop, history=history, wait=follow, also=also):
        if records:
            print("\n".join(_line(reader, record) for record in records), flush=True)


def _line(reader: "MessageReader", record: "Record") -> str:
    from ommhp.outputs.sentences import describe_message, inert

    key, value = record.key(), record.value()
    if value is None:
        return f"The record of {inert((key or b'').decode(errors='replace'))} was deleted."
    try:
        message = reader.read(record)
        return f"{inert(message.time)}  {describe_message(message)}"
    except ValueError:
        return f"Not a message of this version: {inert(value.decode(errors='replace'))}"
