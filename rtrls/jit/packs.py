"""One float64 of each of eight independent problems, in as many registers as the processor needs.

A vector of packs is indexed by pack: `get(vector, 2)` is its values 16 to 23. Packs take
+ - * / < > == with each other or with a float, and `abs`; their masks take & | ~.

Unlike other arithmetic in kernels, a product and a sum are fused only where `fused` says so. That
lets a kernel on packs round exactly as another kernel does. The Python bodies give the meaning.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from rtrls.jit.calls import call_named
from rtrls.jit.lanes import WIDTH, _implement

PACK = 8


class _PackType(types.Type):
    pass


class _PackMaskType(types.Type):
    pass


_PACK, _MASK = _PackType("Pack"), _PackMaskType("PackMask")
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), PACK), ir.VectorType(ir.IntType(1), PACK)
_FOUR_PACKS, _HALF = types.UniTuple(_PACK, WIDTH), ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
register_model(_PackType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _DOUBLES))
register_model(_PackMaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _BITS))
# Numba marks every instruction without a flag as free to fuse. This flag allows a sum nothing.
_UNFUSED = ("afn",)
_OPERAND = (_PackType, types.Float)

Pack = Annotated[NDArray[np.float64], _PACK]
Mask = Annotated[NDArray[np.bool_], _MASK]
_Values = NDArray[np.float64]


def scratch(count: int) -> _Values:
    """Room for a constant number of packs, unset. Indexed by constants, they stay in registers."""
    return np.empty(count * PACK)


def get(vector: _Values, index: int) -> Pack:
    return vector[index * PACK :][:PACK].copy()


def put(vector: _Values, index: int, value: Pack | float) -> None:
    vector[index * PACK :][:PACK] = value


def gather(vector: _Values, start: int) -> Pack:
    """From a vector of any stride. `start` counts values."""
    return vector[start:][:PACK].copy()


def scatter(vector: _Values, start: int, step: int, value: Pack) -> None:
    vector[start::step][:PACK] = value


def gather_four(matrix: _Values, start: int, column: int) -> tuple[Pack, ...]:
    """`gather` from this column and the next three, which must be adjacent in memory."""
    return tuple(gather(matrix[:, column + at], start) for at in range(WIDTH))


def scatter_four(vector: _Values, start: int, step: int, values: tuple[Pack, ...]) -> None:
    """`scatter` from `start` and from the three places after it."""
    for at, value in enumerate(values):
        scatter(vector, start + at, step, value)


def prefetch(array: _Values, distance_bytes: int, count: int) -> None:
    """A hint that `count` packs, this far from the array's start, are needed soon.

    It cannot fault, wherever they lie.
    """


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
    return _shuffle(builder, one, one, [0] * PACK)


def _value_at(context: Any, builder: Any, signature: Any, args: Any, *index: Any) -> Any:
    """The address of a value in the array that is the first argument."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return cgutils.get_item_pointer(
        context, builder, signature.args[0], array, index, boundscheck=context.enable_boundscheck
    )


def _pack_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start = builder.mul(args[1], _WORD(PACK))
    _value_at(context, builder, signature, args, builder.add(start, _WORD(PACK - 1)))
    first = _value_at(context, builder, signature, args, start)
    return builder.bitcast(first, _DOUBLES.as_pointer())


@_implement(scratch, types.float64[::1], (types.IntegerLiteral,))
def _scratch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.args[0].literal_value
    vector = context.make_array(signature.return_type)(context, builder)
    data = builder.bitcast(cgutils.alloca_once(builder, _DOUBLES, size=count), vector.data.type)
    populate_array(vector, data, [_WORD(count * PACK)], [_WORD(8)], _WORD(8), meminfo=None)
    return vector._getvalue()


@_implement(get, _PACK, (types.Array, types.Integer))
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_pack_at(context, builder, signature, args), align=8)


