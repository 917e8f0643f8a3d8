"""Filling a cold compile cache from a second process, since Numba compiles on one core.

The helper starts at the far end of the work, and each process finds the other's results in the
cache. Nothing depends on it: if it cannot start or fails, this process compiles everything.
"""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

from llvmlite import binding
from numba import types
from numba.core.registry import cpu_target

from rtrls.jit import cache
from rtrls.jit.compile import Kernel

_LAUNCH = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    "from rtrls.jit.ahead import compile_modules; compile_modules(sys.argv[2:])"
)
_NICENESS = 5
if sys.platform == "win32":
    # A console program that a windowed one starts would otherwise get a window of its own.
    _CREATION_FLAGS = subprocess.CREATE_NO_WINDOW | subprocess.BELOW_NORMAL_PRIORITY_CLASS
else:
    _CREATION_FLAGS = 0


@contextlib.contextmanager
def compiling_ahead(modules: Sequence[str]) -> Iterator[None]:
    """At a cache miss in the outermost such block, a helper starts on these modules' kernels."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not helpers:
            with contextlib.suppress(OSError):
                helpers.append(_start_helper(modules))

    if (os.cpu_count() or 1) > 1 and sys.executable and not getattr(sys, "frozen", False):
        cache.on_miss.append(start)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            cache.on_miss.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


def _start_helper(modules: Sequence[str]) -> subprocess.Popen[bytes]:
    root, nothing = Path(__file__).resolve().parents[2], subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _LAUNCH, str(root), *modules]
    return subprocess.Popen(
        command, stdin=nothing, stdout=nothing, stderr=nothing, creationflags=_CREATION_FLAGS
    )


def compile_modules(modules: Sequence[str]) -> None:
    """Compile these modules' kernels, passing over a module that is for another platform."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    for name in modules:
        # A process that does need the module meets the same error, and reports it.
        with contextlib.suppress(Exception):
            module = importlib.import_module(name)
            if _links_here(module):
                _compile_kernels(module)


def _links_here(module: ModuleType) -> bool:
    """Whether the C functions that it declares exist. LLVM aborts the process if one does not."""
    cpu_target.target_context.codegen()  # Until it has an engine, LLVM finds no symbol.
    return all(
        binding.address_of_symbol(member.symbol)
        for member in vars(module).values()
        if isinstance(member, types.ExternalFunction)
    )


def _compile_kernels(module: ModuleType) -> None:
    for member in list(vars(module).values()):
        if isinstance(member, Kernel) and member.__module__ == module.__name__:
            _ = member.address
