"""Settings for how the worker logs in, and what it writes and serves."""

from typing import Literal

from msgspec import field

from ommhp.config.section import Duration, Section
from ommhp.config.topics import TopicSection


class TokenConfig(Section, frozen=True):
    callback: str | None = None
    """`aws-msk`, or MODULE:FUNCTION that returns an OAUTHBEARER token and its expiry."""
    arguments: dict[str, str] = field(default_factory=dict)
    """The callback's keyword arguments, such as `region`."""


class OutputConfig(TopicSection, frozen=True):
    topic: str = "auto"
    """The topic for assignment, cluster and drift messages. `auto`: NAME.clusters."""
    dead_letter_topic: str = "auto"
    """The topic for rejected records, each with its reason. `auto`: NAME.dead-letters."""
    tombstones: bool = True
    """Whether a dropped actor's message is followed by a tombstone, so compaction removes it."""
    take_over: tuple[str, ...] = ()
    """Topics to write although another pipeline or program wrote them, which is gone for good."""
    format: Literal["json", "connect-json", "avro", "json-schema"] = "json"
    """How messages are written. `connect-json` has its schema in each record. `avro` and
    `json-schema` have theirs in the registry."""
    schema_registry: dict[str, str] = field(default_factory=dict)
    """The registry's `url` and other properties. By default, `input.schema_registry`."""


class CheckpointConfig(Section, frozen=True):
    dir: str = "state"
    """The folder for checkpoints, which make a restart fast."""
    interval: Duration = 30.0
    """The longest that a change waits for a checkpoint."""
    skip_missing_input: bool = False
    """Carry on, rather than stop, when unread input has been deleted."""
    allow_retention: bool = False
    """Accept internal topics that expire, where none may be kept for ever."""
    resume_from: tuple[str, ...] = ()
    """Checkpoints to go on from if the journal is lost. The error names them."""
    start_from: str | None = None
    """A saved state for a new pipeline to go on from. One that has state ignores it."""


class MetricsConfig(Section, frozen=True):
    listen: str = "127.0.0.1:9464"
    """HOST:PORT for /metrics, /healthz and /readyz."""


class ServeConfig(Section, frozen=True):
    listen: str = "127.0.0.1:9465"
    """HOST:PORT for look-ups. Any host but loopback needs `token`."""
    dir: str = "lookup"
    """The folder for the copy of the topics."""
    token: str | None = None
    """The bearer token that look-ups must send."""
