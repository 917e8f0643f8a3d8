"""Filling a cold compile cache from a second process, since Numba compiles on one core.

The helper starts at the far end of the work, and each process finds the other's results in the
cache. Nothing depends on it: if it cannot start or fails, this process compiles everything.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

from rtrls.jit import cache
from rtrls.jit.inventory import is_called_by_a_kernel, kernels_of, modules_in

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


def compile_modules(names: Sequence[str]) -> None:
    """Compile these modules and packages, each from its end. Nothing is loaded or run."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    # A process that does need a module meets the same error, and reports it.
    modules: list[ModuleType] = []
    for name in names:
        with contextlib.suppress(Exception):
            modules += reversed(list(modules_in(name)))
    # Only now is it known which kernels others call, and so need no machine code of their own.
    for module in modules:
        with contextlib.suppress(Exception):
            for kernel in reversed(kernels_of(module)):
                if not is_called_by_a_kernel(kernel):
                    kernel.fill_cache()
