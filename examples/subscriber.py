"""Keep a table of each actor's cluster: python subscriber.py BOOTSTRAP_SERVERS [TOPIC]

It needs only confluent-kafka. It prints the table's size by cluster whenever it has caught up.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition


def tables(servers: str, topic: str = "ommhp.clusters") -> Iterator[dict[str, int]]:
    """Yield the actor-to-cluster table each time that all of the topic has been read."""
    table: dict[str, int] = {}
    settings = {
        "bootstrap.servers": servers,
        "group.id": "example-subscriber",
        "isolation.level": "read_committed",  # each message exactly once
        "enable.auto.commit": False,  # the table is in memory, so every run reads from the start
        "enable.partition.eof": True,
    }
    with closing(Consumer(settings)) as consumer:
        found = consumer.list_topics(topic, timeout=10).topics[topic]
        if found.error:
            raise KafkaException(found.error)
        behind = set(found.partitions)
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in behind])
        while True:
            if (record := consumer.poll(1.0)) is None:
                continue
            if (error := record.error()) is None:
                update(table, record.value())
            elif error.code() == KafkaError._PARTITION_EOF:
                behind -= {record.partition()}
                if not behind:
                    yield table
            else:
                raise KafkaException(error)


def update(table: dict[str, int], value: bytes | None) -> None:
    match json.loads(value or b"null"):
        case {"kind": "assignment", "actor": actor, "cluster": None}:
            table.pop(actor, None)
        case {"kind": "assignment", "actor": actor, "cluster": cluster}:
            table[actor] = cluster


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        for table in tables(*sys.argv[1:]):
            print("actors by cluster:", dict(sorted(Counter(table.values()).items())), flush=True)
