"""The newest records of a topic. No group is joined, and no offset is committed."""

import time
from contextlib import closing

from confluent_kafka import KafkaError, Message, TopicPartition

from ommhp.config import Config
from ommhp.errors import OmmhpError, UsageError
from ommhp.inputs.fields.documents import listing
from ommhp.kafka.client import clients
from ommhp.kafka.setup.rights import on_topics, require

_OFFSET_TAIL = -2000  # librdkafka reads this, less n, as n records before the end
_MOST_BYTES = 256 << 20


def sample_topic(config: Config, topic: str, records: int, seconds: float) -> list[Message]:
    """About so many records, evenly from its partitions, or as many as come in time."""
    admin = clients.connect(config)
    require(config, admin, on_topics("Read", [topic]))
    topics = admin.list_topics(timeout=seconds).topics
    if topic not in topics:
        others = listing(name for name in sorted(topics) if not name.startswith("_"))
        raise UsageError(f"there is no topic {topic!r}, only {others}")
    unread = set(topics[topic].partitions)
    start = _OFFSET_TAIL - max(10, records // len(unread))
    properties = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
    sample, size, deadline = list[Message](), 0, time.monotonic() + seconds
    with closing(clients.consumer(config, properties)) as consumer:
        consumer.assign([TopicPartition(topic, number, start) for number in unread])
        while unread and time.monotonic() < deadline and len(sample) < 10 * records:
            for record in consumer.consume(1000, 0.1):
                if (error := record.error()) is None:
                    sample.append(record)
                    size += len(record)
                elif error.code() == KafkaError._PARTITION_EOF:
                    unread -= {record.partition() or 0}
                else:
                    raise OmmhpError(f"cannot read {topic}: {error.str()}")
            if size > _MOST_BYTES:
                break
    return sample
