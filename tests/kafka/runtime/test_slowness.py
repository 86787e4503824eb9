"""Work that outlasts the group's patience, which is max.poll.interval.ms."""

import time

import pytest

from tests.kafka.process import Hold
from tests.state.comparison import breaches

IMPATIENT = {"kafka": {"max.poll.interval.ms": "6000"}}
LONGER = 7


@pytest.mark.parametrize(
    "work", ["ommhp.kafka.recovery.journal:restore", "ommhp.engine.engine:Engine.apply"]
)
def test_a_long_restore_or_step_keeps_its_place_in_the_group(rig, events, tmp_path, work):
    rig.send(events[:4000])
    with Hold(work, tmp_path / "gate") as gate:
        worker = rig.start(IMPATIENT, faults=[gate])
        rig.wait(gate.reached, "the work has begun")
        time.sleep(LONGER)
    rig.await_commit()
    worker.stop()
    assert len(worker.logged("taking over")) == 1 and not worker.logged("rolling back")
    assert rig.finish() == rig.expected(events[:4000])


def test_a_slow_revoke_loses_and_doubles_nothing(kafka, make_rig, events, tmp_path):
    rig = make_rig(kafka, partitions=3, settings={"scale_out": True, **IMPATIENT})
    gate = Hold("ommhp.kafka.recovery.journal:Journal.finish", tmp_path / "gate")
    rig.send(events[:5000])
    slow = rig.start(faults=[gate])
    slow.await_log("restored from", times=3)
    with gate:
        other = rig.start(host="b")
        rig.wait(gate.reached, "the revoke has begun")
        rig.send(events[5000:9000])
        rig.wait(lambda: slow.metric("ommhp_consumer_lag_records"), "its lag is still true")
        time.sleep(LONGER)
    rig.send(events[9000:])
    rig.await_commit()
    rig.wait(lambda: len(slow.holdings) == len(other.holdings) == 2, "they share the state")
    other.stop()
    slow.stop()
    worker = rig.start({"window": {"idle_timeout": "300ms"}})
    rig.wait(lambda: rig.inspect()["applied"] == len(events), "every event is applied once")
    worker.stop()
    assert breaches(rig.messages()) == [] and rig.reasons() == []
