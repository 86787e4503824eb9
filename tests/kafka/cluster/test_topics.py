"""Topics under a policy, and topics that an administrator made beforehand."""

from confluent_kafka.admin import NewTopic

from ommhp.kafka.client.topics import describe_settings
from tests.kafka.cluster.access import Grant, documented

KEPT = {"retention.ms": "-1"}
WEEK = {"retention.ms": str(7 * 86_400_000)}


def test_a_policy_costs_only_the_settings_that_it_refuses(rig, access):
    assert "without max.message.bytes, which the cluster refuses" in rig.attempt("check")[1]
    worker = rig.start()
    worker.await_log("running")
    access.settle(rig)
    assert worker.logged(f"refused max.message.bytes=8388608 for {rig.output}")
    output, journal = (describe_settings(rig.admin, t) for t in (rig.output, f"{rig.name}.journal"))
    assert (output["cleanup.policy"], output["max.compaction.lag.ms"]) == ("compact", "604800000")
    assert (journal["retention.ms"], journal["segment.ms"]) == ("-1", "86400000")


def test_a_journal_that_expires_is_refused_and_one_that_cannot_be_seen_into_is_not_ok(rig, access):
    rig.create(f"{rig.name}.journal", 1, WEEK)
    access.grant(rig, documented("run"))
    status, message = rig.start().failure()
    assert status == 1 and f"{rig.name}.journal" in message and "retention.ms=-1" in message

    blind = Grant("Topics prefixed `NAME.`", "DescribeConfigs")
    access.grant(rig, [grant for grant in documented("run") if grant != blind])
    said = rig.attempt("check")[1]
    assert f"unknown {rig.name}.journal: could not check" in said and "Ready" not in said
    assert rig.start().await_log("could not check whether Kafka keeps")["level"] == "warning"


def test_check_names_a_journal_with_one_replica_and_an_output_that_is_not_compacted(rig, access):
    journal = f"{rig.name}.journal"
    rig.admin.create_topics([NewTopic(journal, 1, 1, config=KEPT)])[journal].result()
    rig.create(rig.output, 1)
    rig.create(rig.dead, 1, {"cleanup.policy": "compact"})
    access.settle(rig)
    status, said = rig.attempt("check")
    assert status == 1 and f"FAILED  {journal}: it has one replica" in said
    assert f"warning {rig.output}: an actor's latest message may expire" in said
    assert f"FAILED  {rig.dead}: it is compacted" in said
