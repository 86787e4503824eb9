"""A worker's shards follow the model topic through one client."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from msgspec.structs import replace

from ommhp.config.reading.file import load_config
from ommhp.kafka.client import chunks
from ommhp.kafka.client.topics import Topics
from ommhp.kafka.model_updates import ModelUpdates
from tests.kafka.process import wait_until
from tests.kafka.streams import SMALL
from tests.state.group import Group


@pytest.fixture
def followed(rig, events):
    """The follower, and a function that publishes a model under a number."""
    config = load_config(rig.config_file())
    topic, update = Topics.of(config).models, Group(events, 1, 5000, SMALL).learner.update()
    rig.create(topic, 1)

    def publish(number):
        for key, value in chunks.of(replace(update, number=number)):
            rig.producer.produce(topic, value, key)
        assert rig.producer.flush(90) == 0

    with closing(ModelUpdates(config)) as updates:
        yield updates, publish


def awaited(updates, number):
    return wait_until(lambda: updates.after(number, 0.05), f"a model comes after {number}")


def test_shards_that_wait_together_get_one_copy_of_the_next_model(followed):
    updates, publish = followed
    publish(1)
    assert awaited(updates, 0).number == 1 and updates.after(1, 0.05) is None
    with ThreadPoolExecutor(3) as shards:
        waits = [shards.submit(awaited, updates, 1) for _ in range(3)]
        publish(2)
    first, *others = (wait.result() for wait in waits)
    assert first.number == 2 and all(other is first for other in others)
    assert updates.after(0, 0) is first


def test_a_worker_that_gets_a_shard_again_reads_the_topic_anew(followed):
    updates, publish = followed
    publish(1)
    before = awaited(updates, 0)
    updates.close()
    assert (after := awaited(updates, 0)) is not before and after.number == 1
