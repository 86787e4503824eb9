"""Forgets what a pipeline has learned, and sets where it reads from next."""

import time
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from ommhp.config import Config
from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients
from ommhp.kafka.client.offsets import beginnings, ends, offsets_at
from ommhp.kafka.client.topics import (
    REQUEST_SECONDS,
    Home,
    Topics,
    input_partitions,
    partition_counts,
    wanted_topics,
)
from ommhp.kafka.setup.rights import group_right, on_topics, require, transaction_right
from ommhp.state.steps import Source
from ommhp.state.storage.checkpoints import checkpoint_files, folder_of

SESSION_SECONDS = 8.0
"""Long enough for the group to drop a worker that was killed."""


class Plan(NamedTuple):
    homes: list[Home]
    topics: list[str]
    files: list[Path]
    offsets: dict[Source, int]
    records: int
    """How many offsets lie between those and the input's end."""


def plan_reset(config: Config, admin: AdminClient, start: datetime | None) -> Plan:
    """`start` is compared with the records' Kafka timestamps. It changes nothing."""
    try:
        counts, topics = (
            partition_counts(admin.list_topics(timeout=REQUEST_SECONDS)),
            Topics.of(config),
        )
        inputs = input_partitions(config, counts)
        sources = [Source(topic, p) for topic, count in inputs.items() for p in range(count)]
        last = ends(admin, sources, REQUEST_SECONDS)
        first = _first_offsets(admin, last, start)
    except KafkaException as raised:
        raise OmmhpError(f"Kafka refused: {raised.args[0].str()}") from None
    return Plan(
        homes=[topics.main, *map(topics.shard, range(counts.get(topics.shard_journal, 0)))],
        topics=[topic for topic in topics if topic in counts],
        files=[path for paths in checkpoint_files(folder_of(config)).values() for path in paths],
        offsets=first,
        records=sum(last.values()) - sum(first.values()),
    )


def carry_out(config: Config, admin: AdminClient, plan: Plan) -> None:
    """The offsets go last: until then, a worker refuses to start from a reset that broke off."""
    wanted = [each.name for each in wanted_topics(config, config.scale_out) if each.internal]
    internal = dict.fromkeys([*wanted, *plan.topics])  # the plan lacks any that it may not see
    rights = [*on_topics("Read", config.input.topics), *on_topics("Delete Create", internal)]
    try:
        require(
            config,
            admin,
            [*rights, group_right(config), transaction_right(config)],
            "Nothing was deleted.",
        )
        _await_empty_group(config, admin)
        for home in plan.homes:  # ends what a killed worker left open
            clients.transactional_producer(config, home.label).init_transactions(REQUEST_SECONDS)
        for topic in plan.topics:
            admin.delete_topics([topic], request_timeout=REQUEST_SECONDS)[topic].result()
        for path in plan.files:
            path.unlink(missing_ok=True)
        with closing(clients.consumer(config)) as consumer:
            offsets = [TopicPartition(*source, offset) for source, offset in plan.offsets.items()]
            consumer.commit(offsets=offsets, asynchronous=False)
    except (KafkaException, OSError) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        raise OmmhpError(f"the reset broke off: {cause}. Mend that, and run it again.") from None


def _first_offsets(
    admin: AdminClient, last: dict[Source, int], start: datetime | None
) -> dict[Source, int]:
    if start is None:
        return beginnings(admin, last, REQUEST_SECONDS)
    spec = OffsetSpec.for_timestamp(max(0, round(start.timestamp() * 1000)))
    found = offsets_at(admin, last, spec, REQUEST_SECONDS)
    return {source: offset if offset >= 0 else last[source] for source, offset in found.items()}


def _await_empty_group(config: Config, admin: AdminClient) -> None:
    deadline = time.monotonic() + SESSION_SECONDS
    while hosts := _member_hosts(config, admin):
        if time.monotonic() > deadline:
            raise OmmhpError(
                f"workers of {config.name} are running, on {', '.join(hosts)}. Stop them first. "
                "Nothing was deleted."
            )
        time.sleep(0.25)


def _member_hosts(config: Config, admin: AdminClient) -> list[str]:
    groups = admin.describe_consumer_groups([config.name], request_timeout=REQUEST_SECONDS)
    return sorted({member.host.lstrip("/") for member in groups[config.name].result().members})
