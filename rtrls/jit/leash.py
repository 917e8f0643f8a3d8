"""Giving up, from another thread, on a call that may never return.

A thread cannot be killed. Instead it learns on its return that it was given up on. One atomic
exchange decides between the return and the giving up, so only one of the two threads goes on.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers

NO_CALL, _CUT = 0, -1


class GivenUpError(Exception):
    """Unwinds the kernels of a thread whose call returned too late."""


class Leash(State):
    calls: int
    word: Integers  # the number of the call under way, NO_CALL or _CUT


def new_leash() -> Leash:
    return Leash(word=np.zeros(1))


def _exchange_if(word: Integers, expected: int, new: int) -> int:
    """Returns what the word held. Compiled, this is one atomic step."""
    held = int(word[0])
    if held == expected:
        word[0] = new
    return held


type_callable(_exchange_if)(lambda context: lambda word, expected, new: types.int64)


@lower_builtin(_exchange_if, types.Array, types.Integer, types.Integer)
def _lower_exchange_if(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
    pointer = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.extract_value(builder.cmpxchg(pointer, *args[1:], "seq_cst", "seq_cst"), 0)


@kernel
def begin_call(leash: Leash) -> None:
    leash.calls += 1
    _exchange_if(leash.word, NO_CALL, leash.calls)


@kernel
def end_call(leash: Leash) -> bool:
    """Whether the calling thread may go on. Asking again gives the same answer."""
    return _exchange_if(leash.word, leash.calls, NO_CALL) != _CUT


@kernel
def give_up(leash: Leash, call: int) -> bool:
    """Succeeds only while that call is still under way."""
    return _exchange_if(leash.word, call, _CUT) == call
