"""Events into the input topic."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from ommhp.config import Config
from ommhp.engine.columns.events import Events
from ommhp.errors import OmmhpError, UsageError
from ommhp.kafka.client import clients
from ommhp.kafka.client.topics import REQUEST_SECONDS, Wanted, describe_settings, partition_counts
from ommhp.kafka.setup.creation import create_topic
from ommhp.kafka.setup.rights import on_topics, require
from ommhp.outputs.records import Record, RecordWriter

_CHECK_EVERY = 10_000
_PATIENCE_MS = 30_000
_PARTITIONS = 6


class Sent(NamedTuple):
    topics: list[str]
    created: list[str]
    """The topics that did not exist before."""


def send_batches(
    batches: Callable[[], Iterable[Events]], config: Config, progress: Callable[[int], None]
) -> Sent:
    """Check all the events, then send them in their order and wait until the broker has them."""
    writer, total = RecordWriter(config), 0
    for events in batches():
        writer.check(events)
        total += len(events)
    admin = clients.connect(config)
    require(config, admin, on_topics("Write", writer.topics), "Nothing was sent.")
    created = _create_missing(writer, admin)
    _check_timestamps(writer, admin)
    failures: list[KafkaError] = []
    producer, queued = _producer(config, failures), 0
    for record in chain.from_iterable(map(writer.records, batches())):
        _produce(producer, record, failures)
        queued += 1
        if queued % _CHECK_EVERY == 0:
            producer.poll(0)
            progress(queued)
        if failures:
            producer.purge()
            break
    while producer.flush(0.5):
        pass
    if failures:
        raise OmmhpError(
            f"sending stopped: {failures[0].str()}. About {queued - len(failures):,} of "
            f"{total:,} events arrived, so empty the topic before you send the file again."
        )
    return Sent(writer.topics, created)


def _create_missing(writer: RecordWriter, admin: AdminClient) -> list[str]:
    """Retention goes by a record's timestamp, so a topic of old ones would be emptied at once."""
    existing = partition_counts(admin.list_topics(timeout=REQUEST_SECONDS))
    missing = [topic for topic in writer.topics if topic not in existing]
    settings = {"retention.ms": "-1"} if writer.stamped else {}
    for topic in missing:
        create_topic(admin, Wanted(topic, _PARTITIONS, {}, settings))
    return missing


def _check_timestamps(writer: RecordWriter, admin: AdminClient) -> None:
    for topic in writer.topics if writer.stamped else ():
        settings = describe_settings(admin, topic)
        if isinstance(settings, dict) and settings.get("message.timestamp.type") == "LogAppendTime":
            raise UsageError(
                f"input.fields.time is $timestamp, but the broker replaces the timestamps of "
                f"{topic}; set its message.timestamp.type to CreateTime"
            )


def _producer(config: Config, failures: list[KafkaError]) -> Producer:
    def failed(error: KafkaError, _: Message) -> None:
        failures.append(error)

    required = {"on_delivery": failed, "delivery.report.only.error": True}
    if not config.kafka.keys() & {"message.timeout.ms", "delivery.timeout.ms"}:
        required["message.timeout.ms"] = _PATIENCE_MS
    return clients.producer(config, required)


def _produce(producer: Producer, record: Record, failures: list[KafkaError]) -> None:
    """Queue a record, waiting for room."""
    while not failures:
        try:
            producer.produce(*record[:3], timestamp=record.timestamp, headers=record.headers)
        except BufferError:
            producer.poll(0.02)
        except KafkaException as error:
            failures.append(error.args[0])
        else:
            return
