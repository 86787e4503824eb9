"""numba's compiler, less the work that kernels have no use for.

numba optimises every function that a kernel calls, such as each kind of `np.zeros`, and makes
machine code for it. Then it links the function into the kernel, and does both again.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import (
    FindLiterallyCalls,
    InlineClosureLikes,
    InlineInlinables,
    IRProcessing,
    LiteralPropagationSubPipelinePass,
    LiteralUnroll,
    MakeFunctionToJitFunction,
    RewriteDynamicRaises,
    WithLifting,
)

from ommhp.model.compiler import helpers
from ommhp.model.compiler.allocation import OwnAllocation

_UNUSED = (
    FindLiterallyCalls,
    InlineClosureLikes,
    InlineInlinables,
    LiteralPropagationSubPipelinePass,
    LiteralUnroll,
    MakeFunctionToJitFunction,
    NopythonRewrites,
    RewriteDynamicRaises,
    WithLifting,
)
"""The passes for features that no kernel has, such as long expressions of arrays."""


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, optimised once all its parts are linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Whole):
    """Code that is only ever linked into a kernel's."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


_DEFAULT_FLAGS = compiler.Flags().values()


def _flag_values(flags: Any) -> Any:
    """As `Flags.values`, in one step. numba asks a hundred thousand times, to compare flags."""
    return _DEFAULT_FLAGS | flags._values


class LeanCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """numba holds its lock meanwhile, so nobody else's function is taken for a part."""
        state, codegen = self.state, self.state.targetctx.codegen()
        kind = _Part if state.flags.no_cpython_wrapper else _Whole
        state.library = kind(codegen, function.__qualname__)
        state.library.enable_object_caching()
        helpers.missed(f"{function.__module__}.{function.__name__}")
        with _making_parts(codegen):
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] not in _UNUSED]
        pipeline.add_pass_after(OwnAllocation, IRProcessing)
        pipeline.finalize()
        return [pipeline]


@contextmanager
def _making_parts(codegen: Any) -> Iterator[None]:
    """Compiling makes millions of objects that live on, so the search for cycles also waits."""
    if codegen._library_class is _Part:  # one kernel calls another
        yield
        return

    def set_env(name: str, environment: Any) -> None:
        if codegen._engine.is_symbol_defined(name):
            type(codegen).set_env(codegen, name, environment)

    def from_the_cache(serialized: Any) -> Any:
        """A kernel that this one calls. Python may call it too, so it needs its machine code."""
        codegen._library_class = JITCodeLibrary
        try:
            return type(codegen).unserialize_library(codegen, serialized)
        finally:
            codegen._library_class = _Part

    codegen._library_class, codegen.set_env, collecting = _Part, set_env, gc.isenabled()
    codegen.unserialize_library, compiler.Flags.values = from_the_cache, _flag_values
    gc.disable()
    try:
        yield
    finally:
        del codegen._library_class, codegen.set_env, codegen.unserialize_library
        del compiler.Flags.values
        if collecting:
            gc.enable()
