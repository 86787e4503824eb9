import csv
import json
import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from sklearn.metrics import adjusted_rand_score

from ommhp.config.reading.file import load_config
from ommhp.errors import UsageError
from ommhp.outputs.results import FILES
from ommhp.simulation import scenarios
from ommhp.simulation.process import simulate
from tests.cli.calls import json_lines, ommhp, table_of, write_csv

START = 1_700_000_000
SCENARIO = scenarios.paper(clusters=2, duration=200)
ROWS = table_of(simulate(SCENARIO, 0).events(START))
CONFIG = "window: {delta: 25s}\nmodel: {clusters: 2, timescales: [0.32]}\n"


@pytest.fixture
def replay(tmp_path):
    def replay(rows, name="out"):
        (config := tmp_path / "config.yaml").write_text(CONFIG)
        events = write_csv(tmp_path / "events.csv", rows)
        printed = ommhp("replay", events, "--config", config, "--out", tmp_path / name)
        return tmp_path / name, printed

    return replay


def assignments(folder):
    with (folder / "assignments.csv").open(newline="", encoding="utf-8") as file:
        return {row["actor"]: int(row["cluster"]) for row in csv.DictReader(file)}


def test_the_results_hold_the_true_clusters_and_agree_with_each_other(replay):
    out, printed = replay(ROWS)
    found, model = assignments(out), json.loads((out / "model.json").read_text())
    labels = [found[actor] for actor in SCENARIO.actors]
    assert adjusted_rand_score(SCENARIO.phases[0].labels, labels) == 1
    assert {cluster["cluster"] for cluster in model["clusters"]} == set(labels)
    messages = json_lines(out / "messages.jsonl")
    assert {m["actor"]: m["cluster"] for m in messages if m["kind"] == "assignment"} == found
    assert f"Applied {len(ROWS):,} events in 8 windows; 20 actors" in printed


def test_rows_sorted_by_actor_give_the_same_files(replay):
    (by_time, _), (by_actor, _) = replay(ROWS), replay(sorted(ROWS), "other")
    for name in FILES:
        assert (by_time / name).read_bytes() == (by_actor / name).read_bytes()


def test_every_row_is_applied_or_listed_as_rejected(replay):
    kind, next_year = ROWS[0][1], START + 365 * 86_400
    out, printed = replay([("a", kind, next_year), ("b", kind, "soon"), *ROWS, ("c", kind, 0)])
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["read"], summary["applied"]) == (len(ROWS) + 3, len(ROWS))
    assert summary["rejected"] == {"wild_time": 2, "bad_time": 1}
    assert [(r["line"], r["reason"], r["row"]) for r in json_lines(out / "rejected.jsonl")] == [
        (2, "wild_time", f"a,{kind},{next_year}"),
        (3, "bad_time", f"b,{kind},soon"),
        (len(ROWS) + 4, "wild_time", f"c,{kind},0"),
    ]
    assert "1 bad_time, such as line 3" in printed


def test_no_actor_becomes_a_formula_and_other_ids_are_untouched(replay):
    written = {"=1+1": "'=1+1", "@x": "'@x", "-1+2": "'-1+2", "'=1+1": "''=1+1"}
    written |= {name: name for name in ("-1", "+4412", 'a"b', "<script>", "a\rb", "x;=1")}
    names = dict(zip(SCENARIO.actors, written, strict=False))
    out, _ = replay([(names[actor], kind, time) for actor, kind, time in ROWS if actor in names])
    assert set(assignments(out)) == set(written.values())


def test_three_events_on_standard_input_need_no_config(tmp_path):
    events = "actor,type,time\na,view,1700000000\na,buy,1700000001\nb,view,1700000002\n"
    ommhp("replay", "-", "--out", tmp_path, stdin=events)
    assert set(assignments(tmp_path)) == {"a", "b"}


def test_a_folder_that_cannot_be_made_is_named(replay):
    with pytest.raises(UsageError, match="--out"):
        replay(ROWS, "config.yaml/out")


def test_a_terminal_shows_progress(tmp_path):
    events = write_csv(tmp_path / "events.csv", ROWS[:50])
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "ommhp", "replay", events, "--out", tmp_path]
    shown, environment = b"", os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):  # the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"Learning" in shown


def test_init_writes_a_config_that_replay_takes_and_overwrites_nothing(tmp_path):
    events = write_csv(tmp_path / "events.csv", ROWS[:300], ("User", "Action", "Timestamp"))
    config = tmp_path / "config.yaml"
    ommhp("init", events, "--out", config)
    assert config.read_text() == ommhp("init", events)
    assert "Applied 300 events" in ommhp("replay", events, "--config", config, "--out", tmp_path)
    with pytest.raises(UsageError, match="exists"):
        ommhp("init", events, "--out", config)


@pytest.mark.parametrize("name", ["minimal", "production", "network"])
def test_the_example_configs_load(name, monkeypatch):
    for variable in ("KAFKA_USERNAME", "KAFKA_PASSWORD"):
        monkeypatch.setenv(variable, "x")
    config = load_config(Path(__file__).parents[2] / "config" / f"{name}.yaml")
    assert config.model.network == (name == "network")


def test_the_command_that_init_suggests_can_be_pasted(tmp_path):
    rows = [(f"u{n % 5}", "view", 1_700_000_000 + n) for n in range(50)]
    events, config = write_csv(tmp_path / "my events.csv", rows), tmp_path / "config.yaml"
    suggested = ommhp("init", events, "--out", config).split("then run: ")[1]
    assert shlex.split(suggested) == ["ommhp", "replay", str(events), "--config", str(config)]
