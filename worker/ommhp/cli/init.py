import shlex
from pathlib import Path
from typing import Annotated

import typer

from ommhp.cli._files import EventsPath, progress_bar, tell
from ommhp.errors import UsageError

Field = Annotated[
    str | None, typer.Option(metavar="FIELD", help="The field that holds it, in place of a guess.")
]


def command(
    events: EventsPath,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write, in place of stdout.")
    ] = None,
    actor: Field = None,
    type: Field = None,
    time: Field = None,
) -> None:
    """Write a commented config that suits a file of events."""
    from ommhp.inputs.inference.survey import survey_file
    from ommhp.outputs.config_template import write_config

    named = {"actor": actor, "type": type, "time": time}
    with progress_bar("Reading"):
        survey = survey_file(events, {role: name for role, name in named.items() if name})
    tell(survey.notes)
    if out is None:
        typer.echo(write_config(survey).encode(), nl=False)  # UTF-8, whatever the locale
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(write_config(survey))
    except OSError as error:
        raise UsageError(f"cannot write {out}: {error.strerror}; choose another --out") from None
    replay = shlex.join(["ommhp", "replay", str(events), "--config", str(out)])
    print(f"Wrote {out}. Check its fields, then run: {replay}")
