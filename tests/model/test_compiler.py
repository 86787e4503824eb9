"""The list that helpers compile from."""

import subprocess
import sys
from importlib.resources import files

from ommhp.model.compiler import helpers


def test_the_list_names_the_kernels_of_a_first_run():
    program = "from tools.list_kernels import first_run; print(first_run(), end='')"
    listed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert listed == (files(helpers.__package__) / "first_run.json").read_text(), "make reference"


def test_a_helper_leaves_a_kernel_in_the_cache_that_the_command_reads(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    place = len(helpers.first_run()) - 1
    command = [sys.executable, "-m", helpers.__name__, str(place), str(place + 1)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as helper:
        assert helper.wait(120) == 0
    program = (
        "from ommhp.model.compiler import helpers;"
        "print(len(helpers._compiled(*next(iter(helpers.first_run().items()))).stats.cache_hits))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"
