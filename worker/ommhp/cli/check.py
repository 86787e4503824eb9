"""`ommhp check`"""

import typer

from ommhp.cli._files import OptionalConfig


def command(config: OptionalConfig = None) -> None:
    """Test the config, the state folder, Kafka and a sample of its records. Changes nothing."""
    from ommhp.checkup.checks import findings
    from ommhp.config.reading.file import load_config

    status = 0
    for finding in findings(load_config(config)):
        print(finding, flush=True)
        status = max(status, finding.exit_status)
    print("Fix what failed, then check again." if status else "Ready for `ommhp run`.")
    raise typer.Exit(status)
