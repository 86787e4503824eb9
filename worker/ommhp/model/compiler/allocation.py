"""`np.empty` and `np.zeros` for kernels, written straight into their code.

numba's own are functions, which it compiles anew for each kind of shape and number. Unlike those,
these do not check that a shape is positive.
"""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

_ALIGNMENT = 32


def empty() -> None: ...
def zeros() -> None: ...


_OURS = {"empty": empty, "zeros": zeros}


@register_pass(mutates_CFG=False, analysis_only=False)
class OwnAllocation(FunctionPass):  # type: ignore[misc]
    _name = "ommhp_own_allocation"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for step in block.find_insts(ir.Assign):
                name = step.value.attr if getattr(step.value, "op", "") == "getattr" else None
                if name in _OURS and _is_numpy(code.get_definition(step.value.value)):
                    step.value = ir.Global(name, _OURS[name], step.loc)
        return True


def _is_numpy(definition: Any) -> bool:
    return isinstance(definition, ir.Global | ir.FreeVar) and definition.value is np


def _array_of(shape: Any, dtype: Any = None) -> Any:
    axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(types.float64 if dtype is None else dtype.dtype, axes, "C")


def _allocate(cleared: bool, context: Any, code: Any, signature: Any, values: Any) -> Any:
    kind, given = signature.return_type, signature.args[0]
    if isinstance(given, types.BaseTuple):
        lengths = [*zip(cgutils.unpack_tuple(code, values[0]), given, strict=True)]
    else:
        lengths = [(values[0], given)]
    shape = [context.cast(code, length, its_kind, types.intp) for length, its_kind in lengths]
    number = context.get_data_type(kind.dtype)
    one = context.get_constant(types.intp, context.get_abi_sizeof(number))
    size, *strides = [*accumulate(shape[::-1], code.mul, initial=one)][::-1]
    memory = context.nrt.meminfo_alloc_aligned(code, size, _ALIGNMENT)
    data = context.nrt.meminfo_data(code, memory)
    if cleared:
        cgutils.memset(code, data, size, 0)
    array = context.make_array(kind)(context, code)
    populate_array(array, code.bitcast(data, number.as_pointer()), shape, strides, one, memory)
    return array._getvalue()


for _function in (empty, zeros):
    type_callable(_function)(lambda _: _array_of)
    lower_builtin(_function, types.VarArg(types.Any))(partial(_allocate, _function is zeros))
