"""Teaches Numba to reach the fields of a `State` through one pointer.

A block starts with a header of 8-byte words. A number is one word. An array is its offset and its
shape, and a nested state is its offset, both from the start of the block, so that a byte copy of
a block is a working state. A link and a stage are addresses.
"""

import enum
import functools
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_builtin, lower_cast, models, register_model, unbox

from rtrls.jit.lowering import pack

WORD_BYTES = 8
_WORD = ir.IntType(64)


class Kind(enum.Enum):
    NUMBER = enum.auto()
    ATOMIC = enum.auto()
    ARRAY = enum.auto()
    NESTED = enum.auto()
    LINK = enum.auto()
    STAGE = enum.auto()


class Field(NamedTuple):
    kind: Kind
    word: int
    type: Any


# By state name, so that the types in a cache file hold no more than that name.
LAYOUTS: dict[str, dict[str, Field]] = {}


class StateType(types.Type):
    def can_convert_to(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if other == ANY_STATE else None


ANY_STATE = StateType("State")


class StageType(types.Callable):
    """A pointer to a kernel."""

    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"Stage[{signature}]")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        pairs = zip(args, self.signature.args, strict=True)
        if kws or any(context.can_convert(given, wanted) is None for given, wanted in pairs):
            return None
        return self.signature.replace(recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.signature], False

    def get_impl_key(self, signature: Any) -> Any:
        return StageType


register_model(StateType)(models.OpaqueModel)
register_model(StageType)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> Any:
        field = LAYOUTS[state.name].get(name)
        return field and field.type


def _word_pointer(builder: Any, block: Any, word: int, element: Any = _WORD) -> Any:
    return cgutils.pointer_add(builder, block, word * WORD_BYTES, element.as_pointer())


@imputils.lower_getattr_generic(StateType)
def _get_field(context: Any, builder: Any, state: StateType, block: Any, name: str) -> Any:
    field = LAYOUTS[state.name][name]
    if field.kind in (Kind.ARRAY, Kind.NESTED):
        offset = builder.load(_word_pointer(builder, block, field.word))
        start = builder.gep(block, [offset], inbounds=True)
        if field.kind is Kind.NESTED:
            return start
        return _array_at(context, builder, block, field, start)
    pointer = _word_pointer(builder, block, field.word, context.get_data_type(field.type))
    if field.kind is Kind.ATOMIC:
        return builder.load_atomic(pointer, "acquire", WORD_BYTES)
    return context.unpack_value(builder, field.type, pointer)


def _array_at(context: Any, builder: Any, block: Any, field: Field, start: Any) -> Any:
    axes = range(field.type.ndim)
    shape = [builder.load(_word_pointer(builder, block, field.word + 1 + axis)) for axis in axes]
    item_bytes = _WORD(field.type.dtype.bitwidth // 8)
    strides = [builder.mul(length, item_bytes) for length in shape[1:]] + [item_bytes]
    return pack(
        builder,
        context,
        field.type,
        nitems=functools.reduce(lambda a, b: builder.mul(a, b, flags=["nsw"]), shape),
        itemsize=item_bytes,
        data=builder.bitcast(start, context.get_data_type(field.type.dtype).as_pointer()),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
    )


@imputils.lower_setattr_generic(StateType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = LAYOUTS[signature.args[0].name][name]
    if field.kind not in (Kind.NUMBER, Kind.ATOMIC):
        raise TypeError(f"a kernel can assign only to numbers, not to {name!r}")
    value = context.cast(builder, args[1], signature.args[1], field.type)
    pointer = _word_pointer(builder, args[0], field.word, context.get_data_type(field.type))
    if field.kind is Kind.ATOMIC:
        builder.store_atomic(value, pointer, "release", WORD_BYTES)
    else:
        context.pack_value(builder, field.type, value, pointer)


@lower_builtin(StageType, StageType, types.VarArg(types.Any))
def _call_stage(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    declared = signature.args[0].signature
    function_type = context.call_conv.get_function_type(declared.return_type, declared.args)
    function = builder.bitcast(args[0], function_type.as_pointer())
    status, result = context.call_conv.call_function(
        builder, function, declared.return_type, declared.args, args[1:]
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


@lower_cast(StateType, StateType)
def _as_any_state(context: Any, builder: Any, source: Any, target: Any, block: Any) -> Any:
    return block


@unbox(StateType)
def _unbox_state(state: StateType, instance: Any, c: Any) -> Any:
    """From a state, or from its address."""
    is_address = c.builder.icmp_unsigned(
        "==", c.pyapi.get_type(instance), c.pyapi.get_c_object("PyLong_Type")
    )
    block = cgutils.alloca_once(c.builder, c.pyapi.voidptr)
    with c.builder.if_else(is_address) as (as_address, as_state):
        with as_address:
            c.builder.store(c.pyapi.long_as_voidptr(instance), block)
        with as_state:
            address = c.pyapi.object_getattr_string(instance, "address")
            c.builder.store(c.pyapi.long_as_voidptr(address), block)
            c.pyapi.decref(address)
    return NativeValue(c.builder.load(block))
