"""A broker of the tests' own: one that asks for TLS and a password, compacts, and goes away."""

import signal
import time

import numpy as np
import pytest

from tests.kafka.chaos import SHORT_SESSION
from tests.kafka.process import QUICK_NOTICE, freeze_before_commit, wait_until
from tests.kafka.rig import HASTY


@pytest.fixture(scope="module")
def broker(private_broker):
    with private_broker(secure=True, settings={"log.cleaner.backoff.ms": "200"}) as running:
        yield running


def test_tls_works_and_an_unknown_authority_is_named(broker, make_rig, events):
    rig = make_rig(broker.address)
    rig.send(events[:500])
    distrustful = {key: value for key, value in broker.tls_client.items() if ".ca." not in key}
    assert "ssl.ca.location" in rig.start({"kafka": distrustful}).failure()[1]
    assert rig.finish({"kafka": broker.tls_client}) == rig.expected(events[:500])


def test_sasl_works_and_the_password_reaches_no_log_metric_or_state(broker, make_rig, events):
    rig = make_rig(broker.address)
    rig.send(events[:500])
    wrong = rig.start({"kafka": broker.sasl_client | {"sasl.password": "not-the-password"}})
    status, message = wrong.failure()
    assert status == 1 and "sasl.password" in message and "not-the-password" not in wrong.log

    worker = rig.start(HASTY, {"kafka": broker.sasl_client | {"debug": "security,conf"}})
    rig.await_rest(worker)
    traces = [worker.get("/metrics")[1].encode()]
    worker.stop()
    assert rig.messages() == rig.expected(events[:500])
    traces += [worker.log.encode(), *(path.read_bytes() for path in rig.checkpoints())]
    for topic in ("journal", "snapshots"):
        traces += [record.value() for record in rig.read(f"{rig.name}.{topic}")]
    assert not any(broker.sasl_client["sasl.password"].encode() in trace for trace in traces)


def test_a_compacted_input_is_read_across_its_gaps(broker, make_rig, events):
    eager = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    rig = make_rig(broker.address, partitions=1, topic_settings=eager)
    rig.send(events[:2000])
    time.sleep(0.2)
    rig.send(events[2000:2001])  # it begins a segment, which lets the first be cleaned
    wait_until(lambda: len(rig.read(rig.input)) <= 161, "the topic is compacted")
    rig.finish()
    assert rig.inspect()["applied"] == len(rig.read(rig.input))


def test_a_gap_of_a_billion_offsets_is_crossed(broker, make_rig, events):
    """Kafka goes on from its last segment's name, which leaves a gap as compaction would."""
    rig = make_rig(broker.address, partitions=1, topic_settings={"cleanup.policy": "compact"})
    once = events[np.sort(np.unique(events.actor.hashes(), return_index=True)[1])]
    rig.send(once[:100])
    broker.kill()
    (broker.folder / "data" / f"{rig.input}-0" / f"{10**9:020}.log").touch()
    broker.start()
    rig.send(once[100:])
    assert [record.offset() for record in rig.read(rig.input)][99:101] == [99, 10**9]
    assert "60 of 60 records are events" in rig.attempt("check")[1]
    assert rig.finish() == rig.expected(once)
    assert rig.committed() == [10**9 + 60]


def test_the_worker_outlasts_a_broker_that_is_away_in_mid_transaction(broker, make_rig, events):
    rig = make_rig(broker.address, settings={"kafka": {"transaction.timeout.ms": "2000"}})
    rig.send(events[:4000])
    pause = freeze_before_commit(2)
    worker = rig.start(SHORT_SESSION, faults=[pause, QUICK_NOTICE])
    worker.await_log("running")
    left = rig.send_until(events[4000:], lambda: worker.frozen)
    broker.kill()
    worker.signal(signal.SIGCONT)
    worker.await_log("released")
    rig.wait(lambda: worker.metric("ommhp_waiting_seconds", cause="kafka"), "it waits for Kafka")
    status, text = worker.get("/readyz")
    assert (status, worker.get("/healthz")[0]) == (503, 200) and "an answer from Kafka" in text
    broker.start()
    rig.send(left)
    rig.await_commit()
    worker.await_log("no longer held up by an answer from Kafka")
    worker.stop()
    assert rig.finish() == rig.expected(events)
