"""The checks in order. One that fails stops only those that depend on it."""

from collections.abc import Iterator

from confluent_kafka import KafkaException

from ommhp.checkup.machine import check_metrics_port, check_state_folder
from ommhp.checkup.records import check_records
from ommhp.checkup.result import CheckResult
from ommhp.checkup.topics import check_written_topic
from ommhp.config import Config
from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients
from ommhp.kafka.client.topics import (
    check_names,
    check_partitioning,
    input_partitions,
    partition_counts,
    shard_count,
    wanted_topics,
)
from ommhp.telemetry.logs import mask, secrets_of


def findings(config: Config) -> Iterator[CheckResult]:
    check_names(config)
    yield CheckResult("config", f"valid, for the pipeline {config.name}")
    yield from _guarded("state folder", check_state_folder(config))
    yield from _guarded("metrics", check_metrics_port(config))
    for finding in _guarded("Kafka", _check_kafka(config)):
        yield finding._replace(text=mask(finding.text, secrets_of(config)))


def _check_kafka(config: Config) -> Iterator[CheckResult]:
    admin = clients.connect(config)
    counts = partition_counts(admin)
    clients.member(config, None).close()  # each kind of client judges its own properties
    clients.producer(config).close()
    yield CheckResult("Kafka", "connected")
    inputs = input_partitions(config, counts)
    for topic in wanted_topics(config, shard_count(config, counts)):
        yield from _guarded(topic.name, check_written_topic(admin, topic, counts))
    check_partitioning(inputs, shard_count(config, counts))
    for name, partitions in inputs.items():
        yield from _guarded(name, check_records(config, name, partitions))


def _guarded(subject: str, check: Iterator[CheckResult]) -> Iterator[CheckResult]:
    try:
        yield from check
    except OmmhpError as error:
        yield CheckResult.failure(subject, error)
    except KafkaException as raised:
        cause = f"{raised.args[0].str()}. Check the broker, and this user's rights."
        yield CheckResult.failure(subject, OmmhpError(cause))
