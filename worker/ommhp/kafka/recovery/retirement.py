"""What a reset tells the subscribers: each actor is dropped, and then each cluster is retired.

It goes by the output topic, which is what they know, and is there even if the state is lost.
"""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count

from confluent_kafka import Message as Record
from msgspec.structs import replace

from ommhp.engine.messages import Assignment, Cluster
from ommhp.outputs.messages import decode_message


class Retirement:
    def __init__(self, batches: Iterable[list[Record]]) -> None:
        self._actors: dict[str, int] = {}
        self._clusters: dict[str, Cluster] = {}
        self._latest = datetime.min.replace(tzinfo=UTC)
        self.next_cluster = 0
        """The lowest id above all that were ever published."""
        for batch in batches:
            for record in batch:
                with suppress(ValueError):  # someone else's record
                    self._note(record)

    def messages(self) -> Iterator[Assignment | Cluster]:
        """They have the time of the last message. A reset that is run again numbers them anew."""
        time = self._latest.isoformat().replace("+00:00", "Z")
        ids = map(f"reset-{secrets.token_hex(4)}-{{}}".format, count())
        for actor, cluster in self._actors.items():
            yield Assignment(
                id=next(ids),
                time=time,
                actor=actor,
                cluster=None,
                previous=cluster,
                probability=1.0,
            )
        for last in self._clusters.values():
            yield replace(last, id=next(ids), time=time, change="retired", weight=0.0, actors=0)

    def _note(self, record: Record) -> None:
        if (value := record.value()) is None:
            self._actors.pop((record.key() or b"").decode(), None)
            return
        message = decode_message(value)
        self._latest = max(self._latest, datetime.fromisoformat(message.time))
        if isinstance(message, Assignment):
            self._actors.pop(message.actor, None)
            if message.cluster is not None:
                self._actors[message.actor] = message.cluster
        elif isinstance(message, Cluster):
            self._clusters.pop(message.key, None)
            if message.change in ("born", "updated"):
                self._clusters[message.key] = message
        self.next_cluster = max(self.next_cluster, 1 + (getattr(message, "cluster", None) or 0))
