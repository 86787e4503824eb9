"""One JSON object a line on standard error, with secrets masked."""

import json
import logging
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import msgspec

from ommhp.config import Config

_SECRET_KEY = re.compile(
    r"password|passphrase|secret|token$|key\.pem|user\.info|(jaas|bearer)\.config"
)
_URL_PASSWORD = re.compile(r"://[^/:@\s]*:([^/\s]+)@")
_RECORD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}

kafka_log = logging.getLogger("librdkafka")
"""Give this to each Kafka client as its `logger`. Its lines arrive when the client is polled."""


def configure_logs(config: Config) -> None:
    """Send all logs and warnings to standard error. A call's `extra` become fields."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter(secrets_of(config)))
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    kafka_log.setLevel(logging.DEBUG)  # the client's own `debug` property decides


def secrets_of(config: Config) -> set[str]:
    return {secret for secret in _secrets(msgspec.to_builtins(config)) if secret}


def _secrets(settings: Mapping[str, Any]) -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str):
            yield from _URL_PASSWORD.findall(value)
            if _SECRET_KEY.search(key):
                yield value
            if key.endswith("user.info"):
                yield value.partition(":")[2]


def mask(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***").replace(repr(secret)[1:-1], "***")
    return text


class JsonFormatter(logging.Formatter):
    def __init__(self, secrets: set[str]) -> None:
        super().__init__()
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        details = {key: value for key, value in vars(record).items() if key not in _RECORD_FIELDS}
        if record.exc_info:
            details["exception"] = self.formatException(record.exc_info)
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._plain(record.getMessage()),
        }
        return json.dumps(head | self._plain({k: v for k, v in details.items() if k not in head}))

    def _plain(self, value: object) -> Any:
        """`value` as strict JSON can hold it, with every text masked."""
        if isinstance(value, Mapping):
            return {str(key): self._plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        if value is None or (isinstance(value, int | float) and math.isfinite(value)):
            return value
        return mask(str(value), self._secrets)
