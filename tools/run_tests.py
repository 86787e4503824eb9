"""Runs the tests in two groups at once: `python -m tools.run_tests [PYTEST ARGUMENT ...]`.

Those on Kafka mostly wait, so many run side by side. The others compute, and give way to them.
"""

import os
import subprocess
import sys
import tempfile

NONE_SELECTED = 5


def pytest(marks: str, processes: str) -> list[str]:
    spread = ["--numprocesses", processes, "--dist", "loadgroup"]
    return [sys.executable, "-m", "pytest", "-m", marks, *spread, *sys.argv[1:]]


def main() -> None:
    computing = ["nice", *pytest("not kafka", os.environ.get("JOBS", "2"))]
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(computing, stdout=log, stderr=log) as others:
            on_kafka = subprocess.call(pytest("kafka", os.environ.get("KAFKA_JOBS", "3")))
        log.seek(0)
        print(log.read(), end="")
    statuses = {on_kafka, others.returncode} - {NONE_SELECTED}
    sys.exit(max(map(abs, statuses), default=NONE_SELECTED))


if __name__ == "__main__":
    main()
