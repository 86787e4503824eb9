"""How kernels are compiled, and the list that helpers compile from."""

import subprocess
import sys
from importlib.resources import files

import numba
import numpy as np
import pytest

from ommhp.model.compiler import helpers
from ommhp.model.compiler.pipeline import LeanCompiler
from ommhp.model.simd.vector import padded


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


def test_a_kernel_makes_the_arrays_that_numpy_would():
    def arrays(n):
        return np.zeros(n), np.zeros((2, n, 3), np.float32), np.zeros((n - 5, 4), np.bool_)

    compiled = numba.njit(pipeline_class=LeanCompiler)(arrays)
    for ours, theirs in zip(compiled(np.int32(5)), arrays(5), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
        assert ours.flags.c_contiguous
    with pytest.raises(MemoryError):
        compiled(1 << 50)


def test_python_is_refused_a_step_that_only_kernels_call():
    assert numba.njit(lambda width: padded(width))(3) == 8
    with pytest.raises(TypeError, match="only a kernel can call padded"):
        padded(3)


def test_a_kernel_is_compiled_beside_a_callee_that_comes_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "pair.py").write_text(
        "from ommhp.model.compiler.kernels import kernel\n"
        "@kernel\ndef double(n): return 2 * n\n"
        "@kernel\ndef odd(n): return double(n) + 1\n"
    )

    def printed(calls):
        program = f"from pair import *; print({calls})"
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)

    assert printed("double(2)") == "4\n"
    assert printed("odd(2), double(3), len(double.stats.cache_hits)") == "5 6 1\n"
