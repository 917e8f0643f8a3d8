"""Quicker ways through Numba's front end, to the same code."""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import errors, lowering, postproc, targetconfig
from numba.np import arrayobj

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


class Lower(lowering.Lower):
    """Reaches an element of a vector without first spilling the vector's description to memory."""

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        element = self.builder.load(self._element_pointer(value, index))
        return self.context.cast(self.builder, element, self.typeof(value.name).dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_element(target, index):
            return super().lower_setitem(target, index, value, signature)
        element = self._cast_var(value, self.typeof(target.name).dtype)
        return self.builder.store(element, self._element_pointer(target, index))

    def _is_element(self, vector: Any, index: Any) -> bool:
        kind = self.typeof(vector.name)
        return (
            isinstance(kind, types.Array)
            and (kind.ndim, kind.layout, kind.aligned) == (1, "C", True)
            and isinstance(kind.dtype, types.Integer | types.Float)
            and isinstance(self.typeof(index.name), types.Integer)
            and not self.context.enable_boundscheck
        )

    def _element_pointer(self, vector: Any, index: Any) -> Any:
        builder, fields = self.builder, self.loadvar(vector.name)
        model = self.context.data_model_manager[self.typeof(vector.name)]
        length = builder.extract_value(fields, [model.get_field_position("shape"), 0])
        at = arrayobj.fix_integer_index(
            self.context, builder, self.typeof(index.name), self.loadvar(index.name), length
        )
        return builder.gep(model.get(builder, fields, "data"), [at])