@_implement(put, types.none, *((types.Array, types.Integer, each) for each in _OPERAND))
def _put(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(_widen(builder, args[2]), _pack_at(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@_implement(gather, _PACK, (types.Array, types.Integer))
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def value_at(lane: int) -> Any:
        return _value_at(context, builder, signature, args, builder.add(args[1], _WORD(lane)))

    array = context.make_array(signature.args[0])(context, builder, args[0])
    stride, result = builder.extract_value(array.strides, 0), cgutils.alloca_once(builder, _DOUBLES)
    with builder.if_else(builder.icmp_signed("==", stride, _WORD(8))) as (if_dense, otherwise):
        with if_dense:
            value_at(PACK - 1)
            whole = builder.bitcast(value_at(0), _DOUBLES.as_pointer())
            builder.store(builder.load(whole, align=8), result)
        with otherwise:
            pack = _DOUBLES(ir.Undefined)
            for lane in range(PACK):
                pack = builder.insert_element(pack, builder.load(value_at(lane)), _INDEX(lane))
            builder.store(pack, result)
    return builder.load(result)


@_implement(scatter, types.none, (types.Array, types.Integer, types.Integer, _PackType))
def _scatter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    for lane in range(PACK):
        index = builder.add(args[1], builder.mul(args[2], _WORD(lane)))
        at = _value_at(context, builder, signature, args, index)
        builder.store(builder.extract_element(args[3], _INDEX(lane)), at)
    return context.get_dummy_value()


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _transposed(builder: Any, packs: list[Any]) -> list[Any]:
    """Transpose the 4×4 matrix of the packs' low halves, and that of their high halves."""
    even0, even1, odd0, odd1 = (
        _shuffle(
            builder, packs[at], packs[at + 1], [lane + odd for lane in (0, 8, 2, 10, 4, 12, 6, 14)]
        )
        for odd in (0, 1)
        for at in (0, 2)
    )
    return [
        _shuffle(builder, *pair, [lane + high for lane in (0, 1, 8, 9, 4, 5, 12, 13)])
        for high in (0, 2)
        for pair in ((even0, even1), (odd0, odd1))
    ]


@_implement(gather_four, _FOUR_PACKS, (types.Array, types.Integer, types.Integer))
def _gather_four(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    rows = []
    for lane in range(PACK):
        row = builder.add(args[1], _WORD(lane))
        _value_at(context, builder, signature, args, row, builder.add(args[2], _WORD(WIDTH - 1)))
        first = _value_at(context, builder, signature, args, row, args[2])
        rows.append(builder.load(builder.bitcast(first, _HALF.as_pointer()), align=8))
    pairs = [_shuffle(builder, rows[at], rows[at + WIDTH], range(PACK)) for at in range(WIDTH)]
    return context.make_tuple(builder, _FOUR_PACKS, _transposed(builder, pairs))


@_implement(scatter_four, types.none, (types.Array, types.Integer, types.Integer, types.UniTuple))
def _scatter_four(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pairs = _transposed(builder, cgutils.unpack_tuple(builder, args[3]))
    for lane in range(PACK):
        half, pair = divmod(lane, WIDTH)
        row = _shuffle(builder, pairs[pair], pairs[pair], range(half * WIDTH, (half + 1) * WIDTH))
        index = builder.add(args[1], builder.mul(args[2], _WORD(lane)))
        _value_at(context, builder, signature, args, builder.add(index, _WORD(WIDTH - 1)))
        first = _value_at(context, builder, signature, args, index)
        builder.store(row, builder.bitcast(first, _HALF.as_pointer()), align=8)
    return context.get_dummy_value()


@_implement(prefetch, types.none, (types.Array, types.Integer, types.Integer))
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, args[0]).data
    reading, every_level, data = _INDEX(0), _INDEX(3), _INDEX(1)
    with cgutils.for_range(builder, args[2]) as loop:
        # A pack may straddle two lines of the cache. The first came with the pack before it.
        last = builder.add(builder.mul(loop.index, _WORD(8 * PACK)), _WORD(8 * (PACK - 1)))
        distance = builder.add(args[1], last)
        at = cgutils.pointer_add(builder, start, distance, cgutils.voidptr_t)
        call_named(builder, "llvm.prefetch.p0", ir.VoidType(), at, reading, every_level, data)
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
    return lambda builder, *args: call_named(builder, f"llvm.{name}.v{PACK}f64", _DOUBLES, *args)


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
