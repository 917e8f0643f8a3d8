"""The compile policy. Every function on the per-sample path is a `@kernel`.

A kernel has exactly one signature, read from its annotations, so no input can cause a compile
stall. It is compiled, or loaded from the cache, when it is first needed.
"""

import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from numba.core import config

from rtrls.jit.cache import cache_for
from rtrls.jit.types import numba_type

P = ParamSpec("P")
R = TypeVar("R")

JIT_ENABLED = not config.DISABLE_JIT

OPTIONS = {
    # No runtime: allocating is a compile error, and nothing is reference-counted.
    "_nrt": False,
    # Fused multiply-add only. Other fast-math flags delete NaN checks or reorder sums.
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class Kernel(Generic[P, R]):
    """A function that other kernels call directly, and that Python calls without the GIL."""

    def __init__(self, function: Callable[P, R], *, inline: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        self._inline = inline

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
        return self._compile("python", nogil=True) if JIT_ENABLED else self.function

    @cached_property
    def unchecked(self) -> Callable[P, R]:
        """The quickest call from Python: it keeps the GIL and trusts the argument types."""
        if not JIT_ENABLED:
            return self.function
        return self._compile("unchecked").overloads[self.signature.args].entry_point

    @cached_property
    def address(self) -> int:
        """Where the compiled code is, for a state's stage field."""
        return address_of(self._from_kernels, self.signature) if JIT_ENABLED else 0

    @property
    def _numba_type_(self) -> Any:
        return self._from_kernels._numba_type_

    @cached_property
    def _from_kernels(self) -> Any:
        return self._compile("kernel", no_cpython_wrapper=True, forceinline=self._inline)

    def _compile(self, variant: str, **options: bool) -> Any:
        dispatcher = numba.njit(**OPTIONS, **options)(self.function)
        dispatcher._cache = cache_for(self.function, variant)
        dispatcher.compile(self.signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)


def inline_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose body is copied into its callers."""
    return Kernel(function, inline=True)


def address_of(dispatcher: Any, signature: Any) -> int:
    """The entry of a compiled function in Numba's own calling convention, which carries errors."""
    compiled = dispatcher.overloads[signature.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
