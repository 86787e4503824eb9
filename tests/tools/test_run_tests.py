import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("on_kafka", "other", "status"), [("1", "0", 1), ("0", "1", 1), ("1", None, 0)]
)
def test_a_failure_in_either_group_fails_the_run_and_an_empty_group_does_not(
    tmp_path, on_kafka, other, status
):
    text = f"import pytest\n@pytest.mark.kafka\ndef test_one(): assert {on_kafka}\n"
    (tmp_path / "test_it.py").write_text(text + f"def test_two(): assert {other}\n" * bool(other))
    settings = {"JOBS": "0", "KAFKA_JOBS": "0", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, ROOT / "tools/run_tests.py", "-p", "xdist.plugin"]
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert result.returncode == status, result.stdout
