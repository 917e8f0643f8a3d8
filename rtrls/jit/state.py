"""State that kernels update in place: named fields in one preallocated block.

    class Counter(State):
        total: float
        bins: Integers

    counter = Counter(bins=np.zeros(8, np.int64))

Python and kernels both write `counter.total += 1.0` and `counter.bins[3]`, and a kernel receives
the whole state as one pointer. A field is one of:

- `int`, `float`, `bool`, `SharedInt` or `SharedFloat`: zero unless given;
- `Vector`, `Matrix`, `Integers` or `Bytes`: copied into the block; empty unless given;
- another state: copied into the block, so use it through its owner afterwards;
- `Link[SomeState]`: a state that lives elsewhere;
- `Callable[[...], ...]`, a stage: any kernel of that signature, called through a pointer. A caller
  compiles once whatever its stages are, and a stage that is not used is never compiled. `Any` in
  the signature stands for any state.
"""

import collections.abc
import inspect
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args, get_origin

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.state_lowering import (
    ANY_STATE,
    LAYOUTS,
    WORD_BYTES,
    Field,
    Kind,
    StageType,
    StateType,
)
from rtrls.jit.types import ATOMIC, Bytes, numba_type

_ALIGNMENT_BYTES = 64
_LINK = "link"
_T = TypeVar("_T")
_S = TypeVar("_S", bound="State")
Link = Annotated[_T, _LINK]


class State:
    _numba_type_: ClassVar[Any] = ANY_STATE
    _fields: ClassVar[dict[str, Field]]
    _header_words: ClassVar[int]
    block: Bytes
    address: int

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = StateType(f"{cls.__module__}.{cls.__qualname__}")
        cls._fields = LAYOUTS[cls._numba_type_.name] = {}
        word = 0
        for name, annotation in inspect.get_annotations(cls).items():
            kind, field_type = _classify(annotation)
            cls._fields[name] = field = Field(kind, word, field_type)
            setattr(cls, name, _accessor(name, field))
            word += 1 + field_type.ndim if kind is Kind.ARRAY else 1
        cls._header_words = word

    def __init__(self, **values: Any) -> None:
        size = _aligned(self._header_words * WORD_BYTES)
        placed = []
        for name, field in self._fields.items():
            if field.kind is Kind.ARRAY:
                empty = np.zeros((0,) * field.type.ndim)
                content = np.ascontiguousarray(values.pop(name, empty), field.type.dtype.name)
                placed.append((field, size, content.shape, content.reshape(-1).view(np.uint8)))
            elif field.kind is Kind.NESTED:
                placed.append((field, size, (), values[name].block))
            else:
                continue
            size += _aligned(placed[-1][-1].size)
        block = allocate(size)
        for field, offset, shape, content in placed:
            block.view(np.int64)[field.word : field.word + 1 + len(shape)] = (offset, *shape)
            block[offset : offset + content.size] = content
        self._bind(block, values)
        for name, value in values.items():
            if self._fields[name].kind is not Kind.NESTED:
                setattr(self, name, value)

    @property
    def handle(self) -> Any:
        """What an `unchecked` kernel takes most quickly in place of this state."""
        return self.address if JIT_ENABLED else self

    def copy(self) -> Self:
        block = allocate(self.block.size)
        block[:] = self.block
        return self.view_of(block)

    def view_of(self, block: Bytes) -> Self:
        """This state's fields, read from a copy of its block or of that block's first part."""
        view = object.__new__(type(self))
        view._bind(block, self._parts)
        return view

    def offset_of(self, name: str) -> int:
        """Where an array or a nested state starts in the block. Fields lie in declared order."""
        return int(self._words[self.word_of(name)])

    def word_of(self, name: str) -> int:
        """Which 8-byte word of the block holds a number."""
        return self._fields[name].word

    def _bind(self, block: Bytes, parts: dict[str, Any]) -> None:
        self.block = block
        self.address = block.ctypes.data
        header = block[: self._header_words * WORD_BYTES]
        self._words, self._reals = header.view(np.int64), header.view(np.float64)
        # Views into the block, and the links and stages whose addresses it holds.
        self._parts: dict[str, Any] = {}
        for name, field in self._fields.items():
            if field.kind is Kind.NESTED:
                start = self.offset_of(name)
                if start < block.size:
                    self._parts[name] = parts[name].view_of(block[start:][: parts[name].block.size])
            elif field.kind in (Kind.LINK, Kind.STAGE) and name in parts:
                self._parts[name] = parts[name]

    def _part(self, name: str) -> Any:
        field = self._fields[name]
        if field.kind is Kind.ARRAY and name not in self._parts:
            shape = self._words[field.word + 1 :][: field.type.ndim]
            dtype = field.type.dtype.name
            self._parts[name] = np.ndarray(tuple(shape), dtype, self.block, self.offset_of(name))
        return self._parts[name]


