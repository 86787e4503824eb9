import subprocess

import pytest
from prometheus_client import generate_latest

from ommhp.engine.views import Status
from ommhp.telemetry.health import Health
from ommhp.telemetry.metrics import Metrics


def status(applied, clusters=(0, 1)):
    return Status(
        applied=applied,
        windows=1,
        actors=10,
        warming_up=False,
        assignment_changes=applied // 10,
        log_likelihood_per_event=-2.0,
        recent_log_likelihood_per_event=-1.5,
        cluster_actors=dict.fromkeys(clusters, 5),
        drift_scores=dict.fromkeys(clusters, 0.5),
    )


@pytest.fixture
def metrics():
    return Metrics(Health(), reasons=["late"])


def read(metrics, name, **labels):
    return metrics.registry.get_sample_value(name, labels)


def test_counters_do_not_jump_when_state_is_taken_over(metrics):
    metrics.restored(status(1000))
    metrics.committed(status(1100), {"late": 2}, {"assignment": 1}, 0.01)
    metrics.restored(status(9000))
    metrics.committed(status(9050), {"late": 1}, {}, 0.01)
    assert read(metrics, "ommhp_events_applied_total") == 150
    assert read(metrics, "ommhp_assignment_changes_total") == 15
    assert read(metrics, "ommhp_events_rejected_total", reason="late") == 3


def test_labelled_counters_start_at_zero_so_that_the_first_count_is_a_rise(metrics):
    assert read(metrics, "ommhp_events_rejected_total", reason="late") == 0
    assert read(metrics, "ommhp_messages_published_total", kind="drift") == 0


def test_a_vanished_cluster_loses_its_series(metrics):
    metrics.restored(status(0, clusters=(0, 1)))
    metrics.committed(status(1, clusters=(1, 2)), {}, {}, 0.01)
    for name, value in ("ommhp_cluster_actors", 5), ("ommhp_drift_score", 0.5):
        assert [read(metrics, name, cluster=k) for k in "012"] == [None, value, value]


def test_a_standby_reports_no_gauge_of_the_pipeline(metrics):
    metrics.restored(status(5))
    metrics.progressed(lag=7, watermark=2_500_000, buffered=1)
    metrics.checkpointed(100.0)
    assert read(metrics, "ommhp_watermark_timestamp_seconds") == 2.5
    metrics.released()
    assert {family.name for family in metrics.collect()} == {
        "ommhp_phase",
        "ommhp_waiting_seconds",
        "ommhp_loop_silence_seconds",
    }


def test_promtool_accepts_the_metrics(metrics, program):
    metrics.committed(status(5), {'a"b\n<script>': 1}, {}, 0.01)
    metrics.progressed(lag=7, watermark=0, buffered=1)
    metrics.checkpointed(100.0)
    result = subprocess.run(
        [program("promtool"), "check", "metrics"],
        input=generate_latest(metrics.registry),
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
