"""One float64 of each of eight independent problems, in as many registers as the processor needs.

A vector of packs is indexed by pack: `get(vector, 2)` is its values 16 to 23. Packs take
+ - * / < > == with each other or with a float, and `abs`; their masks take & | ~.

Unlike other arithmetic in kernels, a product and a sum are fused only where `fused` says so. That
lets a kernel on packs round exactly as another kernel does. The Python bodies give the meaning.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

from rtrls.jit.lanes import _implement

PACK = 8


class _PackType(types.Type):
    pass


class _PackMaskType(types.Type):
    pass


_PACK, _MASK = _PackType("Pack"), _PackMaskType("PackMask")
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), PACK), ir.VectorType(ir.IntType(1), PACK)
_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
register_model(_PackType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _DOUBLES))
register_model(_PackMaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _BITS))
# Numba marks every instruction without a flag as free to fuse. This flag allows a sum nothing.
_UNFUSED = ("afn",)
_OPERAND = (_PackType, types.Float)

Pack = Annotated[NDArray[np.float64], _PACK]
Mask = Annotated[NDArray[np.bool_], _MASK]
_Values = NDArray[np.float64]


def get(vector: _Values, index: int) -> Pack:
    return vector[index * PACK :][:PACK].copy()


def put(vector: _Values, index: int, value: Pack | float) -> None:
    vector[index * PACK :][:PACK] = value


def gather(vector: _Values, start: int) -> Pack:
    """From a vector of any stride. `start` counts values."""
    return vector[start:][:PACK].copy()


def scatter(vector: _Values, start: int, step: int, value: Pack) -> None:
    vector[start::step][:PACK] = value


def prefetch(array: _Values, distance_bytes: int) -> None:
    """A hint that the memory this far from the array's start is needed soon. It cannot fault."""


def filled(value: float) -> Pack:
    return np.full(PACK, value)


def fused(left: Pack | float, right: Pack | float, addend: Pack | float) -> Pack:
    """Rounded once, on a processor that can."""
    return np.asarray(left * right + addend)


def root(value: Pack) -> Pack:
    return np.sqrt(value)


def choose(mask: Mask, chosen: Pack | float, otherwise: Pack | float) -> Pack:
    return np.where(mask, chosen, otherwise)


def larger(first: Pack | float, second: Pack | float) -> Pack:
    """The first, if either is NaN."""
    return np.where(second > first, second, first)


def smaller(first: Pack | float, second: Pack | float) -> Pack:
    """The first, if either is NaN."""
    return np.where(second < first, second, first)


def bits_of(mask: Mask) -> int:
    return sum(1 << lane for lane in range(PACK) if mask[lane])


def mask_of(bits: int) -> Mask:
    """From the lowest eight bits."""
    return np.array([bits >> lane & 1 for lane in range(PACK)], bool)


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    one = builder.insert_element(_DOUBLES(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, PACK)([0] * PACK))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    function_type = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def _value_at(context: Any, builder: Any, signature: Any, args: Any, index: Any) -> Any:
    """The address of a value in the vector that is the first argument."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return cgutils.get_item_pointer(
        context, builder, signature.args[0], array, [index], boundscheck=context.enable_boundscheck
    )


def _pack_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start = builder.mul(args[1], _WORD(PACK))
    _value_at(context, builder, signature, args, builder.add(start, _WORD(PACK - 1)))
    first = _value_at(context, builder, signature, args, start)
    return builder.bitcast(first, _DOUBLES.as_pointer())


@_implement(get, _PACK, (types.Array, types.Integer))
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_pack_at(context, builder, signature, args), align=8)


@_implement(put, types.none, *((types.Array, types.Integer, each) for each in _OPERAND))
def _put(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(_widen(builder, args[2]), _pack_at(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@_implement(gather, _PACK, (types.Array, types.Integer))
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pack = _DOUBLES(ir.Undefined)
    for lane in range(PACK):
        at = _value_at(context, builder, signature, args, builder.add(args[1], _WORD(lane)))
        pack = builder.insert_element(pack, builder.load(at), _INDEX(lane))
    return pack


@_implement(scatter, types.none, (types.Array, types.Integer, types.Integer, _PackType))
def _scatter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    for lane in range(PACK):
        index = builder.add(args[1], builder.mul(args[2], _WORD(lane)))
        at = _value_at(context, builder, signature, args, index)
        builder.store(builder.extract_element(args[3], _INDEX(lane)), at)
    return context.get_dummy_value()


@_implement(prefetch, types.none, (types.Array, types.Integer))
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, args[0]).data
    at = cgutils.pointer_add(builder, start, args[1], cgutils.voidptr_t)
    reading, every_level, data = _INDEX(0), _INDEX(3), _INDEX(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), at, reading, every_level, data)
    return context.get_dummy_value()


@_implement(bits_of, types.int64, (_PackMaskType,))
def _bits_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.zext(builder.bitcast(args[0], ir.IntType(PACK)), _WORD)


@_implement(mask_of, _MASK, (types.Integer,))
def _mask_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(builder.trunc(args[0], ir.IntType(PACK)), _BITS)


def _lanewise(function: Any, result: Any, patterns: list[Any], build: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        widened = (each if each.type == _BITS else _widen(builder, each) for each in args)
        return build(builder, *widened)

    _implement(function, result, *patterns)(generate)


def _instruction(name: str, *lead: str, **flags: Any) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*lead, *args, **flags)


def _intrinsic(name: str) -> Callable[..., Any]:
    return lambda builder, *args: _call(builder, f"llvm.{name}.v{PACK}f64", _DOUBLES, *args)


def _second_if(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, b, a), b, a)


_ONE, _TWO_MASKS = [(_PackType,)], [(_PackMaskType, _PackMaskType)]
_TWO = [(_PackType, _PackType), (_PackType, types.Float), (types.Float, _PackType)]
_CHOICES = [(_PackMaskType, a, b) for a in _OPERAND for b in _OPERAND]
for _row in (
    (operator.add, _PACK, _TWO, _instruction("fadd", flags=_UNFUSED)),
    (operator.sub, _PACK, _TWO, _instruction("fsub", flags=_UNFUSED)),
    (operator.mul, _PACK, _TWO, _instruction("fmul", flags=_UNFUSED)),
    (operator.truediv, _PACK, _TWO, _instruction("fdiv")),
    (operator.neg, _PACK, _ONE, _instruction("fneg")),
    (operator.lt, _MASK, _TWO, _instruction("fcmp_ordered", "<")),
    (operator.gt, _MASK, _TWO, _instruction("fcmp_ordered", ">")),
    (operator.eq, _MASK, _TWO, _instruction("fcmp_ordered", "==")),
    (operator.and_, _MASK, _TWO_MASKS, _instruction("and_")),
    (operator.or_, _MASK, _TWO_MASKS, _instruction("or_")),
    (operator.invert, _MASK, [(_PackMaskType,)], _instruction("not_")),
    (abs, _PACK, _ONE, _intrinsic("fabs")),
    (root, _PACK, _ONE, _intrinsic("sqrt")),
    (fused, _PACK, [(*two, last) for two in _TWO for last in _OPERAND], _intrinsic("fmuladd")),
    (larger, _PACK, _TWO, _second_if(">")),
    (smaller, _PACK, _TWO, _second_if("<")),
    (choose, _PACK, _CHOICES, _instruction("select")),
    (filled, _PACK, [(types.Float,)], lambda builder, value: value),
):
    _lanewise(*_row)
