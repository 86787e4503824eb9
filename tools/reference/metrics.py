"""The table of metrics."""

from ommhp.telemetry import metrics as declared
from ommhp.telemetry.metrics import COMMIT, COUNTERS, Metric


def tables() -> dict[str, list[tuple[str, ...]]]:
    every = [metric for metric in vars(declared).values() if isinstance(metric, Metric)]
    gauges = tuple(metric for metric in every if metric not in (*COUNTERS, COMMIT))
    kinds = {"counter": COUNTERS, "histogram": (COMMIT,), "gauge": gauges}
    rows = [
        (f"`{name}{{{', '.join(labels)}}}`" if labels else f"`{name}`", kind, meaning)
        for kind, metrics in kinds.items()
        for name, meaning, labels in metrics
    ]
    return {"metrics": [("Metric", "Type", "Meaning"), *rows]}
