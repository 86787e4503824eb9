import signal
import subprocess
import sys
from contextlib import closing

import pytest
from confluent_kafka import Producer

from ommhp.engine.messages import Assignment
from ommhp.outputs.messages import encode_message
from tests.kafka.rig import Rig

TIME = "2025-01-01T00:00:00Z"


@pytest.fixture
def rig(kafka, tmp_path):
    with closing(Rig(kafka, tmp_path, partitions=1)) as rig:
        yield rig


def watch(rig, *options):
    command = [sys.executable, "-m", "ommhp", "watch", "--config", rig.config_file(), *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def joined(actor):
    move = Assignment(id="1", time=TIME, actor=actor, cluster=1, previous=None, probability=0.97)
    return encode_message(move)


def test_only_committed_messages_are_shown_and_their_text_is_inert(rig):
    rig.create(rig.output, 2)
    producer = Producer(rig.client | {"transactional.id": rig.name})
    producer.init_transactions(60)
    for values, end in (
        ([joined("aborted")], producer.abort_transaction),
        ([joined("[red]\x1b[2J"), b"\x1b stray"], producer.commit_transaction),
    ):
        producer.begin_transaction()
        for value in values:
            producer.produce(rig.output, value, partition=1)
        producer.flush(60)
        end(60)
    assert watch(rig, "--no-follow").communicate(timeout=60)[0].splitlines() == [
        rf"{TIME}  [red]\x1b[2J joined cluster 1 (97% sure).",
        r"Not a message of this version: \x1b stray",
    ]


def test_it_follows_new_messages_until_it_is_stopped(rig):
    rig.create(rig.output, 1)
    with watch(rig) as process:
        try:
            for actor in ("first", "second"):
                rig.producer.produce(rig.output, joined(actor))
                assert f"{actor} joined" in process.stdout.readline()
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def test_a_missing_output_topic_is_named(rig):
    process = watch(rig)
    assert f"{rig.output} does not exist" in process.communicate(timeout=60)[0]
    assert process.returncode == 1
