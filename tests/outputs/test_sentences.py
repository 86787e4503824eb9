import pytest

from ommhp.engine.messages import Assignment, Change, Cluster, Drift
from ommhp.outputs.messages import decode_message, encode_message
from ommhp.outputs.sentences import describe_message
from ommhp.wording import readable_rate

STAMP = {"id": "1", "time": "2025-01-01T00:00:00Z"}
HOURLY = 1 / 3600


def assignment(actor="u17", cluster=2, previous=0):
    return Assignment(actor=actor, cluster=cluster, previous=previous, probability=0.98, **STAMP)


def cluster(change, **more):
    model = {"types": ["view"], "timescales": [60], "baseline": [HOURLY], "excitation": [[[0.5]]]}
    return Cluster(change=change, cluster=2, weight=0.21, actors=9, **model, **more, **STAMP)


def drift(source, before, after):
    parameter = "excitation" if source else "baseline"
    change = Change(parameter=parameter, source=source, target="buy", before=before, after=after)
    return Drift(cluster=2, score=41.7, changes=[change], **STAMP)


@pytest.mark.parametrize(
    ("message", "sentence"),
    [
        (assignment(), "u17 moved from cluster 0 to cluster 2 (98% sure)."),
        (assignment(previous=None), "u17 joined cluster 2 (98% sure)."),
        (assignment(cluster=None), "u17 was dropped from cluster 0."),
        (
            cluster("born", description="Members average 2 events an hour."),
            "Cluster 2 was found, with 21% of the actors. Members average 2 events an hour.",
        ),
        (cluster("updated"), "Cluster 2 now has 21% of the actors."),
        (cluster("merged", into=0), "Cluster 2 was merged into cluster 0."),
        (cluster("retired"), "Cluster 2 was retired."),
        (
            drift("view", 0.1, 0.03),
            "Cluster 2 drifted: each view now leads to 0.03 buy, down from 0.1.",
        ),
        (
            drift(None, HOURLY, 3 * HOURLY),
            "Cluster 2 drifted: unprompted buy rose from 1 to 3 an hour.",
        ),
    ],
)
def test_each_message_from_the_topic_has_a_sentence(message, sentence):
    assert describe_message(decode_message(encode_message(message))) == sentence


@pytest.mark.parametrize(
    ("rate", "text"), [(1234.5, "1,234 a second"), (0.05, "3 a minute"), (2 / 604_800, "2 a week")]
)
def test_rates_are_in_a_unit_that_holds_an_event(rate, text):
    assert readable_rate(rate) == text


def test_control_characters_cannot_reach_the_terminal():
    sentence = describe_message(assignment("\x1b[2J\n\u202e\x9b顧客"))
    assert sentence.startswith(r"\x1b[2J\n\u202e\x9b顧客 moved")
