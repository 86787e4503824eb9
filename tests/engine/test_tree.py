"""A continuum of actors is divided by a tree, whose clusters tell something and keep their ids."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from msgspec import structs
from sklearn.metrics import jaccard_score

from benchmarks.harness import Run, ari, run, run_scenario, seconds_of
from ommhp import HawkesMixture
from ommhp.arrays.texts import Texts
from ommhp.config import Config
from ommhp.config.model import ModelConfig, WindowConfig
from ommhp.engine.clusters.schedule import ReviewSchedule
from ommhp.engine.messages import Assignment, Cluster
from ommhp.events import Events
from ommhp.instants import SECOND
from ommhp.model.fitting.sample import Sample
from ommhp.model.fitting.selection import grow
from ommhp.simulation import scenarios
from ommhp.state.replay import Replay
from tests.state.comparison import breaches
from tests.state.group import Group

SPAN, ACTORS = 1e5, 1500
TASTES = np.linspace(0.05, 0.95, ACTORS)
PACES = np.random.default_rng(0).permutation(np.geomspace(15, 80, ACTORS))


def shoppers(seed, tastes=TASTES, start=0.0, other="tea"):
    """Actors whose pace and whose taste for coffee spread evenly, with no lump among them."""
    random = np.random.default_rng(seed)
    actor = np.arange(ACTORS).repeat(random.poisson(PACES))
    kind = np.where(random.random(len(actor)) < tastes[actor], "coffee", other)
    return actor, kind, start + random.uniform(0, SPAN, len(actor))


def as_events(*parts):
    actor, kind, time = map(np.concatenate, zip(*parts, strict=True))
    columns = Texts.of(actor.astype(str).tolist()), Texts.of(kind.tolist())
    return Events(*columns, (time * SECOND).astype(np.int64)).in_time_order()


def labels_of(fit, events):
    return fit.predict(events)[np.flatnonzero(np.diff(events[0], prepend=-1))]


def topic(messages):
    return {m.actor: m.cluster for m in messages if isinstance(m, Assignment)}


@pytest.fixture(scope="module")
def fits():
    return [HawkesMixture(delta=500).fit(shoppers(seed)) for seed in range(3)]


def test_the_clusters_tell_taste_and_pace_and_come_back_on_other_events(fits):
    labels = [labels_of(fit, shoppers(9)) for fit in fits]
    assert np.mean([ari(*pair) for pair in combinations(labels, 2)]) > 0.6
    for fit, own in zip(fits, labels, strict=True):
        assert 3 <= len(fit.clusters_) <= 6 and all(c.continuum for c in fit.model_.clusters)
        for trait in (TASTES, np.log(PACES)):
            within = sum(trait[own == id].var() * np.mean(own == id) for id in np.unique(own))
            assert within < 0.7 * trait.var()


def test_stability_claims_no_more_than_another_fit_shows(fits):
    labels = [labels_of(fit, shoppers(9)) for fit in fits]
    shown = [
        max(jaccard_score(ours == a, theirs == b) for b in np.unique(theirs))
        for ours, theirs in combinations(labels, 2)
        for a in np.unique(ours)
    ]
    claimed = [cluster.stability for fit in fits for cluster in fit.model_.clusters]
    assert np.mean(claimed) == pytest.approx(np.mean(shown), abs=0.15)


def test_the_topic_has_nearly_everyone_in_their_likeliest_cluster(fits):
    told, counts = topic(fits[0].messages_), np.bincount(shoppers(0)[0])
    likeliest = {str(actor): id for actor, id in fits[0].assignments_.items()}
    regular = [str(actor) for actor in np.flatnonzero(counts >= 20)]
    assert all(actor in told for actor in regular)
    assert np.mean([told[actor] == likeliest[actor] for actor in regular]) > 0.85


def test_each_cluster_has_a_name_of_its_own_that_says_what_it_buys(fits):
    views = fits[0].model_.clusters
    assert len({view.name for view in views}) == len(views)
    for view in views:
        kind, share = next(iter(view.behaviour.members.types.items()))
        assert share < 0.7 or view.name.startswith(f"mostly {kind}")
    last = {m.cluster: m.name for m in fits[0].messages_ if isinstance(m, Cluster)}
    assert len({last[view.cluster] for view in views}) == len(views)


@pytest.mark.parametrize("clusters", [2, 4, 8])
def test_a_given_number_of_clusters_is_made_by_the_tree(clusters):
    fit = HawkesMixture(delta=500, clusters=clusters).fit(shoppers(0))
    assert len(fit.clusters_) == clusters == len(fit.model_.splits) + 1


@pytest.mark.parametrize(("types", "excitation"), [(4, 1.0), (4, 1.6), (1, 1.6)])
def test_identical_actors_are_one_cluster_however_long_their_bursts(types, excitation):
    scenario = scenarios.matched_rates(1, actors=3000, duration=160 / types, types=types)
    phase = replace(scenario.phases[0], excitation=scenario.phases[0].excitation * excitation)
    assert len(run_scenario(replace(scenario, phases=(phase,)), 0).changes("born")) == 1


def test_a_new_type_or_timescale_moves_no_border(monkeypatch):
    fit, probe = HawkesMixture(delta=500).partial_fit(shoppers(0)), shoppers(9)
    before, ids, timescales = labels_of(fit, probe), fit.clusters_, len(fit.timescales_)
    offered = iter([4e5])
    monkeypatch.setattr(
        "ommhp.engine.clusters.review.slower_timescale", lambda *_: next(offered, None)
    )
    fit.partial_fit((np.arange(300), np.full(300, "cake"), SPAN + np.arange(300.0)))
    for part in (1, 2):
        fit.partial_fit(shoppers(part, start=part * SPAN + 300))
    assert "cake" in fit.types_ and len(fit.timescales_) > timescales
    assert fit.clusters_.tolist() == ids.tolist()
    assert labels_of(fit, probe).tolist() == before.tolist()


def changing():
    """From the second span on, nobody's taste differs, so only pace is left to split by."""
    alike = np.full(ACTORS, 0.5)
    return as_events(shoppers(0), *(shoppers(n, alike, n * SPAN) for n in (1, 2, 3, 4)))


