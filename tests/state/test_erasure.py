"""After an erasure no byte of the state names the actor, by its id or by the hash of that."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.lateness import uploaded
from ommhp.arrays.texts import Texts
from ommhp.config import Config
from ommhp.engine.actors.table import UNASSIGNED
from ommhp.engine.messages import Assignment
from ommhp.engine.scale.exchange import RequestRange
from ommhp.instants import SECOND
from ommhp.state.pipeline import Pipeline
from ommhp.state.steps import AddSources, Flush, Forget, MarkIdle, Purged, Read, Source
from ommhp.state.storage.envelope import wrap
from tests.kafka.streams import SMALL, stream
from tests.state.group import END_OF_TIME, Group, copied
from tests.state.stored_fixture import NETWORK, network_events

PERSON = "someone@example.org"
REQUESTS = RequestRange(1, "topic", 0, 1)
EVERYTHING = SMALL | {"profiles": {"horizon": 20}, "input": {"dedupe": {"within": 3600}}}


def with_person(events):
    """The first actor gets an id that nothing else looks like."""
    first = events.actor.to_list()[0]

    def renamed(ids):
        return ids and Texts.of([PERSON if id == first else id for id in ids.to_list()])

    return replace(events, actor=renamed(events.actor), target=renamed(events.target))


def names_person(stored):
    data = stored if isinstance(stored, bytes) else b"".join(wrap(stored))
    return PERSON.encode() in data or Texts.of([PERSON]).hashes().tobytes() in data


def others(events):
    ends = [events.actor] if events.target is None else [events.actor, events.target]
    return events[np.flatnonzero(~np.isin([end.to_list() for end in ends], PERSON).any(axis=0))]


def started(settings):
    state = Pipeline.start(msgspec.convert(settings, Config))
    state.apply(AddSources([Source("events", 0)], [0]))
    return state


def read(state, events):
    step = Read([0], events.packed(), np.zeros(len(events), np.int32))
    return state.apply(step, lambda row: events.actor[row : row + 1].to_list()[0].encode())


def finish(state):
    state.apply(MarkIdle([0]))
    state.apply(Flush(END_OF_TIME))


@pytest.mark.parametrize(
    ("settings", "source", "share"),
    [
        (EVERYTHING, stream, 0.1),
        (EVERYTHING, stream, 0.7),
        (NETWORK, network_events, 0.7),
    ],
    ids=["in the warm-up", "actors", "network"],
)
def test_nothing_is_left_of_an_actor_and_the_others_go_on(settings, source, share):
    events, state = with_person(source()), started(settings)
    cut = int(share * len(events))
    read(state, events[:cut])
    wild = events[:1] if events.target is None else events[cut : cut + 1]
    read(state, replace(wild, time=wild.time + 365 * 86400 * SECOND))
    assert names_person(state)
    before = {actor: cluster for actor, cluster, _ in state.engine.assignments()}

    outcome = state.apply(Forget([PERSON, "nobody"], REQUESTS))
    assert not names_person(state) and outcome.erased == [PERSON, "nobody"]
    told = [(m.actor, m.cluster) for m in outcome.messages if isinstance(m, Assignment)]
    assert told == ([(PERSON, None)] if before else [])
    after = {actor: cluster for actor, cluster, _ in state.engine.assignments()}
    assert after == {actor: cluster for actor, cluster in before.items() if actor != PERSON}

    state, rest = copied(state), others(events[cut:])
    read(state, rest)
    finish(state)
    status = state.status()
    assert not names_person(state) and not status.warming_up
    assert status.applied + status.forgotten == cut + 1 + len(rest)


def test_a_provisional_model_forgets_too_and_its_refit_does_not_bring_the_actor_back():
    events, state = with_person(stream()), started(SMALL)
    read(state, events[:1000])
    finish(state)
    assert state.engine.actor(PERSON) and state.engine.warmup
    state.apply(Forget([PERSON], REQUESTS))
    read(state, others(events[2000:]))
    assert not state.engine.warmup and not names_person(state)


def test_everyone_may_be_forgotten_and_an_actor_that_returns_is_new():
    events, state = stream(), started(SMALL)
    read(state, events[:6000])
    state.apply(Forget(sorted(set(events.actor.to_list())), REQUESTS))
    assert state.status().actors == 0
    messages = [m for m in read(state, events[6000:]).messages if isinstance(m, Assignment)]
    firsts = {message.actor: message.previous for message in reversed(messages)}
    assert len(firsts) > 140 and set(firsts.values()) == {None}


def test_the_learner_keeps_nothing_that_a_shard_reports_before_it_has_forgotten():
    group = Group(with_person(stream()), 2, 5000, EVERYTHING)
    group.round_trip()
    assert names_person(group.learner) and names_person(group.reports)
    forget = Forget([PERSON], REQUESTS)
    group.apply(group.learner, forget)
    group.round_trip()
    assert not names_person(group.learner.update()) and not group.learner.shards_have_purged
    for shard in group.shards:
        group.apply(shard, forget)
        group.apply(shard, Purged())
    group.drain()
    assert group.learner.shards_have_purged
    assert not any(map(names_person, [group.learner, *group.shards]))
    assert sum(shard.status().applied + shard.status().forgotten for shard in group.shards) == len(
        stream()
    )


@pytest.mark.parametrize("share", [0.2, 0.7], ids=["in the warm-up", "actors"])
def test_nothing_is_left_of_an_actor_whose_events_come_late(share):
    events = with_person(stream())
    state = started(SMALL | {"window": SMALL["window"] | {"allowed_lateness": 60}})
    arrived = uploaded(events, np.array(events.actor.to_list()) == PERSON)[
        : int(share * len(events))
    ]
    read(state, arrived)
    read(state, replace(events[:1], time=arrived.time[-1:] - 25 * SECOND))
    assert len(state.intake.windows.overdue) and names_person(state)
    state.apply(Forget([PERSON], REQUESTS))
    assert not names_person(state)


def test_a_shard_gives_tombstones_to_an_actor_who_has_a_profile_and_no_assignment():
    group = Group(stream(), 2, 5000, EVERYTHING)
    group.drain()
    shard = group.shards[0].paced.shard
    (actor,) = shard.actors.ids(np.array([0]))
    shard.actors.rows.cluster[0] = UNASSIGNED
    assert set(group.shards[0].apply(Forget([actor, "nobody"], REQUESTS)).erased) == {actor}
