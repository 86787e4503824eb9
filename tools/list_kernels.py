"""Write `first_run.json`, the kernels that helpers compile: `python -m tools.list_kernels`."""

import contextlib
import io
import json
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Any

from numba.core import dispatcher

from ommhp.cli import build_app
from ommhp.model.compiler import helpers
from tools.compile_kernels import run


def first_run() -> str:
    """Only right in a process that has called no kernel yet."""
    called: dict[str, list[helpers.Argument]] = {}
    kernels: Any = dispatcher.Dispatcher
    compile_for = kernels._compile_for_args

    def noting(kernel: Any, *arguments: object) -> Any:
        name = f"{kernel.py_func.__module__}.{kernel.__name__}"
        called.setdefault(name, [helpers.as_argument(kernel.typeof_pyval(a)) for a in arguments])
        return compile_for(kernel, *arguments)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(Path(folder), "simulate shop --out .")
        kernels._compile_for_args = noting
        with contextlib.redirect_stdout(io.StringIO()):
            build_app()(["replay", "events.csv", "--config", "config.yaml"], standalone_mode=False)
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(own)}" for name, own in called.items())
    return f"{{\n{lines}\n}}\n"


if __name__ == "__main__":
    Path(str(files(helpers.__package__) / "first_run.json")).write_text(first_run())
