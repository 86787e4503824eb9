"""The output topic, as a subscriber sees it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, Message, TopicPartition

from ommhp.config import Config
from ommhp.engine.subscribers import Told
from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients
from ommhp.kafka.client.topics import REQUEST_SECONDS, partition_counts
from ommhp.kafka.setup.rights import on_topics, require
from ommhp.outputs.messages import decode_message


def follow_output(
    config: Config,
    stop: threading.Event,
    *,
    history: bool = True,
    wait: bool = True,
    also: Sequence[str] = (),
) -> Iterator[list[Message]]:
    """Batches of committed records, until `stop` is set or, without `wait`, the topic ends.

    The profiles' topics can be followed `also`.
    """
    keys = {config.output.topic: "output.topic"}
    keys |= {topic: key for key, topic in config.profiles.topics.items() if topic in also}
    admin = clients.connect(config)
    require(config, admin, on_topics("Read", list(keys)))
    counts = partition_counts(admin.list_topics(timeout=REQUEST_SECONDS))
    for topic, key in keys.items():
        if topic not in counts:
            raise OmmhpError(
                f"the output topic {topic} does not exist. "
                f"`ommhp run` creates it; if that has run, correct {key}."
            )
    partitions = [(topic, number) for topic in keys for number in range(counts[topic])]
    start, unfinished = OFFSET_BEGINNING if history else OFFSET_END, set(partitions)
    required = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
    with closing(clients.consumer(config, required)) as consumer:
        consumer.assign([TopicPartition(*partition, start) for partition in partitions])
        while not stop.is_set() and (wait or unfinished):
            batch = consumer.consume(1000, 0.2)
            yield [record for record in batch if not record.error()]
            unfinished -= _ended(batch)


def read_told(config: Config, beat: Callable[[], None] = lambda: None) -> Told:
    """All of the output topic, as far as it goes now."""
    told = Told()
    for batch in follow_output(config, threading.Event(), wait=False):
        beat()
        for record in batch:
            with suppress(ValueError):  # someone else's record
                if (value := record.value()) is None:
                    told.actors.pop((record.key() or b"").decode(), None)
                else:
                    told.note(decode_message(value))
    return told


def _ended(batch: list[Message]) -> set[tuple[str | None, int | None]]:
    """The partitions whose end the batch reached. Any other error that will last is raised."""
    ended = set()
    for record in batch:
        if (error := record.error()) is None or error.retriable():
            continue
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            continue  # the client looks for a group that it never uses
        if error.code() != KafkaError._PARTITION_EOF:
            raise OmmhpError(f"cannot read the output topic: {error.str()}")
        ended.add((record.topic(), record.partition()))
    return ended
