"""Settings for reading events."""

from typing import Annotated, Literal

from msgspec import Meta, field

from ommhp.config.section import Count, Duration, Section

Place = Annotated[str, Meta(min_length=1)]
Places = Place | Annotated[tuple[Place, ...], Meta(min_length=1)]
TimeUnit = Literal["auto", "s", "ms", "us", "ns"]
DateOrder = Literal["auto", "dmy", "mdy"]


def listed(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


class Fields(Section, frozen=True):
    """Where a record holds each part of an event. Of a list, the first place with a value."""

    actor: Annotated[Places, Meta(description="The field that says who acted.")] = "actor"
    type: Annotated[
        Places | None, Meta(description="The field that says what they did; null for one type.")
    ] = "type"
    time: Annotated[Places, Meta(description="The field that says when.")] = "time"
    target: Annotated[
        Places, Meta(description="In a network, the field that says whom the event went to.")
    ] = "target"
    count: Annotated[
        Places | None, Meta(description="A field that says how many events a record stands for.")
    ] = None

    def places(self, network: bool) -> dict[str, tuple[str, ...]]:
        """The places of each role that is read, in the order in which they are tried."""
        roles = {"actor": self.actor, "type": self.type, "time": self.time}
        roles_too = {"target": self.target if network else None, "count": self.count}
        return {role: listed(places) for role, places in (roles | roles_too).items() if places}


class Dedupe(Section, frozen=True):
    field: Annotated[
        Places | None,
        Meta(description="The field, or fields together, that identify an event; null for all."),
    ] = None
    within: Annotated[
        Duration, Meta(description="How close in event time a repeat must be to count as one.")
    ] = 3600.0


class ProtobufConfig(Section, frozen=True):
    descriptor: Annotated[
        Place, Meta(description="A file from `protoc --include_imports --descriptor_set_out`.")
    ]
    message: Annotated[
        Place | None, Meta(description="The message that values hold, if the file has several.")
    ] = None


class InputConfig(Section, frozen=True):
    topics: Annotated[
        tuple[str, ...], Meta(min_length=1, description="The topics to read events from.")
    ] = ("events",)
    fields: Annotated[
        Fields, Meta(description="Where each part of an event is: a place, or a list to try.")
    ] = Fields()
    fields_by_topic: Annotated[
        dict[str, Fields], Meta(description="For each topic that differs, its changes to `fields`.")
    ] = field(default_factory=dict)
    records: Annotated[
        Place | None, Meta(description="The path of an array whose elements are the events.")
    ] = None
    where: Annotated[
        dict[str, str | Annotated[tuple[str, ...], Meta(min_length=1)] | None],
        Meta(description="Keep only events with one of these values at each of these places."),
    ] = field(default_factory=dict)
    dedupe: Annotated[
        Dedupe | None, Meta(description="Leave out events that were delivered more than once.")
    ] = None
    time_format: Annotated[
        Place | None, Meta(description="How times are written, as for `strptime`: `%Y%m%d%H%M`.")
    ] = None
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
        Meta(description="Schema Registry client properties, such as `url`."),
    ] = field(default_factory=dict)
    protobuf: Annotated[
        ProtobufConfig | None, Meta(description="For Protobuf values that have no registry.")
    ] = None
    stop_on_rejects: Annotated[
        bool, Meta(description="Stop if nearly all the first records of a topic are rejected.")
    ] = True

    def fields_of(self, topic: str) -> Fields:
        return self.fields_by_topic.get(topic, self.fields)


class Limits(Section, frozen=True):
    record_bytes: Annotated[Count, Meta(description="The largest record value.")] = 1_000_000
    record_events: Annotated[
        Count, Meta(description="The most elements in one record's array of events.")
    ] = 50_000
    nesting: Annotated[
        int, Meta(ge=1, le=500, description="How deep a record's objects and arrays may nest.")
    ] = 64
    id_bytes: Annotated[
        int, Meta(ge=1, le=65_000, description="The longest actor id or type name, in UTF-8.")
    ] = 1024
    actors: Annotated[
        int, Meta(ge=1, le=1_000_000_000, description="The most actors that one worker holds.")
    ] = 100_000_000
    dedupe_ids: Annotated[
        int,
        Meta(ge=1, le=500_000_000, description="The most ids that `input.dedupe` holds at once."),
    ] = 10_000_000
    buffered_events: Annotated[
        Count,
        Meta(description="Partitions pause past this many waiting events. 5× as many is an error."),
    ] = 2_000_000
