import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 failed")])
def test_a_skip_is_a_failure_only_in_ci(ci, outcome, tmp_path):
    (tmp_path / "test_it.py").write_text("def test_it(program): program('no-such-program')")
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", "-rsf"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert outcome in result.stdout and "needs no-such-program" in result.stdout
    assert result.returncode == bool(ci)
