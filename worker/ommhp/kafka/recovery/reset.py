"""Forgets what a pipeline has learned, tells its subscribers, and sets where it reads from next."""

import time
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from ommhp.config import Config
from ommhp.engine.messages import Assignment
from ommhp.engine.subscribers import Told
from ommhp.errors import OmmhpError
from ommhp.kafka.client import chunks, clients
from ommhp.kafka.client.control import Control
from ommhp.kafka.client.layout import TopicView, describe
from ommhp.kafka.client.offsets import beginnings, ends, offsets_at
from ommhp.kafka.client.topics import (
    REQUEST_SECONDS,
    Home,
    Topics,
    input_partitions,
    partition_counts,
    wanted_topics,
)
from ommhp.kafka.following import read_told
from ommhp.kafka.recovery.transaction import send
from ommhp.kafka.recovery.used_ids import keep_in_group, stored_next_cluster
from ommhp.kafka.setup.creation import check_policy, create_topic
from ommhp.kafka.setup.preparation import await_topics, plan_topics
from ommhp.kafka.setup.rights import (
    Right,
    denied,
    group_right,
    on_topics,
    require,
    transaction_right,
)
from ommhp.outputs.messages import encode_message
from ommhp.state.steps import Source
from ommhp.state.storage.checkpoints import checkpoint_files, folder_of
from ommhp.state.storage.entries import Successor

SESSION_SECONDS = 8.0
"""Long enough for the group to drop a worker that was killed."""
COMMIT_SECONDS = 120.0
MESSAGES_A_COMMIT = 100_000


class Plan(NamedTuple):
    homes: list[Home]
    topics: list[str]
    files: list[Path]
    offsets: dict[Source, int]
    records: int
    """How many offsets lie between those and the input's end."""
    retiring: bool
    """Whether subscribers are told."""
    lacking: list[Right]
    """What keeps them from being told."""


def plan_reset(
    config: Config, admin: AdminClient, start: datetime | None, keep_output: bool
) -> Plan:
    """`start` is compared with the records' Kafka timestamps. It changes nothing."""
    topics = Topics.of(config)
    try:
        counts = partition_counts(admin.list_topics(timeout=REQUEST_SECONDS))
        inputs = input_partitions(config, counts)
        sources = [Source(topic, p) for topic, count in inputs.items() for p in range(count)]
        last = ends(admin, sources, REQUEST_SECONDS)
        first = _first_offsets(admin, last, start)
        lacking = denied(
            config, admin, on_topics("Read", [config.output.topic] * (not keep_output))
        )
    except KafkaException as raised:
        raise OmmhpError(f"Kafka refused: {raised.args[0].str()}") from None
    return Plan(
        homes=[topics.main, *map(topics.shard, range(counts.get(topics.shard_journal, 0)))],
        topics=[topic for topic in topics if topic in counts],
        files=[path for paths in checkpoint_files(folder_of(config)).values() for path in paths],
        offsets=first,
        records=sum(last.values()) - sum(first.values()),
        retiring=config.output.topic in counts and not (keep_output or lacking),
        lacking=lacking,
    )


def carry_out(config: Config, admin: AdminClient, plan: Plan) -> None:
    """The offsets go last: until then, a worker refuses to start from a reset that broke off."""
    try:
        _refuse_unless_possible(config, admin, plan)
        _await_empty_group(config, admin)
        for home in reversed(plan.homes):  # ends what a killed worker left open
            producer = clients.transactional_producer(config, home.label, 64 << 10)
            producer.init_transactions(3 * REQUEST_SECONDS)
        told = read_told(config) if plan.retiring else Told()
        used = max(told.next_cluster, stored_next_cluster(config, admin, plan.topics))
        with closing(clients.consumer(config)) as consumer:
            told.next_cluster = keep_in_group(consumer, min(plan.offsets), used)
            for topic in plan.topics:
                admin.delete_topics([topic], request_timeout=REQUEST_SECONDS)[topic].result()
            for path in plan.files:
                path.unlink(missing_ok=True)
            if told.next_cluster:
                _create_journal(config, admin)
                _retire(config, producer, told)
            offsets = [TopicPartition(*source, offset) for source, offset in plan.offsets.items()]
            consumer.commit(offsets=offsets, asynchronous=False)
    except (KafkaException, OSError) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        raise OmmhpError(f"the reset broke off: {cause}. Mend that, and run it again.") from None


def _refuse_unless_possible(config: Config, admin: AdminClient, plan: Plan) -> None:
    """What it deletes must be possible to create again, under the cluster's policy too."""
    wanted = [each for each in wanted_topics(config, config.scale_out) if each.internal]
    internal = dict.fromkeys([*(each.name for each in wanted), *plan.topics])
    rights = [
        *on_topics("Read", config.input.topics),
        *on_topics("Delete Create", internal),
        *on_topics("Read Write", [wanted[0].name]),
        *on_topics("Write", [config.output.topic] * plan.retiring),
        group_right(config),
        transaction_right(config),
    ]
    require(config, admin, rights, "Nothing was deleted.")
    check_policy(admin, wanted[0]._replace(name=f"{wanted[0].name}-trial"))


def _create_journal(config: Config, admin: AdminClient) -> None:
    """A broker may go on showing the old one for a moment, and must not be written to as that."""
    name, deadline = Topics.of(config).journal, time.monotonic() + 3 * REQUEST_SECONDS
    while isinstance(describe(admin, [name], REQUEST_SECONDS)[name], TopicView):
        if time.monotonic() > deadline:
            raise OmmhpError(f"the reset broke off: {name} is still there. Run it again.")
        time.sleep(0.1)
    create_topic(admin, next(t for t in plan_topics(config, admin).written if t.name == name))
    await_topics(admin, [name])


def _retire(config: Config, producer: Producer, told: Told) -> None:
    output, control = config.output, Control()
    producer.begin_transaction()
    for number, message in enumerate(told.retraction(), 1):
        key, kind = message.key, [("kind", str(message.__struct_config__.tag))]
        send(producer, control, output.topic, key=key, value=encode_message(message), headers=kind)
        if output.tombstones and isinstance(message, Assignment):
            send(producer, control, output.topic, key=key, value=None)
        if number % MESSAGES_A_COMMIT == 0:
            producer.commit_transaction(COMMIT_SECONDS)
            producer.begin_transaction()
    ((name, entry),) = chunks.of(Successor(told.next_cluster))
    send(producer, control, Topics.of(config).journal, partition=0, key=name, value=entry)
    producer.commit_transaction(COMMIT_SECONDS)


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
