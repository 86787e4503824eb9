"""The peers, run as a script in their own environment. Each prints its result as JSON."""

import json
import sys
import tempfile
import time
import uuid


def bare(address: str, topic: str, count: str) -> float:
    """Events a second for a loop that only consumes and reads each value."""
    from confluent_kafka import Consumer, TopicPartition

    settings = {"bootstrap.servers": address, "group.id": "bare", "fetch.queue.backoff.ms": 10}
    consumer = Consumer(settings | {"enable.auto.commit": False, "enable.auto.offset.store": False})
    partitions = consumer.list_topics(topic, timeout=30).topics[topic].partitions
    consumer.assign([TopicPartition(topic, number, 0) for number in partitions])
    read, started = len(consumer.consume(1, 30)), time.perf_counter()
    while read < int(count):
        records = consumer.consume(min(20_000, int(count) - read), 30)
        for record in records:
            record.value()
        read += len(records)
    rate = read / (time.perf_counter() - started)
    consumer.close()
    return rate


def quix(address: str, topic: str, count: str) -> float:
    """Events a second for Quix Streams, counting each actor's events in a tumbling window."""
    from quixstreams import Application

    marks = []

    def mark(*_: object) -> None:
        marks.append(time.perf_counter())
        if len(marks) == int(count):
            app.stop()

    with tempfile.TemporaryDirectory() as state:
        app = Application(
            broker_address=address,
            consumer_group=f"quix-{uuid.uuid4().hex}",
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=state,
            loglevel="ERROR",
            on_message_processed=mark,
        )
        source = app.topic(topic, timestamp_extractor=lambda value, *_: value["time"] // 1000)
        app.dataframe(source).tumbling_window(1000, grace_ms=1000).count().final()
        app.run()
    return len(marks) / (marks[-1] - marks[0])


def tick(path: str, *tolerances: str) -> list[dict[str, object]]:
    """Fit each cluster with its labels given, to each tolerance. Only the fits are timed."""
    import numpy as np
    from tick.hawkes import HawkesExpKern

    data = np.load(path)
    actor, kind, times, labels = (data[name] for name in ("actor", "type", "time", "labels"))
    sequences = [
        [times[(actor == who) & (kind == p)] for p in (0, 1)] for who in range(len(labels))
    ]
    groups = [[sequences[who] for who in np.flatnonzero(labels == k)] for k in np.unique(labels)]

    def fit(tolerance: float) -> dict[str, object]:
        learners = [HawkesExpKern(3.1, solver="bfgs", C=1e9, tol=tolerance) for _ in groups]
        started = time.process_time()
        for learner, group in zip(learners, groups, strict=True):
            learner.fit(group)
        return {
            "seconds": time.process_time() - started,
            "baseline": [learner.baseline.tolist() for learner in learners],
            "excitation": [learner.adjacency.T.tolist() for learner in learners],
        }

    fit(1)  # the first call loads code
    return [fit(float(tolerance)) for tolerance in tolerances]


if __name__ == "__main__":
    peer = {"bare": bare, "quix": quix, "tick": tick}[sys.argv[1]]
    print(json.dumps(peer(*sys.argv[2:])))
