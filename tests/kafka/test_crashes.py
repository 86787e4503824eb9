"""Whatever is killed, and whenever, a subscriber sees the messages of an undisturbed run."""

import signal

from tests.kafka.chaos import SHORT_SESSION, Chaos
from tests.kafka.process import FREQUENT_SNAPSHOTS, Strike
from tests.kafka.streams import stream

STEPS = [
    Strike("ommhp.kafka.transaction:Transaction.commit"),  # the very first transaction
    Strike("ommhp.kafka.transaction:Transaction.commit", after=True),  # during warm-up
    Strike("ommhp.kafka.restore:_replay", after=True),
    Strike("ommhp.state.checkpoints:Checkpoints.draft", after=True),
    Strike("ommhp.kafka.transaction:Transaction.publish", after=True, call=2),
    Strike("ommhp.kafka.control:Control.persist", after=True, call=5),  # the offsets are sent
    Strike("ommhp.state.checkpoints:_sync", call=2),  # renamed, and the old ones still there
    Strike("ommhp.kafka.keeper:send", after=True),
    Strike("ommhp.kafka.keeper:Keeper._upload", after=True),
    Strike("ommhp.kafka.journal:trim"),
    Strike("ommhp.kafka.journal:trim", after=True),  # the journal is trimmed, the snapshots not
]


def test_a_crash_at_each_step_of_a_commit_loses_and_doubles_nothing(rig):
    events = stream(duration=300)
    share = len(events) // len(STEPS) + 1
    for number, strike in enumerate(STEPS):
        rig.send(events[number * share : (number + 1) * share])
        worker = rig.start(faults=[strike, FREQUENT_SNAPSHOTS])
        assert worker.wait() == -signal.SIGKILL, worker.log
        if number % 2:
            rig.lose_disk()
    assert rig.finish() == rig.expected(events)
    assert rig.inspect()["applied"] == len(events)
    assert not any(worker.logged("other messages than were published") for worker in rig.workers)


def test_kills_at_random_moments_lose_and_double_nothing(rig, events):
    assert Chaos(rig, seed=1).run(events, kills=8) == []


def test_a_frozen_worker_that_was_replaced_publishes_nothing(rig, events):
    rig.send(events[:6000])
    mid_transaction = Strike("ommhp.kafka.journal:Journal._commit", signal.SIGSTOP, call=2)
    frozen = rig.start(SHORT_SESSION, faults=[mid_transaction])
    frozen.await_log("taking over")
    successor = rig.start(SHORT_SESSION, host="b")
    rig.send(events[6000:9000])
    successor.await_log("restored from")
    rig.await_commit()
    frozen.signal(signal.SIGCONT)
    rig.send(events[9000:])
    frozen.await_log("released")
    rig.wait(lambda: frozen.get("/readyz") == (200, "standby\n"), "the first stands by")
    rig.await_commit()
    assert len(frozen.logged("taking over")) == len(successor.logged("taking over")) == 1
    frozen.stop()
    successor.stop()
    assert rig.finish() == rig.expected(events)


def test_a_standby_disturbs_nothing_and_takes_over_when_the_first_stops(rig, events):
    rig.send(events[:6000])
    first = rig.start({"kafka": {"session.timeout.ms": "600000"}})  # no timeout hands over here
    rig.await_commit()
    second = rig.start()  # on the same host and folder, too
    second.await_log("standby")
    rig.send(events[6000:9000])
    rig.await_commit()
    assert not first.logged("released") and not second.logged("taking over")
    first.stop()
    rig.send(events[9000:])
    rig.await_commit()
    second.stop()
    assert rig.finish() == rig.expected(events)
