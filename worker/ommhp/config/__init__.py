"""Every setting, with its default."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from ommhp.config.input import InputConfig, Limits
from ommhp.config.model import ModelConfig, WindowConfig
from ommhp.config.section import Auto, Count, Duration, DurationOrZero, Fraction, Never, Section
from ommhp.config.worker import CheckpointConfig, MetricsConfig, OutputConfig


class Config(Section, frozen=True):
    name: str = "ommhp"
    kafka: dict[str, str] = field(default_factory=lambda: {"bootstrap.servers": "localhost:9092"})
    input: InputConfig = InputConfig()
    window: WindowConfig = WindowConfig()
    model: ModelConfig = ModelConfig()
    output: OutputConfig = OutputConfig()
    checkpoint: CheckpointConfig = CheckpointConfig()
    scale_out: bool = False
    metrics: MetricsConfig = MetricsConfig()
    limits: Limits = Limits()
