"""`ommhp run`"""

import logging

from ommhp.cli._files import OptionalConfig
from ommhp.cli._lightgbm import require_lightgbm
from ommhp.cli._signals import stop_on_signals


def command(config: OptionalConfig = None) -> None:
    """Run the worker. It reads events from Kafka, learns, and publishes what changes."""
    stop = stop_on_signals()

    from ommhp.config.reading.file import load_config
    from ommhp.telemetry.logs import configure_logs

    settings = load_config(config)
    if settings.profiles.horizon:
        require_lightgbm()
    configure_logs(settings)

    from ommhp.checkup.footprint import check_memory
    from ommhp.kafka.worker import run_worker

    for finding in check_memory(settings):
        level = logging.WARNING if finding.verdict == "warning" else logging.INFO
        logging.getLogger(__name__).log(level, "memory: %s", finding.text)
    run_worker(settings, stop)
