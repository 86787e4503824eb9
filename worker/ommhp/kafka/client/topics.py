"""The pipeline's topics: their names, and creating the ones that it writes."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType  # type: ignore[attr-defined]

from ommhp.config import Config
from ommhp.errors import OmmhpError, UsageError

log = logging.getLogger(__name__)

REQUEST_SECONDS = 10.0

_LARGE_RECORDS = {"max.message.bytes": str(8 << 20)}
_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
"""The worker deletes what it no longer needs from its internal topics, and nothing else may."""
_SMALL_SEGMENTS = {"segment.bytes": str(64 << 20)}


class Home(NamedTuple):
    """Where one piece of state lives: the same partition of a journal and a snapshot topic."""

    label: str
    journal: str
    snapshots: str
    partition: int


class Topics(NamedTuple):
    """The internal topics. All but the first two exist only with `scale_out`."""

    journal: str
    snapshots: str
    shard_journal: str
    shard_snapshots: str
    summaries: str
    models: str

    @classmethod
    def of(cls, config: Config) -> "Topics":
        return cls(*(f"{config.name}.{field.replace('_', '-')}" for field in cls._fields))

    @property
    def main(self) -> Home:
        """The whole pipeline's state, or with `scale_out` the learner's."""
        return Home("main", self.journal, self.snapshots, 0)

    def shard(self, partition: int) -> Home:
        return Home(f"shard-{partition}", self.shard_journal, self.shard_snapshots, partition)

    def home_of(self, journal: str, partition: int) -> Home | None:
        """A main journal that was created with spare partitions leaves them unused."""
        if journal == self.shard_journal:
            return self.shard(partition)
        return self.main if partition == 0 else None


class Wanted(NamedTuple):
    """A topic that the worker writes. A cluster may refuse the `optional` settings."""

    name: str
    partitions: int
    required: Mapping[str, str]
    optional: Mapping[str, str]


def wanted_topics(config: Config, shards: int = 0) -> list[Wanted]:
    """Every topic that the worker writes. One output partition keeps all messages in order."""
    topics = Topics.of(config)
    sizes = {topics.journal: 1, topics.snapshots: 1}
    if shards:
        sizes |= {topics.shard_journal: shards, topics.shard_snapshots: shards}
        sizes |= {topics.summaries: 1, topics.models: 1}
    compacted, profiles = {"cleanup.policy": "compact", **_LARGE_RECORDS}, config.profiles
    optional = [
        Wanted(profiles.topic, max(shards, 1), {}, compacted),
        Wanted(profiles.unusual_topic, 1, {}, {}),
    ]
    return [
        Wanted(config.output.topic, 1, {}, compacted),
        *(optional if profiles.horizon else ()),
        Wanted(config.output.dead_letter_topic, 1, {}, _LARGE_RECORDS),
        *(Wanted(name, size, _KEPT, _SMALL_SEGMENTS) for name, size in sizes.items()),
    ]


def check_names(config: Config) -> None:
    names = {*config.input.topics, config.output.topic, config.output.dead_letter_topic}
    names.update(config.profiles.topics.values())
    for name in names.intersection(Topics.of(config)):
        raise UsageError(
            f"{name} is an internal topic of the pipeline: use another, or change name"
        )


def partition_counts(admin: AdminClient) -> dict[str, int]:
    """Of every topic that this client may see."""
    found = admin.list_topics(timeout=REQUEST_SECONDS).topics
    return {name: len(topic.partitions) for name, topic in found.items() if topic.partitions}


def input_partitions(config: Config, counts: Mapping[str, int]) -> dict[str, int]:
    """The input topics' share of `counts`, or an error that names the one that is missing."""
    for topic in config.input.topics:
        if topic not in counts:
            raise OmmhpError(
                f"the input topic {topic} does not exist, or this user may not see it. "
                "Create it, as `ommhp send` does, or correct input.topics."
            )
    return {topic: counts[topic] for topic in config.input.topics}


def shard_count(config: Config, counts: Mapping[str, int]) -> int:
    """Fixed by the first start with `scale_out`. Without it there are none."""
    first = counts[config.input.topics[0]]
    return counts.get(Topics.of(config).shard_journal, first) if config.scale_out else 0


def check_partitioning(inputs: Mapping[str, int], shards: int) -> None:
    """A shard reads one partition number of every topic, and must find all its actors there."""
    if not shards or set(inputs.values()) == {shards}:
        return
    sizes = ", ".join(f"{topic} has {count}" for topic, count in inputs.items())
    if len(set(inputs.values())) > 1:
        raise UsageError(
            f"scale_out needs the same number of partitions in every input topic, but {sizes}. "
            "Copy them into topics that are partitioned alike, keyed by actor."
        )
    raise UsageError(
        f"the state is split by {shards} partitions, but now {sizes}, which moves actors between "
        f"them. Read from topics with {shards} partitions, or start again after the change with "
        "`ommhp reset --from`."
    )


def prepare_topics(config: Config, admin: AdminClient) -> tuple[dict[str, int], int]:
    """Create what is missing. Returns each input topic's partitions, and the number of shards."""
    try:
        counts = partition_counts(admin)
    except KafkaException as raised:
        raise OmmhpError(f"Kafka stopped answering: {raised.args[0].str()}") from None
    inputs = input_partitions(config, counts)
    shards = shard_count(config, counts)
    check_partitioning(inputs, shards)
    for topic in wanted_topics(config, shards):
        if topic.name not in counts:
            create_topic(admin, topic)
            log.info("created the topic %s", topic.name)
    return inputs, shards


def create_topic(admin: AdminClient, topic: Wanted, validate_only: bool = False) -> None:
    error = _create(admin, topic, {**topic.required, **topic.optional}, validate_only)
    if error and error.code() in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG):
        log.warning("creating %s with the cluster's own settings: %s", topic.name, error.str())
        error = _create(admin, topic, topic.required, validate_only)
    if error and error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
        settings = "".join(f", {key}={value}" for key, value in topic.required.items())
        raise OmmhpError(
            f"cannot create the topic {topic.name}: {error.str()}. Allow this user to, "
            f"or create it with {topic.partitions} partition(s){settings}."
        )


def topic_settings(admin: AdminClient, name: str) -> dict[str, str]:
    """A topic's settings, or none if the cluster does not tell."""
    resource = ConfigResource(ResourceType.TOPIC, name)
    try:
        entries = admin.describe_configs([resource], request_timeout=2)[resource].result()
    except KafkaException:
        return {}
    return {key: entry.value for key, entry in entries.items()}


def _create(
    admin: AdminClient, topic: Wanted, settings: Mapping[str, str], validate_only: bool
) -> KafkaError | None:
    request = NewTopic(topic.name, topic.partitions, config=dict(settings))
    try:
        admin.create_topics(
            [request], validate_only=validate_only, request_timeout=REQUEST_SECONDS
        )[topic.name].result()
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        return error
    return None
