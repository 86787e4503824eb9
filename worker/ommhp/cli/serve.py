"""`ommhp serve`"""

from ommhp.cli._files import OptionalConfig
from ommhp.cli._signals import stop_on_signals


def command(config: OptionalConfig = None) -> None:
    """Answer look-ups of actors and clusters over HTTP. It keeps a copy of the topics on disk."""
    stop = stop_on_signals()

    from ommhp.config.reading.file import load_config
    from ommhp.serve.server import run_server
    from ommhp.telemetry.logs import configure_logs

    settings = load_config(config)
    configure_logs(settings)
    run_server(settings, stop)
