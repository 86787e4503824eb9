"""Keeps asking the cluster where the input ends, for lag and for telling idle from slow."""

import logging
import math
import time
from collections.abc import Collection
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from ommhp.config import Config
from ommhp.kafka.client.offsets import ends
from ommhp.kafka.client.topics import check_partitioning, input_partitions
from ommhp.state.steps import Source

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5
STALE_SECONDS = 3.0
"""A longer gap between answers is an outage, or a freeze of this process."""
_MISSES = 10


class EndOffsets(NamedTuple):
    """The input's partitions, and their ends at a moment no earlier than `asked`."""

    sources: list[Source]
    ends: dict[Source, int]
    asked: float = -math.inf
    wall_clock: float = 0.0
    since: float = -math.inf
    """From when the cluster has answered without a gap."""


class EndOffsetPoller:
    """The worker's thread calls `poll`; tasks read `latest`, which is replaced whole."""

    def __init__(
        self, config: Config, admin: AdminClient, counts: dict[str, int], shards: int
    ) -> None:
        self._config = config
        self._admin = admin
        self._tried = -math.inf
        self._misses = 0
        self._counts = counts
        self.shards = shards
        """With `scale_out`, the number of partitions that the input must keep. Otherwise 0."""
        self.latest = EndOffsets(self._sources(), {})

    def poll(self, partitions: Collection[int] | None) -> None:
        """Survey the partitions with these numbers, or all, if it is time to."""
        asked, wall_clock = time.monotonic(), time.time()
        if asked - self._tried < POLL_SECONDS:
            return
        self._tried = asked
        try:
            self._count_partitions()
            check_partitioning(self._counts, self.shards)
            sources = self._sources()
            mine = [s for s in sources if partitions is None or s.partition in partitions]
            found = ends(self._admin, mine, timeout=2.0)
        except KafkaException as error:
            log.debug("the input's end is not known: %s", error)
            return
        unbroken = time.monotonic() - self.latest.asked <= STALE_SECONDS
        since = self.latest.since if unbroken else asked
        self.latest = EndOffsets(sources, found, asked, wall_clock, since)

    def _sources(self) -> list[Source]:
        return [Source(topic, p) for topic, count in self._counts.items() for p in range(count)]

    def _count_partitions(self) -> None:
        """A broker that has just started may not know a topic yet, so one miss proves nothing."""
        for name, known in self._counts.items():
            topic = self._admin.list_topics(name, timeout=2.0).topics[name]
            if topic.error is None:
                self._counts[name] = max(known, len(topic.partitions))
                continue
            self._misses += topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
            if self._misses > _MISSES:
                input_partitions(self._config, {n: 1 for n in self._counts if n != name})
            raise KafkaException(topic.error)
        self._misses = 0
