"""Quicker ways through Numba's front end, to the same code."""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import errors, postproc, targetconfig

from rtrls.jit.lowering import is_done_in_place

_find_call_type = types.BaseFunction.get_call_type
# By function and argument types: a signature and its implementation, or why there is none.
_call_types: dict[Any, tuple[Any, Any] | str] = {}


@contextlib.contextmanager
def without_repeated_work(flags: Any) -> Iterator[None]:
    """For the function that is compiled with `flags`, under Numba's compiler lock.

    Numba tries every meaning of `+` for each `+` in each round of type inference, and works out
    the variables' lifetimes after each pass, which only matter where references are counted.
    """
    find_lifetimes, stack = postproc.PostProcessor.run, targetconfig.ConfigStack()

    def call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws or stack.top() is not flags:
            return _find_call_type(function, context, args, kws)
        return _remembered_call_type(function, context, tuple(args))

    def lifetimes(processor: Any, *args: Any, **kws: Any) -> None:
        if stack.top() is not flags:  # Numba is compiling a function of its own.
            find_lifetimes(processor, *args, **kws)

    types.BaseFunction.get_call_type, postproc.PostProcessor.run = call_type, lifetimes
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = _find_call_type
        postproc.PostProcessor.run = find_lifetimes


def _remembered_call_type(function: Any, context: Any, args: tuple[Any, ...]) -> Any:
    if is_done_in_place(function, args):
        plain = [types.unliteral(each) for each in args]
        result = context.unify_types(*plain)
        if function.typing_key is int and not isinstance(result, types.Integer):
            result = types.intp
        return result(*plain)
    known = _call_types.get((function, args))
    if known is None:
        try:
            signature = _find_call_type(function, context, args, {})
            known = signature, function.get_impl_key(signature)
        except errors.TypingError as error:
            known = str(error)
        _call_types[function, args] = known
    if isinstance(known, str):
        raise errors.TypingError(known)
    # Someone else's function may have left the implementation for other options here.
    signature, function._impl_keys[known[0].args] = known
    return signature
