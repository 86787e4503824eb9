from contextlib import closing

import pytest

from ommhp.config.reading.file import load_config
from ommhp.errors import OmmhpError
from ommhp.kafka.client import clients
from ommhp.kafka.client.topics import describe_settings
from tests.cli.calls import json_lines, ommhp, table_of, write_csv
from tests.kafka.rig import Rig
from tests.kafka.streams import stream
from tools.ports import free_port

ROWS = table_of(stream(actors=80, duration=100))
NESTED = {"input": {"fields": {"actor": "$key", "type": "what.name", "time": "what.at"}}}


@pytest.fixture
def rig(kafka, tmp_path):
    with closing(Rig(kafka, tmp_path)) as rig:
        yield rig


def test_send_then_run_gives_exactly_the_messages_of_replay(rig, tmp_path):
    rows = [("a", "b", "soon"), *sorted(ROWS)]
    events = write_csv(tmp_path / "events.csv", rows, ("actor", "what.name", "what.at"))
    config = rig.config_file(NESTED)
    printed = ommhp("send", events, "--config", config)
    assert f"Sent {len(ROWS):,} events" in printed
    assert "1 bad_time, such as line 2" in printed
    ommhp("replay", events, "--config", config, "--out", tmp_path / "out")
    expected = json_lines(tmp_path / "out" / "messages.jsonl")
    assert len(expected) > 50
    assert rig.finish(NESTED) == expected


def test_an_actor_lands_where_a_murmur2_producer_puts_it(rig, tmp_path):
    ommhp("send", write_csv(tmp_path / "events.csv", ROWS[:200]), "--config", rig.config_file())
    for actor, _, _ in ROWS[:200]:
        rig.producer.produce(rig.input, b"", actor)
    rig.producer.flush(30)
    places = {(record.key(), record.partition()) for record in rig.read(rig.input)}
    assert len(places) == len({actor for actor, _, _ in ROWS[:200]})


def test_a_missing_topic_is_created_and_named_once(rig, tmp_path):
    config = rig.config_file({"input": {"topics": [topic := f"{rig.name}.absent"]}})
    events = write_csv(tmp_path / "events.csv", ROWS[:5])
    assert f"Created the topic {topic}" in ommhp("send", events, "--config", config)
    assert "Created" not in ommhp("send", events, "--config", config)
    assert len(rig.read(topic)) == 10


def test_a_topic_created_for_old_timestamps_keeps_them(rig, tmp_path):
    topic = f"{rig.name}.stamped"
    config = rig.config_file({"input": {"topics": [topic], "fields": {"time": "$timestamp"}}})
    events = write_csv(tmp_path / "events.csv", [("a", "view", "2020-01-01T00:00:00Z")])
    ommhp("send", events, "--config", config)
    assert describe_settings(clients.connect(load_config(config)), topic)["retention.ms"] == "-1"


def test_records_that_the_broker_refuses_are_a_failure(rig, tmp_path):
    rig.create(small := f"{rig.name}.small", 1, {"max.message.bytes": "80"})
    config = rig.config_file({"input": {"topics": [small]}})
    with pytest.raises(OmmhpError, match="About 0 of 1 events arrived"):
        ommhp("send", write_csv(tmp_path / "events.csv", ROWS[:1]), "--config", config)


def test_a_broker_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.5)
    address = f"127.0.0.1:{free_port()}"
    (config := tmp_path / "config.yaml").write_text(f"kafka: {{bootstrap.servers: '{address}'}}")
    with pytest.raises(OmmhpError, match=address):
        ommhp("send", write_csv(tmp_path / "events.csv", ROWS[:5]), "--config", config)
