"""What a real worker publishes on the shop's story, as subscribers see it."""

import json
import re
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from examples import subscriber
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import SHOP_MOVER, shop
from tests.kafka.rig import Rig
from tests.kafka.streams import START
from tools.broker import classpath

ROOT = Path(__file__).parents[2]
SETTINGS = {
    "window": {"delta": 300},
    "model": {"clusters": 3, "timescales": [20], "warmup_events": 10_000},
}


@pytest.fixture(scope="module")
def rig(kafka, tmp_path_factory):
    with closing(Rig(kafka, tmp_path_factory.mktemp("shop"), settings=SETTINGS)) as rig:
        rig.create(rig.output, 5)
        rig.send(simulate(shop(), seed=1).events(START))
        rig.finish()
        yield rig


def schema(name):
    document = json.loads((ROOT / f"schemas/{name}.schema.json").read_text())
    Draft202012Validator.check_schema(document)
    return Draft202012Validator(document)


def test_each_message_fits_the_schema_of_its_kind_and_no_other(rig):
    kinds = {kind: schema(kind) for kind in ("assignment", "cluster", "drift")}
    messages, any_kind = rig.messages(), schema("message")
    assert {message["kind"] for message in messages} == kinds.keys()
    for message in messages:
        any_kind.validate(message)
        assert [kind for kind in kinds if kinds[kind].is_valid(message)] == [message["kind"]]
        assert not any_kind.is_valid(message | {"cluster": "2"})


def test_the_documented_examples_fit_the_schema():
    examples = re.findall(r"```json\n(.*?)```", (ROOT / "docs/messages.md").read_text(), re.DOTALL)
    assert len(examples) == 5
    for example in map(json.loads, examples):
        on_its_own_topic = example["kind"] in ("profile", "unusual")
        schema(example["kind"] if on_its_own_topic else "message").validate(example)


def test_the_example_subscribers_table_holds_the_true_segments(rig, kafka):
    with closing(subscriber.tables(kafka, rig.output)) as tables:
        table = next(tables)
    truth = dict(zip(shop().actors, shop().phases[-1].labels.tolist(), strict=True))
    assert table.keys() == truth.keys()
    assert len({(table[actor], truth[actor]) for actor in truth}) == len(set(table.values())) == 3
    assert table[SHOP_MOVER] == table["customer-1"]


def test_the_example_subscriber_forgets_a_dropped_actor():
    table = {"u17": 2}
    subscriber.update(table, b'{"kind": "assignment", "actor": "u17", "cluster": null}')
    assert table == {}


def test_kafkas_java_client_agrees_on_each_keys_partition(rig, kafka, program):
    source = Path(__file__).with_name("Partitions.java")
    command = [program("java"), "-cp", classpath(), source, kafka, rig.output]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    rows = [line.split() for line in result.stdout.splitlines()]
    assert len(rows) == len(rig.messages())
    assert all(found == chosen for found, chosen in rows)
    assert len({found for found, _ in rows}) == 5
