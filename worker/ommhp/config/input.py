"""Settings for reading events."""

from typing import Annotated, Literal

from msgspec import Meta

from ommhp.config.section import Count, Section


class Fields(Section, frozen=True):
    """Where a record holds each part of an event: a dotted path, $key, $topic or $timestamp."""

    actor: str = "actor"
    type: str = "type"
    time: str = "time"
    target: str = "target"
    count: str | None = None


class InputConfig(Section, frozen=True):
    topics: tuple[str, ...] = ("events",)
    fields: Fields = Fields()
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"
    timezone: str = "UTC"


class Limits(Section, frozen=True):
    record_bytes: Count = 1_000_000
    nesting: Count = 64
    id_bytes: Annotated[int, Meta(ge=1, le=65_535)] = 1024
    actors: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 100_000_000
    buffered_events: Count = 2_000_000
