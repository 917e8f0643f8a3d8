"""Looking into Python objects from a kernel, which is quicker than checking them in Python.

Only for a kernel's `unchecked` form, which keeps the GIL. Nothing here runs Python code or sets
an exception, so no object can change meanwhile. The Python bodies run when the JIT is off.
"""

from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.arrayobj import populate_array

from rtrls.jit.calls import call_named
from rtrls.jit.lanes import _implement
from rtrls.jit.types import AnyVector, numba_type


class _ObjectType(types.Type):
    pass


_OBJECT = _ObjectType("Object")
register_model(_ObjectType)(models.OpaqueModel)
unbox(_ObjectType)(lambda kind, instance, c: NativeValue(instance))

Object = Annotated[Any, _OBJECT]  # borrowed from the caller
FloatOrNone = Annotated[float | None, types.Optional(types.float64)]
NO_LENGTH = -1

_POINTER, _INT, _WORD = cgutils.voidptr_t, ir.IntType(32), ir.IntType(64)
_VECTOR = numba_type(AnyVector)
# An object's header ends with its type. NumPy's C interface fixes what follows in an array.
_HEADER_BYTES = object.__basicsize__
_TYPE, _DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE = range(-1, 6)


def is_none(thing: Object) -> bool:
    return thing is None


def as_number(thing: Object) -> tuple[bool, float]:
    """Whether it is a float, or an int that fits in 64 bits, and then its value."""
    if issubclass(type(thing), float):
        return True, float.__float__(thing)
    is_small_int = type(thing) is int and -(2**63) <= thing < 2**63
    return is_small_int, float(thing) if is_small_int else 0.0


def sequence_length(thing: Object) -> int:
    """Of a plain list or tuple, and otherwise NO_LENGTH."""
    return len(thing) if type(thing) in (list, tuple) else NO_LENGTH


def item_of(sequence: Object, index: int) -> Object:
    """`index` must be under `sequence_length`."""
    return sequence[index]


def is_array_like(thing: Object, example: Object) -> bool:
    """Whether it has the very class, dtype and number of axes of this array."""
    return (
        type(thing) is type(example) and thing.dtype is example.dtype and thing.ndim == example.ndim
    )


def as_vector(array: Object) -> AnyVector:
    """Only for what is like an array of float64 with one axis."""
    return np.asarray(array)


def _word(builder: Any, thing: Any, word: int, kind: Any = _POINTER) -> Any:
    at = cgutils.pointer_add(builder, thing, _HEADER_BYTES + 8 * word, kind.as_pointer())
    return builder.load(at)


def _is_exactly(context: Any, builder: Any, thing: Any, class_name: str) -> Any:
    wanted = context.get_python_api(builder).get_c_object(class_name)
    return builder.icmp_unsigned("==", _word(builder, thing, _TYPE), wanted)


@_implement(is_none, types.boolean, (_ObjectType,))
def _is_none(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.icmp_unsigned("==", args[0], context.get_python_api(builder).borrow_none())


@_implement(as_number, types.Tuple([types.boolean, types.float64]), (_ObjectType,))
def _as_number(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (thing,), double = args, ir.DoubleType()
    found = cgutils.alloca_once_value(builder, _is_exactly(context, builder, thing, "PyFloat_Type"))
    value, overflow = cgutils.alloca_once(builder, double), cgutils.alloca_once(builder, _INT)
    with cgutils.if_unlikely(builder, builder.not_(builder.load(found))):
        floats = context.get_python_api(builder).get_c_object("PyFloat_Type")
        derives = call_named(
            builder, "PyType_IsSubtype", _INT, _word(builder, thing, _TYPE), floats
        )
        builder.store(cgutils.is_not_null(builder, derives), found)
    with builder.if_else(builder.load(found)) as (as_float, otherwise):
        with as_float:
            builder.store(_word(builder, thing, 0, double), value)
        with otherwise, builder.if_then(_is_exactly(context, builder, thing, "PyLong_Type")):
            whole = call_named(builder, "PyLong_AsLongLongAndOverflow", _WORD, thing, overflow)
            builder.store(builder.sitofp(whole, double), value)
            builder.store(cgutils.is_null(builder, builder.load(overflow)), found)
    results = builder.load(found), builder.load(value)
    return context.make_tuple(builder, signature.return_type, results)


@_implement(sequence_length, types.int64, (_ObjectType,))
def _sequence_length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    length = cgutils.alloca_once_value(builder, _WORD(NO_LENGTH))
    for kind in ("PyList", "PyTuple"):
        with builder.if_then(_is_exactly(context, builder, args[0], f"{kind}_Type")):
            builder.store(call_named(builder, f"{kind}_Size", _WORD, args[0]), length)
    return builder.load(length)


@_implement(item_of, _OBJECT, (_ObjectType, types.Integer))
def _item_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    item = cgutils.alloca_once(builder, _POINTER)
    with builder.if_else(_is_exactly(context, builder, args[0], "PyList_Type")) as branches:
        for branch, kind in zip(branches, ("PyList", "PyTuple"), strict=True):
            with branch:
                builder.store(call_named(builder, f"{kind}_GetItem", _POINTER, *args), item)
    return builder.load(item)


@_implement(is_array_like, types.boolean, (_ObjectType, _ObjectType))
def _is_array_like(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def share(word: int, kind: Any = _POINTER) -> Any:
        return builder.icmp_unsigned("==", *(_word(builder, each, word, kind) for each in args))

    is_like = cgutils.alloca_once_value(builder, cgutils.false_bit)
    with builder.if_then(share(_TYPE), likely=True):
        builder.store(builder.and_(share(_DTYPE), share(_NDIM, _INT)), is_like)
    return builder.load(is_like)


@_implement(as_vector, _VECTOR, (_ObjectType,))
def _as_vector(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = context.make_array(_VECTOR)(context, builder)
    shape, strides = (
        [builder.load(_word(builder, args[0], word, _WORD.as_pointer()))]
        for word in (_SHAPE, _STRIDES)
    )
    data = _word(builder, args[0], _DATA, vector.data.type)
    populate_array(vector, data, shape, strides, _WORD(8), meminfo=None)
    return vector._getvalue()
