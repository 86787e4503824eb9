import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ommhp.cli._files import EVENTS_HELP, progress_bar, tell
from ommhp.errors import UsageError, writing

if TYPE_CHECKING:
    from ommhp.config import Config
    from ommhp.config.input import Places
    from ommhp.inputs.inference.survey import Survey
    from ommhp.outputs.config_template import Connection

Field = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD", help="The field that holds it; given again, one to try next."),
]
_SAMPLE_RECORDS, _SAMPLE_SECONDS = 100_000, 30.0


def command(
    events: Annotated[list[Path] | None, typer.Argument(metavar="EVENTS", help=EVENTS_HELP)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write, in place of stdout.")
    ] = None,
    actor: Field = None,
    type: Field = None,
    time: Field = None,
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
) -> None:
    """Write a commented config that suits some files of events, or a topic."""
    from ommhp.inputs.inference.survey import survey_files
    from ommhp.outputs.config_template import write_config

    if not events and topic is None and config is None:
        raise UsageError("give a file of events, or --topic NAME")
    if events and topic:
        raise UsageError("give files of events or --topic, not both")
    given = {"actor": actor, "type": type, "time": time}
    named: dict[str, Places] = {
        role: own[0] if len(own) == 1 else tuple(own) for role, own in given.items() if own
    }
    base, connection = _starting_point(config, topic, bootstrap_servers)
    with progress_bar("Reading", 1) as progress:
        survey = survey_files(events, named, base, progress) if events else _sample(base, named)
    tell(survey.notes)
    text = write_config(survey, connection)
    if out is None:
        typer.echo(text.encode(), nl=False)  # UTF-8, whatever the locale
        return
    with writing(str(out)), out.open("x", encoding="utf-8") as file:
        file.write(text)
    then = ["replay", *map(str, events)] if events else ["check"]
    words = shlex.join(["ommhp", *then, "--config", str(out)])
    print(f"Wrote {out}. Check its fields, then run: {words}")


def _starting_point(
    path: Path | None, topic: str | None, servers: str | None
) -> tuple["Config", "Connection"]:
    """The settings to read with, and those to write out, in which no variable is expanded."""
    import yaml
    from msgspec.structs import replace

    from ommhp.config.reading.file import load_config
    from ommhp.outputs.config_template import Connection

    config = load_config(path)
    written = (yaml.load(path.read_bytes(), yaml.BaseLoader) if path else None) or {}
    kafka, decoding = dict(written.get("kafka") or {}), written.get("input") or {}
    kafka |= {"bootstrap.servers": servers} if servers else {}
    if servers := servers or (None if kafka else os.environ.get("KAFKA_BOOTSTRAP_SERVERS")):
        config = replace(config, kafka=config.kafka | {"bootstrap.servers": servers})
    if topic:
        config = replace(config, input=replace(config.input, topics=(topic,)))
    kept = ("schema_registry", "protobuf", "encoding", "time_unit")
    limits = written.get("limits") or {}
    return config, Connection(kafka, {k: decoding[k] for k in kept if k in decoding}, limits)


def _sample(config: "Config", named: dict[str, "Places"]) -> "Survey":
    from ommhp.inputs.files.dumps import RecordTable
    from ommhp.inputs.inference.survey import survey_tables
    from ommhp.kafka.following import sample_topic

    topic = config.input.topics[0]
    if not (records := sample_topic(config, topic, _SAMPLE_RECORDS, _SAMPLE_SECONDS)):
        raise UsageError(f"the topic {topic} has no records to look at; send some")
    return survey_tables({Path(topic): RecordTable(records, config)}, named, config)
