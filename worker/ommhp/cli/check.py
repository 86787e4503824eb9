"""`ommhp check`"""

from typing import Annotated

import typer

from ommhp.cli._files import OptionalConfig
from ommhp.cli._lightgbm import require_lightgbm


def command(
    config: OptionalConfig = None,
    create_topics: Annotated[
        bool,
        typer.Option(
            "--create-topics",
            help="Create the worker's missing topics, so that its rights on them can be checked.",
        ),
    ] = False,
) -> None:
    """Say whether a worker could start, and what to fix.

    It tests the config, the state folder, Kafka, the rights and some records.
    """
    from ommhp.checkup.checks import findings
    from ommhp.config.reading.file import load_config

    settings = load_config(config)
    if settings.profiles.horizon:
        require_lightgbm()
    status, unknown = 0, False
    for finding in findings(settings, create_topics):
        print(finding, flush=True)
        status, unknown = max(status, finding.exit_status), unknown or finding.verdict == "unknown"
    if status:
        print("Fix what failed, then check again.")
    elif unknown:
        print("Nothing failed, but not everything could be checked.")
    else:
        print("Ready for `ommhp run`.")
    raise typer.Exit(status)
