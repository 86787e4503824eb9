"""On a cold cache, other processes compile the kernels that a command will need later.

They work from the end of `first_run.json` and the command from its start, and they meet in numba's
cache. `python -m tools.list_kernels` writes that list. If it is stale, only time is lost.
"""

import gc
import importlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from typing import Any

MOST_HELPERS = 3
"""Each takes a quarter of a gigabyte."""

Argument = str | list["Argument"]
"""A type such as `int64` or `float32[,]`, with a comma between axes, or a tuple of those."""

_started: list[subprocess.Popen[bytes]] | None = None
"""None unless they are `welcome`."""


@contextmanager
def welcome() -> Iterator[None]:
    global _started
    _started = []
    try:
        yield
    finally:
        for helper in _started:
            helper.communicate()
        _started = None


def missed(kernel: str) -> None:
    """The cache lacks this kernel."""
    if _started != [] or kernel not in first_run():
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count, quiet = min((cores or 1) - 1, MOST_HELPERS), subprocess.DEVNULL
    with suppress(OSError):
        for number in range(count):
            command = [sys.executable, "-P", "-m", __name__, str(number), str(count)]
            _started.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            )


def first_run() -> dict[str, list[Argument]]:
    """The kernels of a `replay` with the defaults, in the order that it needs them."""
    return dict(json.loads((files(__package__) / "first_run.json").read_text()))


def load_kernels() -> None:
    """Read them from the cache while there is time to, and stop at one that it lacks."""
    for name, arguments in first_run().items():
        if _compiled(name, arguments).stats.cache_misses:
            return


def as_argument(kind: Any) -> Argument:
    if hasattr(kind, "types"):
        return [as_argument(part) for part in kind.types]
    return f"{kind.dtype}[{',' * (kind.ndim - 1)}]" if hasattr(kind, "ndim") else str(kind)


def _as_type(argument: Argument) -> Any:
    from numba import types

    if isinstance(argument, list):
        return types.Tuple([_as_type(part) for part in argument])
    name, array, axes = argument.partition("[")
    number = getattr(types, name)
    return types.Array(number, len(axes), "C") if array else number


def _compiled(name: str, arguments: list[Argument]) -> Any:
    module, _, function = name.rpartition(".")
    kernel = getattr(importlib.import_module(module), function)
    kernel.compile(tuple(map(_as_type, arguments)))
    return kernel


def _help(number: int, count: int) -> None:
    def leave_with_the_command() -> None:
        sys.stdin.read()
        os._exit(0)

    gc.disable()  # compiling leaves little garbage, among millions of objects to search
    threading.Thread(target=leave_with_the_command, daemon=True).start()
    for name, arguments in [*first_run().items()][::-1][number::count]:
        _compiled(name, arguments)
    os._exit(0)


if __name__ == "__main__":
    _help(*map(int, sys.argv[1:]))
