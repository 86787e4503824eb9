"""The state of a pipeline that has none yet."""

import logging
from contextlib import closing
from functools import partial

from confluent_kafka import TopicPartition

from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients
from ommhp.kafka.client.offsets import beginnings, ends
from ommhp.kafka.context import Context
from ommhp.kafka.recovery.transaction import OUR_OFFSETS
from ommhp.state.pipeline import Pipeline
from ommhp.state.steps import AddSources, Source, stored_settings

log = logging.getLogger(__name__)


def first_state(context: Context) -> Pipeline:
    """It reads from the group's offsets, if someone set any, else as auto.offset.reset says."""
    config, persist, sources = (
        context.config,
        context.control.persist,
        context.poller.latest.sources,
    )
    starts = earliest = persist(partial(beginnings, context.admin, sources))
    if config.kafka.get("auto.offset.reset") in ("latest", "largest", "end"):
        starts = persist(partial(ends, context.admin, sources))
    starts = starts | _chosen_offsets(context, sources)
    pipeline = Pipeline.start(stored_settings(config))
    pipeline.apply(AddSources(sources, [max(starts[at], earliest[at]) for at in sources]))
    log.info("starting a new pipeline", extra={"partitions": len(sources)})
    return pipeline


def _chosen_offsets(context: Context, sources: list[Source]) -> dict[Source, int]:
    with closing(clients.consumer(context.config)) as consumer:
        places = [TopicPartition(*source) for source in sources]
        found = context.control.persist(partial(consumer.committed, places))
    if any(place.metadata == OUR_OFFSETS for place in found):
        raise OmmhpError(
            f"the pipeline {context.config.name} has run before, but its state is gone from "
            f"{context.home.journal}. To learn again from the input, run `ommhp reset`."
        )
    return {Source(at.topic, at.partition): at.offset for at in found if at.offset >= 0}
