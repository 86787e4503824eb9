"""Settings for what the worker writes and serves."""

from typing import Annotated

from msgspec import Meta

from ommhp.config.section import Duration, Section


class OutputConfig(Section, frozen=True):
    topic: Annotated[
        str, Meta(description="The topic for assignment, cluster and drift messages.")
    ] = "ommhp.clusters"
    dead_letter_topic: Annotated[
        str, Meta(description="The topic for rejected records, each with its reason.")
    ] = "ommhp.dead-letters"


class CheckpointConfig(Section, frozen=True):
    dir: Annotated[
        str, Meta(description="The folder for checkpoints, which make a restart fast.")
    ] = "state"
    interval: Annotated[
        Duration, Meta(description="The longest that a change waits for a checkpoint.")
    ] = 30.0
    skip_missing_input: Annotated[
        bool,
        Meta(description="Carry on, rather than stop, when unread input has been deleted."),
    ] = False
    allow_retention: Annotated[
        bool,
        Meta(description="Accept internal topics that expire, where none may be kept for ever."),
    ] = False
    resume_from: Annotated[
        tuple[str, ...],
        Meta(description="Checkpoints to go on from if the journal is lost. The error names them."),
    ] = ()


class MetricsConfig(Section, frozen=True):
    listen: Annotated[str, Meta(description="HOST:PORT for /metrics, /healthz and /readyz.")] = (
        "127.0.0.1:9464"
    )
