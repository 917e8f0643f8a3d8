"""The compile policy. Every function on the per-sample path is a `@kernel`.

A kernel has exactly one signature, read from its annotations, so no input can cause a compile
stall. It is compiled, or loaded from the cache, when it is first needed.

Each is translated once. Machine code is made only for a kernel whose address is asked for, and for
the large ones that it calls; it holds its own copy of the small ones. Python calls that same code.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import SimpleNamespace
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from numba import _dynfunc
from numba.core import config, itanium_mangler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment

from rtrls.jit import cache, machine_code
from rtrls.jit.translation import KernelType, Routine, Translation, translate, translate_wrapper
from rtrls.jit.types import numba_type

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

JIT_ENABLED = not config.DISABLE_JIT
# LLVM inlines nothing of this size, so a copy would only be optimised again in each caller.
_MOST_INSTRUCTIONS_TO_COPY = 260

# Every kernel so far. Machine code is never unloaded, so neither are these.
KERNELS: list["Kernel[..., Any]"] = []
_addresses: dict[str, int] = {}


class Kernel(Generic[P, R]):
    """A function that other kernels call directly, and that Python calls without the GIL."""

    def __init__(self, function: Callable[P, R], *, inline: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        self._inline = inline
        KERNELS.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.from_python(*args, **kwargs)

    @cached_property
    def signature(self) -> Any:
        declared = inspect.signature(self.function)
        arguments = [numba_type(each.annotation) for each in declared.parameters.values()]
        return numba_type(declared.return_annotation)(*arguments)

    @cached_property
    def from_python(self) -> Callable[P, R]:
        """The form that Python calls. Reading this compiles it ahead of the first call."""
        if not JIT_ENABLED:
            return self.function
        # The dispatcher only checks the arguments' types.
        dispatcher, entry = numba.njit(self.function), self._entry_point(releases_gil=True)
        dispatcher.add_overload(
            SimpleNamespace(signature=self.signature, entry_point=entry, objectmode=False)
        )
        dispatcher.disable_compile()
        return dispatcher

    @cached_property
    def unchecked(self) -> Callable[P, R]:
        """The quickest call from Python: it keeps the GIL and trusts the argument types."""
        return self._entry_point(releases_gil=False) if JIT_ENABLED else self.function

    @cached_property
    def address(self) -> int:
        """Where the compiled code is, for a state's stage field."""
        return _load(self._symbol, self._code) if JIT_ENABLED else 0

    def fill_cache(self, *, for_python: bool = False) -> None:
        """Compile what is not cached, and load nothing.

        The order is the reverse of loading's, so that a process which needs this kernel meanwhile
        starts at the other end of the work.
        """
        self._translate_backwards(set())
        for callee in reversed(self._held_and_called[1]):
            callee.fill_cache()
        self._code()
        # Python cannot pass some types, such as lanes.
        with contextlib.suppress(NotImplementedError):
            for releases_gil in (True, False) * for_python:
                self._wrapper(releases_gil)

    @cached_property
    def _numba_type_(self) -> Any:
        return KernelType(self._routine)

    @cached_property
    def _routine(self) -> Routine:
        return Routine(self.function, self._symbol, self.signature, self._inline)

    @cached_property
    def _identity(self) -> str:
        """The same in every process. The kernels of one factory differ in what they enclose."""
        enclosed = [cell.cell_contents for cell in self.function.__closure__ or ()]
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        if not cache.keeps(self.function):
            return f"{name}.{id(self)}"
        plain = [each._identity if isinstance(each, Kernel) else each for each in enclosed]
        return f"{name}.{_digest(serialize.dumps(plain))}" if plain else name

    @cached_property
    def _symbol(self) -> str:
        name = f"{self._identity}.{_digest(self.function.__code__.co_code)}"
        return itanium_mangler.mangle(name, ())

    @cached_property
    def _translation(self) -> Translation:
        return self._cached("translation", lambda: translate(self._routine))

    @cached_property
    def _callees(self) -> list["Kernel[..., Any]"]:
        return [_named(symbol) for symbol in self._translation.callees]

    @cached_property
    def _instructions(self) -> int:
        inlined = (callee._instructions for callee in self._callees if callee._inline)
        return self._translation.instructions + sum(inlined)

    def _translate_backwards(self, done: set["Kernel[..., Any]"]) -> None:
        done.add(self)
        for callee in reversed(self._callees):
            if callee not in done:
                callee._translate_backwards(done)

    @cached_property
    def _held_and_called(self) -> tuple[list["Kernel[..., Any]"], list["Kernel[..., Any]"]]:
        held: list[Kernel[..., Any]] = [self]
        called: list[Kernel[..., Any]] = []
        for caller in held:
            for callee in caller._callees:
                if callee not in held and callee not in called:
                    is_small = callee._instructions <= _MOST_INSTRUCTIONS_TO_COPY
                    (held if callee._inline or is_small else called).append(callee)
        return held, called

    def _code(self) -> tuple[bytes, list[str]]:
        """An object file, and the kernels that it calls but does not hold."""

        def build() -> tuple[bytes, list[str]]:
            held, called = self._held_and_called
            bitcodes = [each._translation.bitcode for each in held]
            return machine_code.build(self._symbol, bitcodes), [each._symbol for each in called]

        return self._cached("code", build)

    def _wrapper(self, releases_gil: bool) -> tuple[bytes, list[str]]:
        name = self._wrapper_name(releases_gil)

        def build() -> tuple[bytes, list[str]]:
            wrapper = translate_wrapper(self._routine, name, releases_gil=releases_gil)
            return machine_code.build(name, [wrapper.bitcode]), [self._symbol]

        return self._cached(name.rpartition(".")[2], build)

    def _wrapper_name(self, releases_gil: bool) -> str:
        return f"{self._symbol}.{'python' if releases_gil else 'unchecked'}"

    def _entry_point(self, *, releases_gil: bool) -> Any:
        name, description = self._wrapper_name(releases_gil), self._routine.description()
        address = _load(name, lambda: self._wrapper(releases_gil))
        environment = Environment.from_fndesc(description)
        machine_code.point(f"{name}.environment", environment)
        module = description.lookup_module()
        return _dynfunc.make_function(module, self.function.__name__, "", address, environment, ())

    def _cached(self, part: str, make: Callable[[], T]) -> T:
        enclosed = [cell.cell_contents for cell in self.function.__closure__ or ()]
        sources = [each.function for each in (self, *enclosed) if isinstance(each, Kernel)]
        with global_compiler_lock:
            return cache.fetch(sources, f"{self._identity} {part}", self._symbol, make)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)


def inline_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose body is copied into its callers."""
    return Kernel(function, inline=True)


def address_of(dispatcher: Any, signature: Any) -> int:
    """The entry of a compiled function in Numba's own calling convention, which carries errors."""
    compiled = dispatcher.overloads[signature.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _load(symbol: str, code: Callable[[], tuple[bytes, list[str]]]) -> int:
    with global_compiler_lock:
        if symbol not in _addresses:
            object_file, callees = code()
            for callee in map(_named, callees):
                _load(callee._symbol, callee._code)
            _addresses[symbol] = machine_code.load(symbol, object_file)
        return _addresses[symbol]


def _named(symbol: str) -> Kernel[..., Any]:
    return next(each for each in KERNELS if each._symbol == symbol)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
