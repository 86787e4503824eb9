"""A real Prometheus scrapes a real worker and its standby."""

import json
import math
import re
import subprocess
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from tests.kafka.process import wait_until
from tests.kafka.rig import Rig
from tests.kafka.streams import stream
from tools.ports import free_port

DEPLOY = Path(__file__).parents[2] / "deploy"
ALERTS = DEPLOY / "prometheus/alerts.yml"
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"]
    for panel in PANELS
    for target in panel.get("targets", ())
}
EVENTS = stream()


class Prometheus:
    def __init__(self, executable, folder, ports):
        self.port = free_port()
        targets = [f"127.0.0.1:{port}" for port in ports]
        settings = {
            "global": {"scrape_interval": "250ms", "evaluation_interval": "1s"},
            "rule_files": [str(ALERTS)],
            "scrape_configs": [{"job_name": "ommhp", "static_configs": [{"targets": targets}]}],
        }
        (folder / "prometheus.yml").write_text(json.dumps(settings))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series", "--log.level=error"]
        listen = f"--web.listen-address=127.0.0.1:{self.port}"
        self.process = subprocess.Popen([executable, *flags, listen], cwd=folder)

    def get(self, path):
        with urlopen(f"http://127.0.0.1:{self.port}/api/v1/{path}", timeout=10) as answer:
            return json.load(answer)["data"]

    def values(self, query):
        query = query.replace("$job", "ommhp").replace("$__rate_interval", "5m")
        found = self.get("query?" + urlencode({"query": query}))["result"]
        return [float(series["value"][1]) for series in found]

    def await_values(self, query, expected):
        def arrived():
            try:
                return self.values(query) == expected
            except OSError:  # still starting
                return False

        wait_until(arrived, f"{query} is {expected}")

    def close(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="module")
def prometheus(kafka, program, tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("monitoring"), [free_port(), free_port()]
    with (
        closing(Prometheus(program("prometheus"), folder, ports)) as prometheus,
        closing(Rig(kafka, folder)) as rig,
    ):
        for host, port in zip("ab", ports, strict=True):
            worker = rig.start({"metrics": {"listen": f"127.0.0.1:{port}"}}, host=host)
            worker.await_log("connected")
        prometheus.await_values('sum(ommhp_phase{phase=~"running|standby"})', [2])
        prometheus.await_values('sum(ommhp_phase{phase="running"})', [1])
        rig.send(EVENTS)
        rig.send_raw(b"not JSON")
        seen = "sum(ommhp_events_applied_total) + sum(ommhp_buffered_events)"
        prometheus.await_values(seen, [len(EVENTS)])
        prometheus.await_values("sum(ommhp_events_rejected_total)", [1])
        prometheus.await_values("count(ommhp_checkpoint_timestamp_seconds)", [1])
        yield prometheus


def test_every_panel_has_data(prometheus):
    for panel, query in QUERIES.items():
        values = prometheus.values(query)
        assert values and all(map(math.isfinite, values)), panel


def test_the_panels_count_each_thing_once_beside_a_standby(prometheus):
    def shown(*panel):
        return prometheus.values(QUERIES[panel])

    actors = len(set(EVENTS.actor.to_list()))
    assert shown("Live actors", "actors") == [actors]
    sizes = shown("Actors in each cluster", "cluster {{cluster}}")
    assert len(sizes) == 4 and 0.9 * actors <= sum(sizes) <= actors
    assert len(shown("Checkpoint age", "{{instance}}")) == 1
    assert shown("Events applied", "applied")[0] > 0
    assert shown("Share rejected", "rejected")[0] == pytest.approx(1 / len(EVENTS), rel=0.2)


def test_every_alert_uses_metrics_that_the_worker_serves(prometheus):
    (group,) = yaml.safe_load(ALERTS.read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"ommhp_\w+", rule["expr"])}
    assert used <= set(prometheus.get("label/__name__/values"))
