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
    delta: Duration = 60.0
    """δ, the length of a window: how often the model updates."""
    grace: DurationOrZero = 10.0
    """How long past its end a window waits for stragglers."""
    allowed_lateness: DurationOrZero = 86400.0
    """Events up to this much later than the grace are still applied, and delay no window."""
    idle_timeout: Duration = 30.0
    """A partition that is caught up and this long quiet is not waited for."""
    max_jump: Duration | Auto = "auto"
    """An event dated this far after its receipt, or alone this far ahead, is rejected.
    `auto`: 30 days, or 10 windows if that is longer."""


class ModelConfig(Section, frozen=True):
    clusters: Annotated[int, Meta(ge=1, le=256)] | Auto = "auto"
    """A number of clusters, which then stays fixed, or `auto` to find it."""
    max_clusters: Annotated[int, Meta(ge=1, le=256)] = 12
    """The most clusters that `clusters: auto` makes."""
    frozen_clusters: bool = False
    """No birth, merge or new border until it is turned off. Actors still move."""
    types: tuple[str, ...] | Auto = "auto"
    """The event types. Others count as `other` if listed, else are rejected."""
    max_types: Annotated[int, Meta(ge=2, le=256)] | Auto = "auto"
    """The most types that `types: auto` keeps, with `other`. `auto`: 128; 32 in a network."""
    timescales: tuple[Duration, ...] | Auto = "auto"
    """How long an event's influence lasts. `auto` chooses 3 to 5, and may add slower ones."""
    half_life: Duration | Auto | Never = "auto"
    """How fast the parameters forget."""
    switch_time: Duration | Auto | Never = "auto"
    """How fast beliefs forget: the expected time between an actor's moves."""
    actor_ttl: Duration | Auto | Never = "auto"
    """The silence after which an actor is dropped. `auto` learns it, and is 90 days or more."""
    seasonality: Literal["none", "daily", "weekly", "auto"] = "auto"
    """The period of a learned profile of activity. `auto` takes one up when the stream shows it."""
    sequence: bool = False
    """Whether rates also depend on the last event's type and the time since it."""
    warmup_events: Count = 20_000
    """The fewest events to fit in batch before learning online."""
    confidence: Annotated[float, Meta(gt=0.5, lt=1)] = 0.98
    """The belief that counts as sure. Within a continuum, an assignment needs less."""
    min_drift: Fraction = 0.15
    """The smallest relative change that is reported as drift."""
    estimator: Literal["newton", "em", "gradient", "decay"] = "newton"
    """How parameters are updated. `decay` also learns each excitation's decay."""
    likelihood: Literal["exact", "binned"] = "exact"
    """`binned` ignores times within a window, for sources that give counts."""
    network: bool = False
    """Whether events run from an actor to `input.fields.target`."""
    directed: bool = True
    """In a network, whether a pair's two directions are kept apart."""

    @property
    def most_types(self) -> int:
        """A network and `decay` keep every weight in play, so their cost grows with the cube."""
        if self.max_types != "auto":
            return self.max_types
        return 32 if self.network or self.estimator == "decay" else 128

    @property
    def cluster_range(self) -> tuple[int, int]:
        return (1, self.max_clusters) if self.clusters == "auto" else (self.clusters, self.clusters)
