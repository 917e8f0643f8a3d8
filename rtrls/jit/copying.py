"""Copying memory inside a kernel."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from rtrls.jit.state import State
from rtrls.jit.state_lowering import StateType


def copy_bytes(target: int | State, source: int | State, size: int) -> None:
    """Between two addresses, or two states of one kind and size. They must not overlap."""
    to, start = (
        each.address if isinstance(each, State) else int(each) for each in (target, source)
    )
    ctypes.memmove(to, start, int(size))


type_callable(copy_bytes)(lambda context: lambda target, source, size: types.none)


@lower_builtin(copy_bytes, types.int64, types.int64, types.int64)
@lower_builtin(copy_bytes, StateType, StateType, types.int64)
def _lower_copy_bytes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = ir.IntType(8).as_pointer()
    to, start = (
        each if each.type == pointer else builder.inttoptr(each, pointer) for each in args[:2]
    )
    cgutils.raw_memcpy(builder, to, start, args[2], 1)
    return context.get_dummy_value()
