"""`ommhp inspect`"""

from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.errors import OmmhpError


def command(
    config: OptionalConfig = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    actor: Annotated[
        str | None, typer.Option(metavar="ID", help="Show this actor's beliefs and next event.")
    ] = None,
) -> None:
    """Show what the newest checkpoint holds."""
    from ommhp.cli import _inspection
    from ommhp.config.reading.file import load_config
    from ommhp.state.overview import find_actor, overview

    settings = load_config(config)
    if actor is None:
        found = overview(settings)
        print(_inspection.overview_json(found) if json else _inspection.overview_text(found))
    elif view := find_actor(settings, actor):
        print(_inspection.as_json(view) if json else _inspection.actor_text(view))
    else:
        raise OmmhpError(
            f"the checkpoints here have no actor {actor!r}. An actor is known once the warm-up "
            "is over and its first window has closed, and until model.actor_ttl has passed."
        )
