"""Uses each dependency through the product. `test_lower_bounds` runs this on the oldest ones."""

import json
import subprocess
import sys
import zoneinfo
from contextlib import closing
from http.client import HTTPConnection
from itertools import islice

import numpy as np
import pyarrow as pa
from confluent_kafka import Producer
from pyarrow import parquet
from typer.main import get_command
from typer.testing import CliRunner

from ommhp.api.tables import to_events
from ommhp.cli import build_app
from ommhp.config.reading.file import parse_config
from ommhp.kafka.client.tokens import msk_token
from ommhp.model.profiles.trees import Trainer
from tests.inputs.samples import GOOD, T0, read_events, rows


def test_every_command_has_its_help_and_refuses_an_unknown_option():
    app = build_app()
    for words in [[], *([name] for name in get_command(app).commands)]:
        assert "Usage" in CliRunner().invoke(app, [*words, "--help"], catch_exceptions=False).output
        assert CliRunner().invoke(app, [*words, "--no-such"], catch_exceptions=False).exit_code == 2


def test_the_demo_runs_a_worker_on_a_broker(tmp_path):
    subprocess.run([sys.executable, "-m", "ommhp", "demo"], cwd=tmp_path, check=True, timeout=900)


def test_a_look_up_is_answered_from_an_embedded_broker(tmp_path):
    producer = Producer({"test.mock.num.brokers": 1})
    producer.produce("ommhp.clusters", '{"kind":"assignment"}', "a/b\n")
    assert producer.flush(60) == 0
    (broker,) = producer.list_topics(timeout=60).brokers.values()
    settings = {
        "kafka": {"bootstrap.servers": f"{broker.host}:{broker.port}"},
        "serve": {"listen": "127.0.0.1:0", "dir": str(tmp_path)},
    }
    (config := tmp_path / "config.yaml").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "ommhp", "serve", "--config", config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = json.loads(next(line for line in server.stderr if "listening" in line))["port"]
            assert any("caught up" in line for line in islice(server.stderr, 20))
            for path, status in {"/openapi.json": 200, "/actors/a%2Fb%0A": 200, "/": 404}.items():
                with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                    connection.request("GET", path)
                    answer = connection.getresponse()
                    assert answer.status == status and json.load(answer)
        finally:
            server.kill()


def test_a_table_is_checked_against_listed_types():
    """Some of their hashes lie past the largest signed integer."""
    for kind in "abcdefgh":
        table = {"actor": ["u1"], "type": [kind], "time": [GOOD["time"]]}
        events = to_events(table, parse_config(f"model: {{types: [{kind}]}}"))
        assert rows(events) == [("u1", kind, T0)]


def test_parquet_is_read_in_a_zone_of_the_packaged_database(tmp_path):
    zoneinfo.reset_tzpath([])
    table = pa.Table.from_pylist([GOOD | {"time": "2023-11-15 00:13:20"}])
    parquet.write_table(table, tmp_path / "events.parquet")
    config = parse_config("input: {timezone: Europe/Kyiv}")
    assert rows(read_events(tmp_path / "events.parquet", config).events) == [("u1", "view", T0)]


def test_trees_are_trained_for_one_target_after_another():
    features = np.arange(600, dtype=np.float32)[:, None] % 2
    trainer, ones = Trainer(features, np.arange(600) < 200, np.arange(600) < 200), np.ones(600)
    for target in (features[:, 0], 1 - features[:, 0]):
        _, trees = trainer.train("binary", target.astype(float), ones, 0 * ones, features)
        assert ((trees.predict(features) > 0) == target).all()


def test_an_msk_token_is_signed_with_the_keys_given():
    token, _ = msk_token("eu-west-1", access_key_id="MADEUPKEY", secret_access_key="made-up")
    assert token
