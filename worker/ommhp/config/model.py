"""Settings for windows and the model."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from ommhp.config.section import Auto, Count, Duration, DurationOrZero, Fraction, Never, Section

OTHER = "other"
"""The type that stands for every type that has no place of its own in the model."""


def seconds(duration: float | Never) -> float:
    return math.inf if duration == "never" else duration


def seconds_or(duration: float | Never | Auto, auto: float) -> float:
    return auto if duration == "auto" else seconds(duration)


class WindowConfig(Section, frozen=True):
    delta: Annotated[
        Duration, Meta(description="δ, the length of a window: how often the model updates.")
    ] = 60.0
    grace: Annotated[
        DurationOrZero, Meta(description="How long past its end a window waits for stragglers.")
    ] = 10.0
    idle_timeout: Annotated[
        Duration,
        Meta(description="A partition that is caught up and this long quiet is not waited for."),
    ] = 30.0
    max_jump: Annotated[
        Duration | Auto,
        Meta(description="A lone event this far ahead is rejected. `auto`: 30 days or 10 windows."),
    ] = "auto"


class ModelConfig(Section, frozen=True):
    clusters: Annotated[
        Annotated[int, Meta(ge=1, le=256)] | Auto,
        Meta(description="The number of clusters, which then stays fixed."),
    ] = "auto"
    max_clusters: Annotated[
        int, Meta(ge=1, le=256, description="The most clusters that `clusters: auto` makes.")
    ] = 12
    types: Annotated[
        tuple[str, ...] | Auto,
        Meta(description="The event types. Others count as `other` if listed, else are rejected."),
    ] = "auto"
    max_types: Annotated[
        int,
        Meta(ge=2, le=256, description="The most types that `types: auto` keeps, with `other`."),
    ] = 32
    timescales: Annotated[
        tuple[Duration, ...] | Auto,
        Meta(description="How long an event's influence lasts. `auto` chooses 3 to 5."),
    ] = "auto"
    half_life: Annotated[
        Duration | Auto | Never, Meta(description="How fast the parameters forget.")
    ] = "auto"
    switch_time: Annotated[
        Duration | Auto | Never,
        Meta(description="How fast beliefs forget: the expected time between an actor's moves."),
    ] = "auto"
    actor_ttl: Annotated[
        Duration | Never, Meta(description="The silence after which an actor is dropped.")
    ] = 90 * 86400.0
    seasonality: Annotated[
        Literal["none", "daily", "weekly"],
        Meta(description="The period over which activity follows a learned profile."),
    ] = "none"
    warmup_events: Annotated[
        Count, Meta(description="The fewest events to fit in batch before learning online.")
    ] = 20_000
    confidence: Annotated[
        float, Meta(gt=0.5, lt=1, description="The belief at which an assignment is published.")
    ] = 0.98
    min_drift: Annotated[
        Fraction, Meta(description="The smallest relative change that is reported as drift.")
    ] = 0.15
    estimator: Annotated[
        Literal["newton", "em", "gradient", "decay"],
        Meta(
            description="How parameters are updated. `decay` also learns each excitation's decay."
        ),
    ] = "newton"
    likelihood: Annotated[
        Literal["exact", "binned"],
        Meta(description="`binned` ignores times within a window, for sources that give counts."),
    ] = "exact"
    network: Annotated[
        bool, Meta(description="Whether events run from an actor to `input.fields.target`.")
    ] = False
    directed: Annotated[
        bool, Meta(description="In a network, whether a pair's two directions are kept apart.")
    ] = True

    @property
    def cluster_range(self) -> tuple[int, int]:
        return (1, self.max_clusters) if self.clusters == "auto" else (self.clusters, self.clusters)
