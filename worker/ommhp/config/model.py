"""Settings for windows and the model."""

from typing import Annotated, Literal

from msgspec import Meta

from ommhp.config.section import Auto, Count, Duration, DurationOrZero, Fraction, Never, Section

OTHER = "other"
"""The type that stands for every type that has no place of its own in the model."""


class WindowConfig(Section, frozen=True):
    delta: Duration = 60.0
    grace: DurationOrZero = 10.0
    idle_timeout: Duration = 30.0
    max_jump: Duration | Auto = "auto"


class ModelConfig(Section, frozen=True):
    clusters: Count | Auto = "auto"
    max_clusters: Count = 12
    types: tuple[str, ...] | Auto = "auto"
    max_types: Annotated[int, Meta(ge=2, le=256)] = 32
    timescales: tuple[Duration, ...] | Auto = "auto"
    half_life: Duration | Auto | Never = "auto"
    switch_time: Duration | Auto | Never = "auto"
    actor_ttl: Duration | Never = 90 * 86400.0
    seasonality: Literal["none", "daily", "weekly"] = "none"
    warmup_events: Count = 20_000
    confidence: Annotated[float, Meta(gt=0.5, lt=1)] = 0.95
    min_drift: Fraction = 0.15
    network: bool = False
    directed: bool = True