def shifted(state: _S, distance_bytes: int) -> _S:
    """The state that lies this far after `state`, in a block that holds many of one kind."""
    whole: Any = state.block.base
    start = state.address - whole.ctypes.data + distance_bytes
    return state.view_of(whole[start : start + state.block.size])


@type_callable(shifted)
def _type_shifted(context: Any) -> Any:
    return lambda state, distance_bytes: state


@lower_builtin(shifted, StateType, types.int64)
def _lower_shifted(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], args[1:])


def allocate(size: int) -> Bytes:
    """Zeroed bytes on a cache line, with every page touched so that no kernel meets a fault."""
    spare = np.empty(size + _ALIGNMENT_BYTES, np.uint8)
    spare.fill(0)
    return spare[-spare.ctypes.data % _ALIGNMENT_BYTES :][:size]


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT_BYTES


def _classify(annotation: Any) -> tuple[Kind, Any]:
    if get_origin(annotation) is collections.abc.Callable:
        arguments, result = get_args(annotation)
        argument_types = [ANY_STATE if each is Any else numba_type(each) for each in arguments]
        return Kind.STAGE, StageType(numba_type(result)(*argument_types))
    field_type = numba_type(annotation)
    marks = [mark for mark in getattr(annotation, "__metadata__", ()) if isinstance(mark, str)]
    if isinstance(field_type, StateType):
        return (Kind.LINK if _LINK in marks else Kind.NESTED), field_type
    if isinstance(field_type, types.Array):
        return Kind.ARRAY, field_type
    return (Kind.ATOMIC if ATOMIC in marks else Kind.NUMBER), field_type


def _accessor(name: str, field: Field) -> property:
    is_real = field.type == types.float64
    # With the JIT off, NumPy's floats divide by zero as compiled code does.
    plain: Any = float if JIT_ENABLED else np.float64
    if not is_real:
        plain = bool if field.type == types.boolean else int

    def get_number(state: State) -> Any:
        return plain((state._reals if is_real else state._words)[field.word])

    def set_number(state: State, value: Any) -> None:
        (state._reals if is_real else state._words)[field.word] = plain(value)

    def set_part(state: State, value: Any) -> None:
        if field.kind is Kind.ARRAY:
            state._part(name)[...] = value
        elif field.kind is Kind.NESTED:
            state._part(name).block[:] = value.block
        else:
            if field.kind is Kind.STAGE:
                _check_stage(name, field.type.signature, value.signature)
            state._words[field.word] = value.address
            state._parts[name] = value

    if field.kind in (Kind.NUMBER, Kind.ATOMIC):
        return property(get_number, set_number)
    return property(lambda state: state._part(name), set_part)


def _check_stage(name: str, wanted: Any, given: Any) -> None:
    fits = len(wanted.args) == len(given.args) and all(
        ours == theirs or (ours == ANY_STATE and isinstance(theirs, StateType))
        for ours, theirs in zip(wanted.args, given.args, strict=True)
    )
    if not fits or wanted.return_type != given.return_type:
        raise TypeError(f"stage {name!r} needs the signature {wanted}, not {given}")
