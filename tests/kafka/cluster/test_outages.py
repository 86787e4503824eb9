"""A broker goes away, with the only copy of an input partition and a third of all leaders."""

from contextlib import closing

from confluent_kafka.admin import NewTopic

from tests.deploy.prometheus import Prometheus
from tests.kafka.process import QUICK_NOTICE, wait_until
from tools.ports import free_port

ONE_COPY = {"min.insync.replicas": "1"}


def test_an_offline_partition_shows_in_lag_readiness_and_an_alert_and_costs_nothing(
    cluster, rig, access, events, program, tmp_path
):
    topic, port = f"{rig.input}-fragile", free_port()
    request = NewTopic(topic, 2, replica_assignment=[[1], [3]], config=ONE_COPY)
    rig.admin.create_topics([request])[topic].result()
    access.settle(rig)
    rig.input, rig.settings["input"] = topic, {"topics": [topic]}
    rig.send(events[:4000:2], partition=0)
    rig.send(events[1:4000:2], partition=1)
    worker = rig.start({"metrics": {"listen": f"127.0.0.1:{port}"}}, faults=[QUICK_NOTICE])
    rig.await_commit()
    with closing(Prometheus(program("prometheus"), tmp_path, [port], patience="1s")) as prometheus:
        cluster.nodes[3].kill()
        try:
            rig.send(events[4000:8000:2], partition=0)
            prometheus.await_alert("OmmhpWaiting", "partition")
            wait_until(
                lambda: f"input partition {topic}[1]" in worker.get("/readyz")[1], "it tells"
            )
            assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
            seen = "sum(ommhp_events_applied_total) + sum(ommhp_buffered_events)"
            prometheus.await_values(seen, [6000])
            prometheus.await_values("ommhp_consumer_lag_records", [0])
        finally:
            cluster.nodes[3].start()
    rig.send(events[4001:8000:2], partition=1)
    rig.wait(lambda: worker.get("/readyz") == (200, "running\n"), "it is ready again")
    worker.stop()
    assert rig.finish() == rig.expected(events[:8000])
