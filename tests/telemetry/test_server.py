from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from ommhp.errors import OmmhpError, UsageError
from ommhp.telemetry.health import STALL_SECONDS, Health
from ommhp.telemetry.metrics import Metrics
from ommhp.telemetry.server import serve


@pytest.fixture
def worker():
    worker = SimpleNamespace(now=0.0)
    worker.health = Health(lambda: worker.now)
    with serve("127.0.0.1:0", Metrics(worker.health), worker.health) as worker.port:
        yield worker


def get(worker, path):
    with closing(HTTPConnection("127.0.0.1", worker.port, timeout=10)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.mark.parametrize(
    ("phase", "ready"),
    [("starting", 503), ("restoring", 503), ("standby", 200), ("running", 200), ("stopping", 503)],
)
def test_a_worker_is_alive_in_every_phase_and_ready_when_running_or_standing_by(
    worker, phase, ready
):
    worker.health.enter(phase)
    assert get(worker, "/healthz") == (200, f"{phase}\n")
    assert get(worker, "/readyz")[0] == ready
    assert f'ommhp_phase{{phase="{phase}"}} 1.0' in get(worker, "/metrics")[1]


def test_a_stalled_loop_is_unhealthy_until_it_advances(worker):
    worker.health.enter("running")
    worker.now += STALL_SECONDS
    assert get(worker, "/healthz")[0] == get(worker, "/readyz")[0] == 503
    worker.health.beat()
    assert get(worker, "/healthz")[0] == 200


def test_a_mistyped_probe_does_not_pass(worker):
    assert get(worker, "/health")[0] == 404


def test_a_taken_port_is_named(worker):
    listen = f"127.0.0.1:{worker.port}"
    taken = pytest.raises(OmmhpError, match=f"{listen} is taken.*metrics.listen")
    with taken, serve(listen, Metrics(worker.health), worker.health):
        pass


@pytest.mark.parametrize("listen", ["9464", "127.0.0.1", "127.0.0.1:http", "127.0.0.1:70000"])
def test_a_malformed_address_is_a_usage_error(listen):
    with pytest.raises(UsageError, match="HOST:PORT"), serve(listen, Metrics(Health()), Health()):
        pass
