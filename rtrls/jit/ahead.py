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

from rtrls.jit import cache
from rtrls.jit.compile import Kernel

_LAUNCH = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    "from rtrls.jit.ahead import compile_modules; compile_modules(sys.argv[2:])"
)
_NICENESS = 5


@contextlib.contextmanager
def compiling_ahead(modules: Sequence[str]) -> Iterator[None]:
    """At a cache miss in the outermost such block, a helper starts on these modules' kernels."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if helpers:
            return
        root, nothing = Path(__file__).resolve().parents[2], subprocess.DEVNULL
        command = [sys.executable, "-P", "-c", _LAUNCH, str(root), *modules]
        with contextlib.suppress(OSError):
            helpers.append(subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing))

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


def compile_modules(modules: Sequence[str]) -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    for name in modules:
        for member in list(vars(importlib.import_module(name)).values()):
            if isinstance(member, Kernel) and member.__module__ == name:
                _ = member.address
