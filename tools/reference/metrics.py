"""The table of metrics."""

from ommhp.telemetry.metrics import COMMIT, COUNTERS, GAUGES


def tables() -> dict[str, list[tuple[str, ...]]]:
    kinds = {"counter": COUNTERS, "histogram": (COMMIT,), "gauge": GAUGES}
    rows = [
        (f"`{name}{{{', '.join(labels)}}}`" if labels else f"`{name}`", kind, meaning)
        for kind, metrics in kinds.items()
        for name, meaning, labels in metrics
    ]
    return {"metrics": [("Metric", "Type", "Meaning"), *rows]}
