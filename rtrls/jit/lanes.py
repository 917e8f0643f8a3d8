"""Four float64 values in one vector register.

The vectoriser would have to prove that rows do not overlap and handle ragged ends, which costs
more than the arithmetic at small n. Rows are padded to whole lanes instead, and kernels say which
operations are vector ones. Lanes take + - * / < > with each other or with a float, and [k].
The Python bodies below are the meaning of each function, and run when the JIT is off.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 4
EIGHT = 2 * WIDTH


class _LanesType(types.Type):
    pass


class _EightType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_LANES, _MASK = _LanesType("Lanes"), _MaskType("Mask")
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_EIGHT, _EIGHT_DOUBLES = _EightType("Eight"), ir.VectorType(ir.DoubleType(), EIGHT)
_INDEX = ir.IntType(32)
register_model(_EightType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _EIGHT_DOUBLES))
register_model(_LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _DOUBLES))
register_model(_MaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _BITS))

Lanes = Annotated[NDArray[np.float64], _LANES]


def padded(length: int) -> int:
    return length + -length % WIDTH


def load(vector: NDArray[np.float64], start: int) -> Lanes:
    return vector[start : start + WIDTH].copy()


def store(vector: NDArray[np.float64], start: int, value: Lanes) -> None:
    vector[start : start + len(value)] = value


def entry(vector: NDArray[np.float64], index: int) -> Any:
    """`vector[index]`, without the test for a negative index."""
    return vector[index]


def load_eight(vector: NDArray[np.float64], start: int) -> Lanes:
    """Twice the lanes, for `store`, `fused` and `halves_added`. Most processors split them."""
    return vector[start : start + EIGHT].copy()


def eight_zeros() -> Lanes:
    return np.zeros(EIGHT)


def halves_added(eight: Lanes) -> Lanes:
    return eight[:WIDTH] + eight[WIDTH:]


def lanes(first: float, second: float, third: float, fourth: float) -> Lanes:
    return np.array([first, second, third, fourth])


def splat(value: float) -> Lanes:
    return np.full(WIDTH, value)


def total(value: Lanes) -> float:
    return (value[0] + value[2]) + (value[1] + value[3])


def fused(left: Any, right: Any, addend: Any) -> Any:
    """left·right + addend, of lanes or floats, rounded once on a processor that can.

    Left to itself the compiler may fuse a product in one kernel and not in another. Arithmetic
    that two kernels must do alike says which it is, with this or with `rounded`.
    """
    return left * right + addend


def whole(value: Lanes) -> Lanes:
    """Keeps the compiler from storing these in halves, for which a load of all four must wait."""
    return value


def rounded(product: float) -> float:
    """A product that is not to be fused into a sum. For lanes, `whole` does that too."""
    return product


def all_of(mask: NDArray[np.bool_]) -> bool:
    return bool(mask.all())


def select(mask: NDArray[np.bool_], chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(mask, chosen, otherwise)


def _implement(function: Any, result: Any, *patterns: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Register code generation for `function` on arguments that match one of `patterns`."""

    def matching(*given: Any) -> Any:
        for pattern in patterns:
            if len(given) == len(pattern) and all(map(isinstance, given, pattern)):
                return result
        return None

    # Numba reads a typer's arity from its signature.
    typers = {
        0: lambda: matching(),
        1: lambda a: matching(a),
        2: lambda a, b: matching(a, b),
        3: lambda a, b, c: matching(a, b, c),
        4: lambda a, b, c, d: matching(a, b, c, d),
    }

    def register(generate: Any) -> Any:
        type_callable(function)(lambda context: typers[len(patterns[0])])
        for pattern in patterns:
            lower_builtin(function, *pattern)(generate)
        return generate

    return register


def _pointer(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    start = context.cast(builder, args[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(getattr(kind, "count", 1) - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start], inbounds=True), kind.as_pointer())


def _gather(builder: Any, values: Any) -> Any:
    vector = ir.VectorType(ir.DoubleType(), len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _widen(builder: Any, value: Any, count: int = WIDTH) -> Any:
    return value if isinstance(value.type, ir.VectorType) else _gather(builder, [value] * count)


@_implement(load, _LANES, (types.Array, types.Integer))
@_implement(load_eight, _EIGHT, (types.Array, types.Integer))
@_implement(entry, types.float64, (types.Array, types.Integer))
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_pointer(context, builder, signature, args, kind), align=8)


@_implement(store, types.none, (types.Array, types.Integer, _LanesType))
@_implement(store, types.none, (types.Array, types.Integer, _EightType))
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _pointer(context, builder, signature, args, args[2].type), align=8)
    return context.get_dummy_value()


@_implement(eight_zeros, _EIGHT, ())
def _eight_zeros(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _EIGHT_DOUBLES(None)


@_implement(halves_added, _LANES, (_EightType,))
def _halves_added(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    halves = (ir.VectorType(_INDEX, WIDTH)(list(range(at, at + WIDTH))) for at in (0, WIDTH))
    return builder.fadd(*(builder.shuffle_vector(args[0], args[0], half) for half in halves))


@_implement(lanes, _LANES, (types.Float,) * WIDTH)
def _lanes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _gather(builder, args)


@_implement(splat, _LANES, (types.Float,))
def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _widen(builder, args[0])


@_implement(total, types.float64, (_LanesType,))
def _total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _fence(context, builder, signature, args)  # See `rounded`.
    a, b, c, d = (builder.extract_element(value, _INDEX(lane)) for lane in range(WIDTH))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [args[0].type] * len(args))
    name += f".v{args[0].type.count}f64" if isinstance(args[0].type, ir.VectorType) else ".f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@_implement(fused, types.float64, (types.Float,) * 3)
@_implement(fused, _LANES, (_LanesType,) * 3, (types.Float, _LanesType, _LanesType))
@_implement(fused, _EIGHT, (_EightType,) * 3, (types.Float, _EightType, _EightType))
def _fused(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    left, right, addend = args
    left = left if left.type == right.type else _widen(builder, left, right.type.count)
    return _call(builder, "llvm.fmuladd", [left, right, addend])


@_implement(whole, _LANES, (_LanesType,))
@_implement(rounded, types.float64, (types.Float,))
def _fence(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(builder, "llvm.arithmetic.fence", args)


@_implement(all_of, types.boolean, (_MaskType,))
def _all_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bits = builder.bitcast(args[0], ir.IntType(WIDTH))
    return builder.icmp_unsigned("==", bits, bits.type(2**WIDTH - 1))


@_implement(select, _LANES, (_MaskType, _LanesType, _LanesType))
def _select(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.select(*args)


@_implement(operator.getitem, types.float64, (_LanesType, types.Integer))
def _lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_element(*args)


def _implement_operators(functions: list[Any], result: Any, instruction: str, *lead: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*lead, *(_widen(builder, each) for each in args))

    patterns = (_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)
    for function in functions:
        _implement(function, result, *patterns)(generate)


_implement_operators([operator.add, operator.iadd], _LANES, "fadd")
_implement_operators([operator.sub, operator.isub], _LANES, "fsub")
_implement_operators([operator.mul, operator.imul], _LANES, "fmul")
_implement_operators([operator.truediv], _LANES, "fdiv")
_implement_operators([operator.lt], _MASK, "fcmp_ordered", "<")
_implement_operators([operator.gt], _MASK, "fcmp_ordered", ">")
