"""Each cluster here is 30 actors who all follow one script, with 10 seconds between events."""

import numpy as np

from ommhp.engine.descriptions.contrast import portray
from ommhp.engine.descriptions.counts import count_members
from ommhp.engine.descriptions.ledger import Ledger, OwnTotals
from ommhp.engine.descriptions.words import describe

EACH = 30


def words(*scripts, gaps=None, now=86_400):
    types = sorted({name for script in scripts for name in script.split()})
    ledger, gaps = Ledger(whole=True), gaps or [10] * len(scripts)
    for row in range(EACH * len(scripts)):
        if kinds := [types.index(name) for name in scripts[row // EACH].split()]:
            times = np.arange(len(kinds)) * gaps[row // EACH] * 10**6
            events = times, np.array(kinds, np.int32), np.ones(len(kinds), np.float32)
            ledger.record(OwnTotals(), np.array([row]), np.array([0, len(kinds)]), events)
    ids, beliefs = list(range(len(scripts))), np.eye(len(scripts)).repeat(EACH, axis=0)
    counts = count_members(ledger, OwnTotals(), len(beliefs), beliefs.__getitem__, ids, now * 10**6)
    return [describe(id, own) for id, own in portray(counts, types, timed=True).items()]


def test_a_description_sets_activity_stay_types_and_transitions_against_the_rest():
    assert words("view buy view buy", "view view")[0] == (
        "Members average 4 events each (the rest: 2). "
        "They typically stay 30 seconds (the rest: 10 seconds). "
        "Their events are 50% buy (the rest: 0%). "
        "After view comes buy 100% of the time, typically 10 seconds later (the rest: 0%)."
    )


def test_a_cluster_is_described_only_by_what_its_actors_do():
    assert "search" not in words("view cart view cart", "search view search view")[0]


def test_neighbours_are_told_apart_though_they_differ_from_the_rest_alike():
    common = "apply call " * 4
    declined, cancelled, *_ = words(common + "decline", common + "cancel", *["idle " * 30] * 4)
    assert "11% decline" in declined and "11% cancel" in cancelled


def test_clusters_that_differ_only_in_pace_are_told_apart_by_it():
    quick, _ = words("ask answer " * 3, "ask answer " * 3, gaps=[2, 120])
    assert "typically 2 seconds later (the rest: 100%, 2 minutes later)" in quick


def test_actors_who_are_still_there_get_a_rate_and_one_type_gets_only_its_gap():
    assert words("a " * 61, "a " * 7, gaps=[60, 600], now=3600)[0] == (
        "Members average 61 events an hour (the rest: 7). "
        "From one event to the next is typically 1 minute (the rest: 10 minutes)."
    )


def test_those_who_come_once_or_never_are_said_to():
    once, regular = words("a", "a a a")
    assert "Most come only once (the rest typically stay 20 seconds)." in once
    assert "stay 20 seconds (the rest: most come only once)" in regular
    assert words("", "a a")[0] == "Its members have had no events."


def test_a_types_name_cannot_run_into_an_amount_or_steer_a_terminal():
    (alone,) = words("1 \x1b[2J")
    assert "50% type 1" in alone and r"comes \x1b[2J" in alone and "the rest" not in alone
