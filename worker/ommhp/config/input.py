"""Settings for reading events."""

from typing import Annotated, Literal

from msgspec import Meta, field

from ommhp.config.section import Count, Section

Place = Annotated[str, Meta(min_length=1)]
TimeUnit = Literal["auto", "s", "ms", "us", "ns"]
DateOrder = Literal["auto", "dmy", "mdy"]


class Fields(Section, frozen=True):
    """Where a record holds each part of an event: a dotted path, $key, $topic or $timestamp."""

    actor: Annotated[Place, Meta(description="The field that says who acted.")] = "actor"
    type: Annotated[
        Place | None, Meta(description="The field that says what they did; null for one type.")
    ] = "type"
    time: Annotated[Place, Meta(description="The field that says when.")] = "time"
    target: Annotated[
        Place, Meta(description="In a network, the field that says whom the event went to.")
    ] = "target"
    count: Annotated[
        Place | None, Meta(description="A field that says how many events a record stands for.")
    ] = None


class InputConfig(Section, frozen=True):
    topics: Annotated[
        tuple[str, ...], Meta(min_length=1, description="The topics to read events from.")
    ] = ("events",)
    fields: Annotated[
        Fields, Meta(description="Dotted paths into a record, or $key, $topic or $timestamp.")
    ] = Fields()
    fields_by_topic: Annotated[
        dict[str, Fields], Meta(description="For each topic that differs, its changes to `fields`.")
    ] = field(default_factory=dict)
    time_unit: Annotated[
        TimeUnit, Meta(description="The unit of times that are numbers; auto goes by their size.")
    ] = "auto"
    timezone: Annotated[
        str, Meta(description="The zone of times that name none, such as Europe/Paris.")
    ] = "UTC"
    date_order: Annotated[
        DateOrder, Meta(description="Whether 03/04/2025 has the day first (dmy) or the month.")
    ] = "auto"
    encoding: Annotated[
        str, Meta(description="The encoding of text files; auto knows Unicode and Windows-1252.")
    ] = "auto"
    schema_registry: Annotated[
        dict[str, str],
        Meta(description="Schema Registry client properties, such as `url`; needed for Avro."),
    ] = field(default_factory=dict)
    stop_on_rejects: Annotated[
        bool, Meta(description="Stop if nearly all the first records of a topic are rejected.")
    ] = True

    def fields_of(self, topic: str) -> Fields:
        return self.fields_by_topic.get(topic, self.fields)


class Limits(Section, frozen=True):
    record_bytes: Annotated[Count, Meta(description="The largest record value.")] = 1_000_000
    nesting: Annotated[
        int, Meta(ge=1, le=500, description="How deep a record's objects and arrays may nest.")
    ] = 64
    id_bytes: Annotated[
        int, Meta(ge=1, le=65_000, description="The longest actor id or type name, in UTF-8.")
    ] = 1024
    actors: Annotated[
        int, Meta(ge=1, le=1_000_000_000, description="The most actors that one worker holds.")
    ] = 100_000_000
    buffered_events: Annotated[
        Count,
        Meta(description="Partitions pause past this many waiting events. 5× as many is an error."),
    ] = 2_000_000
