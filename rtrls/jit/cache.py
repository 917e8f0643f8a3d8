"""A compile cache that survives processes and is never stale or damaged.

Numba checks only a function's own file, so an edit to a callee or to the compile options would
leave its callers silently stale. Here the key covers the module and every rtrls module that it
imports, at any depth.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, config, serialize

from rtrls.jit.cache_entry import CacheEntry

_PACKAGE_PARENT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^(?:from (rtrls[\w.]*) import (\([^)]*\)|.*)|import (rtrls[\w.]*))", re.M)
_log = logging.getLogger("rtrls")
# The first of these is called when a kernel has to be compiled.
on_miss: list[Callable[[], None]] = []


def cache_for(function: Callable[..., Any], variant: str) -> Any:
    """A cache for one compiled variant of `function`, or one that keeps nothing."""
    if function.__module__.partition(".")[0] != "rtrls":
        return caching.NullCache()
    try:
        return _SourceKeyedCache(function, variant)
    except (RuntimeError, OSError):
        _say_uncached()
        return caching.NullCache()


class _SourceKeyedCache(caching.FunctionCache):
    """Numba chooses the folder and serialises the code; the files are `CacheEntry`s."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        super().__init__(function)
        self._module = function.__module__
        self._variant = (self._module, function.__name__, variant, bool(config.BOUNDSCHECK))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba's own method first imports all its library support, which takes most of a warm
        # start. Kernels link to none of it.
        if stored := self._entry(signature, target_context.codegen()).read():
            # Unpickling imports modules, which can fail in any way.
            with contextlib.suppress(Exception):
                return self._impl.rebuild(target_context, pickle.loads(stored))
        _say_once("rtrls is compiling its kernels. This happens once; later starts are quick.")
        if on_miss:
            on_miss[0]()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        try:
            self._impl.locator.ensure_cache_path()
            entry = self._entry(signature, compiled.codegen)
            entry.write(serialize.dumps(self._impl.reduce(compiled)))
        except OSError:
            _say_uncached()

    def _entry(self, signature: Any, codegen: Any) -> CacheEntry:
        """Pythons and processors that share a folder get a file each. An edit reuses the file."""
        _, processor, (bytecode, closure) = self._index_key(signature, codegen)
        identity = (self._variant, closure, sys.implementation.cache_tag, processor)
        version = (_fingerprint(self._module), bytecode, str(signature))
        return CacheEntry(Path(self.cache_path), repr(identity), repr(version))


@functools.cache
def _fingerprint(module: str) -> str:
    reached, frontier = {module}, [module]
    while frontier:
        fresh = _read(frontier.pop())[1] - reached
        reached |= fresh
        frontier += fresh
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {config.OPT}".encode())
    for name in sorted(reached):
        digest.update(_read(name)[0])
    return digest.hexdigest()


@functools.cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's source, and every rtrls name that it imports which may be a module."""
    base = _PACKAGE_PARENT.joinpath(*module.split("."))
    path = base / "__init__.py" if base.is_dir() else base.with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = set()
    for package, members, plain in _IMPORT.findall(source):
        imported.add((package or plain).decode())
        imported.update(
            b".".join([package, name]).decode() for name in re.findall(rb"\w+", members)
        )
    return source, frozenset(imported)


def _say_uncached() -> None:
    _say_once(
        "rtrls cannot write a compile cache, so it is compiling, and will at every start; "
        "set NUMBA_CACHE_DIR to a writable folder."
    )


@functools.cache
def _say_once(message: str) -> None:
    _log.warning(message)
