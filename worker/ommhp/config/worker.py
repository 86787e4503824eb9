"""Settings for what the worker writes and serves."""

from ommhp.config.section import Section


class OutputConfig(Section, frozen=True):
    topic: str = "ommhp.clusters"
    dead_letter_topic: str = "ommhp.dead-letters"


class CheckpointConfig(Section, frozen=True):
    dir: str = "state"


class MetricsConfig(Section, frozen=True):
    listen: str = "127.0.0.1:9464"
