"""`init` and `evaluate` say when the last-event term would pay, and `replay` writes it."""

import json
from pathlib import Path

import jsonschema
import pytest

from benchmarks import workflows
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates
from tests.cli.calls import json_lines, ommhp, table_of, write_csv
from tests.kafka.streams import START

SCHEMA = Path(__file__).parents[2] / "schemas" / "cluster.schema.json"


@pytest.fixture
def loans(tmp_path):
    events = workflows.simulate([workflows.loans()], 300, 30, seed=0)
    events.assign(time=events["time"] + START).to_csv(tmp_path / "loans.csv", index=False)
    return tmp_path / "loans.csv"


def test_init_turns_it_on_for_a_workflow_and_replay_then_writes_it(loans, tmp_path):
    config, out = tmp_path / "config.yaml", tmp_path / "out"
    ommhp("init", loans, "--out", config)
    (line,) = (line for line in config.read_text().splitlines() if "sequence" in line)
    assert line.split("#")[0].strip() == "sequence: true" and "last event" in line
    ommhp("replay", loans, "--config", config, "--out", out)
    assert json.loads((out / "model.json").read_text())["clusters"][0]["sequence"]["steps"]
    born = next(m for m in json_lines(out / "messages.jsonl") if m["kind"] == "cluster")
    assert born["sequence"]["steps"]
    jsonschema.validate(born, json.loads(SCHEMA.read_text()))


def test_init_leaves_it_off_for_a_hawkes_stream(tmp_path):
    events = simulate(matched_rates(2, 300, 200), 0).events(START)
    assert "sequence" not in ommhp("init", write_csv(tmp_path / "events.csv", table_of(events)))


def test_evaluate_advises_it_for_a_workflow(loans, tmp_path):
    (config := tmp_path / "config.yaml").write_text("window: {delta: 6h}")
    said = ommhp("evaluate", loans, "--config", config, "--out", tmp_path / "page.html")
    assert "model.sequence: true would gain" in " ".join(said.split())
