"""Fill numba's cache by replaying small streams, so that later processes start at once."""

import csv
import json
import subprocess
import sys
import tempfile
from itertools import islice, pairwise
from pathlib import Path

from ommhp.kafka.client import librdkafka

NETWORK_CONFIG = "{window: {delta: 1m}, model: {network: true, clusters: 2, warmup_events: 1000}}"
SEQUENCE_CONFIG = "{window: {delta: 5m}, model: {sequence: true}, profiles: {horizon: 10m}}"
SEASON_CONFIG = "{window: {delta: 1s}, model: {seasonality: daily}, profiles: {horizon: 10m}}"
MANY_TYPES = ", ".join(["view", "cart", "buy", "other", *(f"type-{n}" for n in range(36))])
WIDE_CONFIG = f"{{window: {{delta: 5m}}, model: {{types: [{MANY_TYPES}]}}}}"


def main() -> None:
    librdkafka.load_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(folder, "simulate shop --out .")
        with (folder / "config.yaml").open("a") as config:
            print("profiles: {horizon: 10m}", file=config)
        run(folder, "replay events.csv --config config.yaml --out actors")
        configs = {"sequence": SEQUENCE_CONFIG, "season": SEASON_CONFIG, "wide": WIDE_CONFIG}
        for name, text in configs.items():
            (folder / f"{name}.yaml").write_text(text)
            run(folder, f"replay events.csv --config {name}.yaml --out {name}")
        write_network(folder)
        run(folder, "replay network.jsonl --config network.yaml --out network")


def run(folder: Path, call: str) -> None:
    command = [sys.executable, "-m", "ommhp", *call.split()]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def write_network(folder: Path) -> None:
    """The shop's first events as JSON, each sent to the actor of the next."""
    with (folder / "events.csv").open() as source, (folder / "network.jsonl").open("w") as out:
        for event, following in pairwise(islice(csv.DictReader(source), 5000)):
            print(json.dumps(event | {"target": following["actor"]}), file=out)
    (folder / "network.yaml").write_text(NETWORK_CONFIG)


if __name__ == "__main__":
    main()
