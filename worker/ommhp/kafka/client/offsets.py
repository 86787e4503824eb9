"""Asking the cluster where partitions begin and end, and trimming them."""

import logging
from collections.abc import Iterable

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from ommhp.state.steps import Source

log = logging.getLogger(__name__)


def offsets_at(
    admin: AdminClient, sources: Iterable[Source], spec: OffsetSpec, timeout: float
) -> dict[Source, int]:
    """An end counts the records of open transactions too: they are on their way."""
    request = {TopicPartition(*source): spec for source in sources}
    if not request:
        return {}
    level = IsolationLevel.READ_UNCOMMITTED
    for topic in {place.topic for place in request}:
        _find_leaders(admin, topic, timeout)
    answers = admin.list_offsets(request, isolation_level=level, request_timeout=timeout)
    return {Source(at.topic, at.partition): found.result().offset for at, found in answers.items()}


def beginnings(admin: AdminClient, sources: Iterable[Source], timeout: float) -> dict[Source, int]:
    return offsets_at(admin, sources, OffsetSpec.earliest(), timeout)  # type: ignore[no-untyped-call]


def ends(admin: AdminClient, sources: Iterable[Source], timeout: float) -> dict[Source, int]:
    return offsets_at(admin, sources, OffsetSpec.latest(), timeout)  # type: ignore[no-untyped-call]


def bounds(admin: AdminClient, source: Source, timeout: float) -> tuple[int, int]:
    return beginnings(admin, [source], timeout)[source], ends(admin, [source], timeout)[source]


def trim(admin: AdminClient, source: Source, offset: int) -> None:
    """Delete the records before `offset`. If that fails, the next trim makes up for it."""
    try:
        _find_leaders(admin, source.topic, 2)
        place = TopicPartition(*source, offset)
        for deletion in admin.delete_records([place], request_timeout=2).values():
            deletion.result()
    except KafkaException as raised:
        error: KafkaError = raised.args[0]
        if error.code() != KafkaError._UNSUPPORTED_FEATURE:
            log.warning("cannot delete old records of %s, so it grows: %s", source, error.str())


def _find_leaders(admin: AdminClient, topic: str, timeout: float) -> None:
    """Left alone, the admin client keeps asking the old leader after a broker has restarted."""
    admin.list_topics(topic, timeout=timeout)
