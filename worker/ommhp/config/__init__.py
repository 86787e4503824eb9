"""Every setting, with its default."""

import re
from typing import Annotated

from msgspec import Meta, field

from ommhp.config.input import InputConfig, Limits
from ommhp.config.model import ModelConfig, WindowConfig
from ommhp.config.section import Section
from ommhp.config.worker import CheckpointConfig, MetricsConfig, OutputConfig


class Config(Section, frozen=True):
    name: Annotated[
        str,
        Meta(description="The consumer group, and the prefix of internal topics and transactions."),
    ] = "ommhp"
    kafka: Annotated[
        dict[str, str], Meta(description="librdkafka properties, passed to every Kafka client.")
    ] = field(default_factory=lambda: {"bootstrap.servers": "localhost:9092"})
    input: InputConfig = InputConfig()
    window: WindowConfig = WindowConfig()
    model: ModelConfig = ModelConfig()
    output: OutputConfig = OutputConfig()
    checkpoint: CheckpointConfig = CheckpointConfig()
    scale_out: Annotated[
        bool,
        Meta(description="Whether workers share the partitions, or one works and others stand by."),
    ] = False
    metrics: MetricsConfig = MetricsConfig()
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,199}", self.name, re.ASCII):
            raise ValueError(
                f"name is {self.name!r}, but it becomes part of topic names: use up to 200 "
                "letters, digits, dots, dashes and underscores, with no dot or dash first"
            )
