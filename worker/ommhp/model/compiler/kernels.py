"""The decorators that turn a function into machine code."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.types import unliteral

from ommhp.model.compiler import helpers
from ommhp.model.compiler.pipeline import LeanCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. Infinities and NaNs keep their meaning.
_OPTIONS = {
    "pipeline_class": LeanCompiler,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        numba.config.CACHE_DIR = _private_cache()
        compiled = numba.njit(cache=bool(numba.config.CACHE_DIR), **_OPTIONS)(function)
    if _was_never_cached(compiled):  # helpers can start while the command still imports
        helpers.missed(f"{function.__module__}.{function.__name__}")
    return cast(Function, _once_for_all_constants(compiled))


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _for_kernels_alone(function)


def inline(function: Function) -> Function:
    """Compile a small step, which may make no array, into each kernel that calls it.

    Counting references to its arguments would cost more than the step itself, so that is off.
    """
    return _for_kernels_alone(function, forceinline=True, _nrt=False)


def _for_kernels_alone(function: Function, **options: bool) -> Function:
    """No way in from Python is compiled, and numba would crash on a call rather than refuse it."""

    def refuse(*arguments: Any) -> NoReturn:
        raise TypeError(f"only a kernel can call {function.__name__}")

    compiled = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    compiled._insert, compiled._compile_for_args = lambda *_: None, refuse
    return cast(Function, _once_for_all_constants(compiled))


def _was_never_cached(compiled: Any) -> bool:
    files = getattr(compiled._cache, "_cache_file", None)
    return files is not None and not Path(files._index_path).exists()


def _once_for_all_constants(compiled: Any) -> Any:
    """numba would compile it again for each constant that a kernel passes."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template([*map(unliteral, kinds)], named)
    return compiled


def _private_cache() -> str:
    """A temporary folder that only this user can write, or "" if there can be none."""
    try:
        folder = Path(tempfile.gettempdir()) / f"ommhp-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):  # Windows has no user ids
        return ""
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private and os.access(folder, os.W_OK) else ""
