"""`ommhp reset`"""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.errors import UsageError

if TYPE_CHECKING:
    from ommhp.config import Config
    from ommhp.kafka.recovery.reset import Plan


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
        bool, typer.Option("--keep-output", help="Leave the output and profile topics alone.")
    ] = False,
    new_input: Annotated[
        bool, typer.Option("--new-input", help="Start again on other input topics than before.")
    ] = False,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go back to this saved state, and read on.")
    ] = None,
    skip: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="FROM TO", help="With --to, leave out the input of these Kafka timestamps."
        ),
    ] = None,
) -> None:
    """Start a pipeline again, or take it back to a saved state. It deletes what was learned."""
    from ommhp.config.reading.file import load_config
    from ommhp.kafka.client.clients import connect
    from ommhp.kafka.recovery import reset
    from ommhp.state.storage.saved import read_saved

    if to and (start or keep_output):
        raise UsageError("--to goes with neither --from nor --keep-output")
    if skip and not to:
        raise UsageError("--skip needs --to, with a state that was saved before that span")
    settings = load_config(config)
    zone = settings.input.timezone
    moment = None if start is None else _moment("--from", start, zone)
    span = skip and (_moment("--skip", skip[0], zone), _moment("--skip", skip[1], zone))
    if span and span[0] >= span[1]:
        raise UsageError(f"--skip is empty: it leaves out from {span[0]} until before {span[1]}")
    saved, admin = read_saved(to) if to else None, connect(settings)
    plan = reset.plan_reset(settings, admin, moment, keep_output, new_input, saved, span)
    print(f"Resetting {settings.name} will")
    for kind, names in (("topic", plan.topics), ("checkpoint", plan.files)):
        for name in names:
            print(f"  delete the {kind} {name}")
    print(*(_going_back(settings, plan) if to else _starting(settings, plan, moment)), sep="\n")
    if plan.back and reset.holds_part_of_skip(admin, plan.back):
        print("The saved state has already learned from the start of that span, and keeps that.")
    forgetting = None
    if yes:
        forgetting = reset.carry_out(settings, admin, plan)
    elif plan.back:
        forgetting = plan.back.forgetting(settings, reset.published_before(settings, plan))
    end = "Done." if yes else "Nothing was changed. Stop the workers, then add --yes."
    print(*(forgetting.sentences() if forgetting else ()), end, sep="\n")


def _starting(config: "Config", plan: "Plan", start: datetime | None) -> Iterator[str]:
    from ommhp.kafka.setup.rights import lacks

    inputs = ", ".join(config.input.topics)
    yield f"  read {inputs} from {start or 'the beginning'}: about {plan.records:,} records"
    if plan.retiring:
        yield f"  drop every actor and retire every cluster on {config.output.topic}"
    else:
        yield f"  keep {config.output.topic} as it is, so subscribers should drop what they have"
    for topic in plan.profile_topics:
        yield f"  delete every profile on {topic}"
    if config.checkpoint.start_from:
        yield f"  go on from checkpoint.start_from, which is {config.checkpoint.start_from}"
    if plan.lacking:
        yield f"It cannot retire the old clusters: {lacks(plan.lacking)}"
    yield "New clusters get new ids. The other topics stay as they are."


def _going_back(config: "Config", plan: "Plan") -> Iterator[str]:
    assert plan.back is not None
    saved = datetime.fromtimestamp(plan.back.saved.time, UTC)
    yield f"  go back to the state that was saved at {saved:%Y-%m-%d %H:%M:%S} UTC"
    yield f"  read on in {', '.join(config.input.topics)}: about {plan.records:,} records"
    if span := plan.back.skip:
        yield f"  leave out the records from {span[0]} until before {span[1]}"
    for topic in plan.profile_topics:
        yield f"  delete the profiles on {topic} that the state does not have"
    yield f"  have the next worker publish what differs from {config.output.topic}"


def _moment(option: str, text: str, zone: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(
            f"{option} is {text!r}: write a date or a time, as in 2025-03-01 or 2025-03-01T12:00Z"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))
