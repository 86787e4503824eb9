"""The checks in order. One that fails stops only those that depend on it."""

from collections.abc import Iterator, Mapping

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ommhp.checkup.machine import check_metrics_port, check_state_folder
from ommhp.checkup.records import check_records
from ommhp.checkup.result import CheckResult
from ommhp.config import Config
from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients, topics
from ommhp.telemetry.logs import mask, secrets_of


def findings(config: Config) -> Iterator[CheckResult]:
    topics.check_names(config)
    yield CheckResult("config", f"valid, for the pipeline {config.name}")
    yield from _guarded("state folder", check_state_folder(config))
    yield from _guarded("metrics", check_metrics_port(config))
    for finding in _guarded("Kafka", _check_kafka(config)):
        yield finding._replace(text=mask(finding.text, secrets_of(config)))


def _check_kafka(config: Config) -> Iterator[CheckResult]:
    admin = clients.connect(config)
    counts = topics.partition_counts(admin)
    clients.member(config, None).close()  # each kind of client judges its own properties
    clients.producer(config).close()
    yield CheckResult("Kafka", "connected")
    inputs = topics.input_partitions(config, counts)
    for topic in topics.wanted_topics(config, topics.shard_count(config, counts)):
        yield from _guarded(topic.name, _check_written_topic(admin, topic, counts))
    topics.check_partitioning(inputs, topics.shard_count(config, counts))
    for name, partitions in inputs.items():
        yield from _guarded(name, check_records(config, name, partitions))


def _check_written_topic(
    admin: AdminClient, topic: topics.Wanted, counts: Mapping[str, int]
) -> Iterator[CheckResult]:
    if topic.name not in counts:
        topics.create_topic(admin, topic, validate_only=True)
        yield CheckResult(topic.name, "the worker will create it")
        return
    settings = topics.topic_settings(admin, topic.name)
    wrong = [f"{k}={v}" for k, v in topic.required.items() if settings.get(k, v) != v]
    if wrong:
        raise OmmhpError(f"Kafka may delete state that the worker needs. Set {', '.join(wrong)}.")
    yield CheckResult(topic.name, "exists")


def _guarded(subject: str, check: Iterator[CheckResult]) -> Iterator[CheckResult]:
    try:
        yield from check
    except OmmhpError as error:
        yield CheckResult.failure(subject, error)
    except KafkaException as raised:
        cause = f"{raised.args[0].str()}. Check the broker, and this user's rights."
        yield CheckResult.failure(subject, OmmhpError(cause))
