"""A learner and its shards, with the messages between them carried by hand, as late as allowed."""

import msgspec
import numpy as np
import pytest

from ommhp.config import Config
from ommhp.engine.scale_keys import SAMPLE, KeyCheck
from ommhp.engine.scale_shard import LEAD_WINDOWS
from ommhp.errors import UsageError
from ommhp.simulation import scenarios
from ommhp.simulation.process import simulate
from ommhp.state.parts import split
from ommhp.state.pipeline import Pipeline
from ommhp.state.seal import seal, unseal
from ommhp.state.steps import Adopt, Batch, Excuse, Flush, Read, Receive, Rest, Source, Tell, Track
from ommhp.state.stored import State
from tests.state.comparison import breaches, judge, story

END_OF_TIME = 2**60


def copied(value, kind=None):
    return unseal(b"".join(seal(value)), kind or type(value))


class Group:
    """It splits after `first` events, and each shard then has all the rest as its backlog."""

    def __init__(self, events, shards, first, settings):
        self.messages, self.reports = [], []
        partitions = (events.actor.hashes() % shards).astype(np.int32)
        whole = Pipeline.start(msgspec.convert(settings, Config))
        self.apply(whole, Track([Source("in", number) for number in range(shards)], [0] * shards))
        self.apply(whole, Read([0] * shards, Batch.of(events[:first], partitions[:first])))
        learner, parts = split(whole, shards, KeyCheck())
        self.learner, self.shards = copied(learner, State), [copied(part, State) for part in parts]
        for number, shard in enumerate(self.shards):
            rest = events[first:][partitions[first:] == number]
            self.apply(shard, Read([0], Batch.of(rest, np.zeros(len(rest), np.int32))))
            self.apply(shard, Rest([0]))
            self.apply(shard, Flush(END_OF_TIME))

    def apply(self, state, step):
        outcome = state.apply(step, lambda row: str(row).encode())
        self.messages += msgspec.to_builtins(outcome.messages)
        self.reports += outcome.reports

    def round_trip(self, dead=(), repeats=1):
        reports, self.reports = [r for r in self.reports if r.partition not in dead], []
        self.apply(self.learner, copied(Receive(reports * repeats, 0)))
        for shard in self.shards:
            self.apply(shard, copied(Adopt(self.learner.pooled.bulletin())))
            self.apply(shard, Tell())

    def drain(self, **options):
        """Returns the number of round trips."""
        for trips in range(1000):
            if not self.reports:
                return trips
            self.round_trip(**options)
        raise AssertionError("the shards never fall silent")

    @property
    def applied(self):
        return [shard.tally().applied for shard in self.shards]

    def model(self):
        return msgspec.to_builtins(self.learner.pooled.learner.view())


def alone(events, settings):
    pipeline = Pipeline.start(msgspec.convert(settings, Config))
    batch = Batch.of(events, np.zeros(len(events), np.int32))
    steps = Track([Source("in", 0)], [0]), Read([0], batch), Rest([0]), Flush(END_OF_TIME)
    messages = [message for step in steps for message in pipeline.apply(step).messages]
    return msgspec.to_builtins(messages), msgspec.to_builtins(pipeline.engine.model())


def small_group(delta=10.0, duration=400):
    events = simulate(scenarios.matched_rates(actors=200, duration=duration), 0).events()
    model = {"clusters": 4, "timescales": [0.5], "warmup_events": 4000}
    return events, Group(events, 3, 8000, {"window": {"delta": delta}, "model": model})


def test_twelve_shards_learn_what_one_worker_does():
    stream, settings = story(seed=0), {"window": {"delta": 10}}
    events = stream.events()
    group = Group(events, 12, 50_000, settings)
    group.drain()
    one = judge(stream.scenario, *alone(events, settings))
    many = judge(stream.scenario, group.messages, group.model())
    assert sum(group.applied) == len(events) and breaches(group.messages) == []
    assert many.ari >= one.ari - 0.02 and many.distance(one) <= 0.05
    assert many.born == 4 and (1, "baseline", "t2") in many.drifts


def test_a_report_that_comes_twice_counts_once():
    (events, once), (_, twice) = small_group(), small_group()
    once.drain()
    twice.drain(repeats=2)
    assert twice.messages == once.messages and twice.model() == once.model()
    pooled = twice.learner.pooled
    assert pooled.learner.schedule.seen + pooled.pool.events == len(events)


def test_shards_wait_for_a_dead_one_only_until_it_is_excused():
    events, group = small_group()
    withheld = [report for report in group.reports if report.partition == 2]
    group.drain(dead=[2])
    pooled = group.learner.pooled
    for shard in group.shards:
        assert shard.paced.shard.until == pooled.frontier + LEAD_WINDOWS * shard.paced.delta
    assert pooled.holding_back() == [2]
    group.apply(group.learner, Excuse([2]))
    while group.shards[0].paced.waiting:
        withheld += [report for report in group.reports if report.partition == 2]
        group.round_trip(dead=[2])
    group.reports = withheld + group.reports
    group.drain()
    assert pooled.learner.schedule.seen + pooled.pool.events == len(events)


def test_thousands_of_small_windows_do_not_cost_a_round_trip_each():
    events, group = small_group(delta=0.125)
    trips = group.drain()
    assert sum(group.applied) == len(events)
    assert group.shards[0].tally().windows > 3000 and trips < 50


def test_a_few_strays_are_borne_and_input_that_is_not_keyed_is_refused(caplog):
    random = np.random.default_rng(0)
    keys, check = random.integers(0, 2**63, 10 * SAMPLE).astype(np.uint64), KeyCheck()
    for _ in range(3):
        some = random.choice(keys, 20_000)
        check.observe(some, (some % 7).astype(np.int32))
    assert not caplog.records and len(check.keys) == SAMPLE
    check.observe(check.keys[:1], np.array([99], np.int32))
    assert "more than one partition" in caplog.text
    with pytest.raises(UsageError, match="keyed by actor"):
        check.observe(keys, (keys % 5).astype(np.int32))