def test_a_redraw_ends_the_old_ids_and_tells_every_actor_at_a_bounded_rate(monkeypatch):
    monkeypatch.setattr("ommhp.engine.actors.assigner.TOLD_AT_ONCE", 50)
    monkeypatch.setattr("ommhp.engine.actors.absorbing.SWEEP", 0)
    result = run(changing(), 500.0)
    old = {m.cluster for m in result.changes("born") if seconds_of(m) <= SPAN}
    live = {view.cluster for view in result.engine.model().clusters}
    ended = {m.cluster for m in result.changes("retired") + result.changes("merged")}
    assert old <= ended and not old & live
    assert set(topic(result.messages).values()) <= live and len(topic(result.messages)) == ACTORS
    told = Counter(m.time for m in result.moves() if m.reason == "merged")
    assert max(told.values()) < ACTORS / 2


def test_frozen_clusters_keep_their_borders_until_they_are_let_go():
    events, config = changing(), Config(window=WindowConfig(delta=500.0))
    replay, parts = Replay(config), []
    for frozen, start, end in ((False, -1, 1), (True, 1, 2), (False, 2, 4)):
        replay.engine.reconfigure(
            structs.replace(config, model=ModelConfig(frozen_clusters=frozen))
        )
        own = events[(events.time > start * SPAN * SECOND) & (events.time <= end * SPAN * SECOND)]
        parts.append(Run(replay.engine, [m for window in replay.feed(own) for m in window]))
    _, held, released = parts
    assert {m.change for m in held.of_kind(Cluster)} == {"updated"} and held.moves()
    assert released.changes("born")


def test_actors_who_mostly_have_a_few_events_get_a_model_in_good_time():
    random, day = np.random.default_rng(0), 86400
    actor = np.arange(9600).repeat(random.geometric(1 / 5.4, 9600))
    time = random.uniform(0, 55 * day, 9600)[actor] + random.uniform(0, 5 * day, len(actor))
    result = run(as_events((actor, np.full(len(actor), "visit"), time)), day)
    assert seconds_of(result.changes("born")[0]) < 20 * day


def test_a_tree_does_not_give_way_to_slices_that_pass_a_review_by_chance(monkeypatch):
    fit, tried = HawkesMixture(delta=500).partial_fit(shoppers(0)), []
    ids = fit.clusters_.tolist()

    def in_slices(search, start):
        tried.append(grow(structs.replace(search, fewest=5, most=5), start))
        return tried[-1]

    monkeypatch.setattr("ommhp.engine.clusters.review.select", in_slices)
    fit.partial_fit(shoppers(1, start=SPAN))
    assert tried and fit.clusters_.tolist() == ids


def test_slices_that_were_stored_without_a_tree_end_and_their_actors_are_told():
    events, replay = changing(), Replay(Config(window=WindowConfig(delta=500.0)))
    messages = [m for window in replay.feed(events[events.time <= SPAN * SECOND]) for m in window]
    shard, learner = replay.engine.fitted.shard, replay.engine.fitted.learner
    old, learner.clusters.tree = set(learner.model.ids), None
    learner.model = shard.model = structs.replace(learner.model, tree=None)
    shard.actors.rows.habits = shard.actors.rows.habits[:, :0].copy()
    soon = events[(events.time > SPAN * SECOND) & (events.time <= (SPAN + 5000) * SECOND)]
    messages += [message for window in replay.feed(soon) for message in window]
    told, likeliest = topic(messages), {a: id for a, id, _ in replay.engine.assignments()}
    assert len(learner.model.ids) >= 3 and not old & {*learner.model.ids, *told.values()}
    assert np.mean([likeliest[actor] == id for actor, id in told.items()]) > 0.85


def test_shards_divide_a_continuum_and_follow_its_redraw():
    group = Group(changing(), 4, 20_000, {"window": {"delta": 500}})
    group.drain()
    model = group.learner.pooled.learner.model
    told = {m["actor"]: m["cluster"] for m in group.messages if "actor" in m}
    assert breaches(group.messages) == [] and len(model.tree.parents) > 0
    assert len(told) == ACTORS and set(told.values()) == set(model.ids)
    by_cluster = [np.log(PACES[[int(a) for a in told if told[a] == id]]) for id in model.ids]
    assert sum(own.var() * len(own) for own in by_cluster) < 0.5 * np.log(PACES).var() * ACTORS


def test_a_cohort_whose_events_grow_rare_is_reviewed_as_it_ages():
    schedule, due = ReviewSchedule(20_000, 20_000, learned=20_000, reviewed_at=100.0), []
    for events, age in ((3000, 150.0), (0, 250.0), (1, 300.0)):  # an outage is no time for one
        schedule.add(events, age)
        due.append(schedule.due(Sample.start(np.ones(1), types=1), alarmed=False))
    assert due == [False, False, True]
