"""With `scale_out`, a pipeline begins as one worker would run it, and is split once it is warm.

So there is one warm-up, on all the partitions, and a pipeline that ran as one worker for a year
is switched over by the same step.
"""

import logging
import secrets

import numpy as np

from ommhp.engine.scale.keys import KeyCheck
from ommhp.inputs.fields.rules import Decoded
from ommhp.kafka.client.topics import Topics
from ommhp.kafka.context import Context
from ommhp.kafka.recovery.journal import Journal
from ommhp.kafka.runtime.processor import StreamProcessor
from ommhp.kafka.runtime.reader import Fetched
from ommhp.state.pipeline import Pipeline
from ommhp.state.scale_out import split
from ommhp.state.steps import Source
from ommhp.state.storage.entries import Backlog, Commit, Origin

log = logging.getLogger(__name__)

PROOF_EVENTS = 1000
"""A split cannot be undone, so this many new events must first pass the check of their keys."""


class SplittingProcessor(StreamProcessor):
    def __init__(self, context: Context, journal: Journal, pipeline: Pipeline) -> None:
        super().__init__(context, journal, pipeline)
        self._pipeline, self._engine = pipeline, pipeline.engine
        self._proven_at = pipeline.status().applied + self.intake.windows.buffered + PROOF_EVENTS
        self._keys, self._erasure = self._keys_of_actors(), pipeline.erasures.latest

    def step(self) -> None:
        super().step()
        if self._erasure != self._pipeline.erasures.latest:
            self._keys, self._erasure = self._keys_of_actors(), self._pipeline.erasures.latest
        proven = self._engine.warmup is None and self._engine.scorecard.applied >= self._proven_at
        if proven and not self._pipeline.erasures.unpurged:
            self.journal.commit()
            self._split()

    def take(self, fetched: Fetched, decoded: Decoded | None) -> None:
        if decoded is not None:
            partitions = np.array([source.partition for source in self.intake.sources], np.int32)
            hashes = decoded.events.actor.hashes()
            self._keys.observe(hashes, partitions[fetched.sources[decoded.rows]])
        super().take(fetched, decoded)

    def _keys_of_actors(self) -> KeyCheck:
        keys = KeyCheck()
        if self._engine.fitted and len(actors := self._engine.fitted.actor_set.actors):
            keys.observe(actors.names.texts.hashes(), actors.rows.partition[: len(actors)])
        return keys

    def _split(self) -> None:
        """One transaction begins every shard's journal, and turns ours into the learner's."""
        topics, shards = Topics.of(self.context.config), self.context.poller.shards
        learner, parts = split(self._pipeline, shards, self._keys)
        transaction = self.journal.transaction
        for partition, part in enumerate(parts):
            place = Source(topics.shard_journal, partition)
            size = transaction.store(place, Origin(part))
            transaction.store(place, Commit(secrets.token_bytes(8), 0, Backlog(size)))
        transaction.store(Source(topics.models, 0), learner.update())
        self.journal.begin_with(learner)
        self.context.reporter.released(self.context.home.label)  # the shards report lag from now
        self.journal.commit()
        log.info("split into a learner and %d shards", shards)
