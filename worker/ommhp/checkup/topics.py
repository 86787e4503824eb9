"""Checks of a topic that the worker writes."""

from collections.abc import Iterator, Mapping

from confluent_kafka.admin import AdminClient

from ommhp.checkup.result import CheckResult
from ommhp.errors import OmmhpError
from ommhp.kafka.client.topics import Wanted, create_topic, topic_settings


def check_written_topic(
    admin: AdminClient, topic: Wanted, counts: Mapping[str, int]
) -> Iterator[CheckResult]:
    if topic.name not in counts:
        create_topic(admin, topic, validate_only=True)
        yield CheckResult(topic.name, "the worker will create it")
        return
    settings = topic_settings(admin, topic.name)
    wrong = [f"{k}={v}" for k, v in topic.required.items() if settings.get(k, v) != v]
    if wrong:
        raise OmmhpError(f"Kafka may delete state that the worker needs. Set {', '.join(wrong)}.")
    yield CheckResult(topic.name, "exists")
