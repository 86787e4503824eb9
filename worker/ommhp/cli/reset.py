"""`ommhp reset`"""

import threading
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.errors import UsageError


def command(
    config: OptionalConfig = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME",
            help="Read from this Kafka timestamp on, such as 2025-03-01T12:00Z. "
            "By default, from the beginning.",
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do it, rather than describe it.")] = False,
    keep_output: Annotated[
        bool,
        typer.Option(
            "--keep-output", help="Leave the output topic alone. Cluster ids then start again."
        ),
    ] = False,
) -> None:
    """Delete what a pipeline has learned, so that it starts again."""
    from ommhp.config.reading.file import load_config
    from ommhp.kafka.client.clients import connect
    from ommhp.kafka.following import follow_output
    from ommhp.kafka.recovery.reset import carry_out, plan_reset

    settings = load_config(config)
    moment = None if start is None else _moment(start, settings.input.timezone)
    admin = connect(settings)
    plan = plan_reset(settings, admin, moment)
    print(f"Resetting {settings.name} will")
    for kind, names in (("topic", plan.topics), ("checkpoint", plan.files)):
        for name in names:
            print(f"  delete the {kind} {name}")
    inputs = ", ".join(settings.input.topics)
    print(f"  read {inputs} from {moment or 'the beginning'}: about {plan.records:,} records")
    if keep_output:
        print(f"  keep {settings.output.topic} as it is")
        print("Cluster ids start again, so subscribers should drop what they have stored.")
    else:
        print(f"  drop every actor and retire every cluster on {settings.output.topic}")
        print("New clusters get new ids. The other topics stay as they are.")
    if yes:
        output = follow_output(settings, threading.Event(), wait=False)
        carry_out(settings, admin, plan, None if keep_output else output)
    print("Done." if yes else "Nothing was changed. Stop the workers, then add --yes.")


def _moment(text: str, zone: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(
            f"--from is {text!r}: write a date or a time, as in 2025-03-01 or 2025-03-01T12:00Z"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))
