"""`ommhp save`"""

from pathlib import Path
from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    config: OptionalConfig = None,
) -> None:
    """Save a pipeline's state in a file. Its workers may be running."""
    from ommhp.config.reading.file import load_config
    from ommhp.kafka.client.clients import connect
    from ommhp.kafka.recovery.saving import committed_pipeline
    from ommhp.outputs.sentences import counted
    from ommhp.state.storage.saved import SavedState, check_writable, write_saved

    settings = load_config(config)
    check_writable(file)
    pipeline = committed_pipeline(settings, connect(settings))
    write_saved(file, SavedState.of(pipeline, settings))
    status = pipeline.status()
    print(
        f"Saved {settings.name} in {file}: {counted(status.actors, 'actor')}, after "
        f"{counted(status.applied, 'event')}. It holds their ids, so only you may read it."
    )
