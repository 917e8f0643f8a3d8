"""Calling Python from a kernel, for the ports and control laws that cannot be compiled.

The call takes the GIL, so a loop that uses one is only as punctual as Python is.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from rtrls.jit.compile import kernel
from rtrls.jit.state import State

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64)
_RAISED = -(2**63)
_raised = threading.local()


class CallbackError(Exception):
    """Unwinds the kernels after a callback raised."""

    def cause(self) -> BaseException:
        """What the callback raised, on this thread."""
        return vars(_raised).pop("error", self)


class Callback(State):
    pointer: int

    def __init__(self, function: Callable[[], int]) -> None:
        def guarded() -> int:
            try:
                return int(function())
            except BaseException as error:  # ctypes would print it and carry on.
                _raised.error = error
                return _RAISED

        self._thunk = _PROTOTYPE(guarded)
        super().__init__(pointer=ctypes.cast(self._thunk, ctypes.c_void_p).value)


def _call_pointer(pointer: int) -> int:
    return _PROTOTYPE(pointer)()


type_callable(_call_pointer)(lambda context: lambda pointer: types.int64)


@lower_builtin(_call_pointer, types.int64)
def _lower_call_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    function_type = ir.FunctionType(ir.IntType(64), [])
    return builder.call(builder.inttoptr(args[0], function_type.as_pointer()), [])


@kernel
def call_back(callback: Callback) -> int:
    result = _call_pointer(callback.pointer)
    if result == _RAISED:
        raise CallbackError
    return result
