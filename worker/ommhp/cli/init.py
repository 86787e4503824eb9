import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ommhp.cli._files import EVENTS_HELP, progress_bar, tell
from ommhp.errors import UsageError, writing

if TYPE_CHECKING:
    from ommhp.config import Config
    from ommhp.inputs.inference.roles import Roles
    from ommhp.inputs.inference.survey import Survey

_SAMPLE_RECORDS, _SAMPLE_SECONDS = 100_000, 30.0


def _field(meaning: str) -> Any:
    return typer.Option(metavar="FIELD", help=f"{meaning} Repeat it to name a fallback.")


def command(
    events: Annotated[list[Path] | None, typer.Argument(metavar="EVENTS", help=EVENTS_HELP)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write, in place of stdout.")
    ] = None,
    actor: Annotated[list[str] | None, _field("Who acted.")] = None,
    type: Annotated[list[str] | None, _field("What they did.")] = None,
    time: Annotated[list[str] | None, _field("When they did it.")] = None,
    date: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The date, if --time is a time of day.")
    ] = None,
    amount: Annotated[list[str] | None, _field("What it was worth.")] = None,
    quantity: Annotated[
        str | None, typer.Option(metavar="FIELD", help="How many, if --amount is a unit's price.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Sample this topic, in place of files.")
    ] = None,
    bootstrap_servers: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the topic is.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A config with credentials, a registry or the like."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as input.encoding=gbk."),
    ] = None,
) -> None:
    """Write a config that suits your files of events, or a topic."""
    from msgspec import to_builtins

    from ommhp.inputs.inference.survey import survey_files
    from ommhp.outputs.config_template import write_config

    if not events and topic is None and config is None:
        raise UsageError("give a file of events, or --topic NAME")
    if events and topic:
        raise UsageError("give files of events or --topic, not both")
    if date and not time:
        raise UsageError("--date needs --time, the field with the time of day")
    if quantity and not amount:
        raise UsageError("--quantity needs --amount, the field with the price of one unit")
    flags = {"actor": actor, "type": type, "time": time, "amount": amount}
    base, given = _starting_point(config, settings or [], topic, bootstrap_servers)
    given.setdefault("name", _name_after(events[0].name if events else base.input.topics[0]))
    fields, places = (given.get("input") or {}).get("fields") or {}, base.input.fields.places(True)
    named = {role: _one_or_several(places.get(role)) for role in fields}
    named |= {role: _one_or_several(own) for role, own in flags.items() if own}
    if quantity:
        named["quantity"] = quantity
    if date or ("date" in places and not time):
        named["date"] = date or places["date"][0]

    def look(named: "Roles") -> "Survey":
        with progress_bar("Reading", 1) as progress, _naming_the_flag():
            return survey_files(events, named, base, progress) if events else _sample(base, named)

    survey = _asking(look, named, may_ask=sys.stdin.isatty() and Path("-") not in (events or []))
    tell([*survey.reasons, *survey.notes])
    chosen = to_builtins(survey.settings.fields)
    roles = (*flags, "quantity", "order")
    fields |= {role: chosen[role] for role in roles if chosen[role] or role == "type"}
    text = write_config(survey, given)
    if out is None:
        typer.echo(text.encode(), nl=False)  # UTF-8, whatever the locale
        return
    with writing(str(out)), open(out, "x", encoding="utf-8", opener=_private) as file:
        file.write(text)
    then = ["replay", *map(str, events)] if events else ["check"]
    words = shlex.join(["ommhp", *then, "--config", str(out)])
    print(f"Wrote {out}. Check its fields, then run: {words}")


def _one_or_several(places: Sequence[str] | None) -> str | tuple[str, ...] | None:
    return None if not places else places[0] if len(places) == 1 else tuple(places)


def _asking(look: Callable[["Roles"], "Survey"], named: "Roles", may_ask: bool) -> "Survey":
    """Run `look`. While a role is undecided, ask the user for its field and run it again."""
    from ommhp.inputs.inference.roles import Undecided
    from ommhp.inputs.rejections import quoted

    while True:
        try:
            return look(named)
        except Undecided as question:
            if not may_ask:
                raise
            choices = {str(number): own for number, own in enumerate(question.candidates, 1)}
            tell([f"{question.problem}.", *(f"  {n}: {quoted(own)}" for n, own in choices.items())])
            answer = typer.prompt(f"Which is the {question.role}? Its number or its name", err=True)
            named = named | {question.role: choices.get(answer, answer)}


@contextmanager
def _naming_the_flag() -> Iterator[None]:
    """Add the `--set` flag to an error that asks for a setting, as there is no config yet."""
    try:
        yield
    except UsageError as error:
        if key := re.search(r"set (input\.(?!fields|stop_on)\w+)", str(error)):
            raise UsageError(f"{error}\nWith init, pass --set {key[1]}=VALUE.") from None
        raise


def _private(path: str, flags: int) -> int:
    """An opener that makes a file private to its owner, since a config may hold passwords."""
    return os.open(path, flags, 0o600)


def _name_after(source: str) -> str:
    """A pipeline name made from a file or topic, so that pipelines do not share their state."""
    stem = re.sub(r"(\.(csv|tsv|json|jsonl|ndjson|log|txt|parquet|xlsx|gz|bz2|xz))+$", "", source)
    return "-".join(["ommhp", *re.findall(r"[A-Za-z0-9]+", stem)])[:100]


def _starting_point(
    path: Path | None, settings: list[str], topic: str | None, servers: str | None
) -> tuple["Config", dict[str, Any]]:
    """The settings to read with, and those to write out, in which no variable is expanded."""
    from msgspec.structs import replace

    from ommhp.config.reading.file import load_with_changes

    config, given = load_with_changes(path, settings)
    if servers:
        given["kafka"] = (given.get("kafka") or {}) | {"bootstrap.servers": servers}
    elif not given.get("kafka"):
        servers = os.environ.get("KAFKA_BOOTSTRAP_SERVERS")
    if servers:
        config = replace(config, kafka=config.kafka | {"bootstrap.servers": servers})
    if topic:
        config = replace(config, input=replace(config.input, topics=(topic,)))
        for key in ("topics", "fields_by_topic"):
            (given.get("input") or {}).pop(key, None)
    return config, given


def _sample(config: "Config", named: "Roles") -> "Survey":
    from ommhp.inputs.files.dumps import RecordTable
    from ommhp.inputs.inference.survey import survey_tables
    from ommhp.kafka.following import sample_topic

    topic = config.input.topics[0]
    if not (records := sample_topic(config, topic, _SAMPLE_RECORDS, _SAMPLE_SECONDS)):
        raise UsageError(f"the topic {topic} has no records to look at; send some")
    return survey_tables({Path(topic): RecordTable(records, config)}, named, config)
