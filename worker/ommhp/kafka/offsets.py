"""Asking the cluster where partitions begin and end, and trimming them."""

import logging
from collections.abc import Iterable
from concurrent.futures import Future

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
    (deletion,) = admin.delete_records(
        [TopicPartition(*source, offset)], request_timeout=2
    ).values()
    error = _error_of(deletion)
    if error and error.code() != KafkaError._UNSUPPORTED_FEATURE:
        log.warning("cannot delete old records of %s, so it grows: %s", source, error.str())


def _error_of(answer: Future[object]) -> KafkaError | None:
    raised = answer.exception()
    return raised.args[0] if isinstance(raised, KafkaException) else None
