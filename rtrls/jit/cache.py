"""A compile cache that survives processes and is never stale or damaged.

Numba checks only a function's own file, so an edit to a callee or to the compile options would
leave its callers silently stale. Here the key covers the module and every rtrls module that it
imports, at any depth.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
from numba.core import caching, config

from rtrls.jit import machine_code, progress
from rtrls.jit.cache_entry import CacheEntry

T = TypeVar("T")

_PACKAGE_PARENT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^(?:from (rtrls[\w.]*) import (\([^)]*\)|.*)|import (rtrls[\w.]*))", re.M)
_log = logging.getLogger("rtrls")
_folders_of_source: dict[Path, tuple[list[Path], bool]] = {}
_unwritten: list[str] = []
# The first of these is called when a kernel has to be compiled.
on_miss: list[Callable[[], None]] = []


def keeps(function: Callable[..., Any]) -> bool:
    """Only rtrls's own sources are followed for changes."""
    return function.__module__.partition(".")[0] == "rtrls"


def fetch(
    sources: Sequence[Callable[..., Any]], name: str, version: str, make: Callable[[], T]
) -> T:
    """What `make` returns, which depends on these functions. It is kept beside the first."""
    if not keeps(sources[0]):
        return make()
    # Pythons and processors that share a folder get a file each. An edit reuses the file.
    identity = (
        name,
        bool(config.BOUNDSCHECK),
        sys.implementation.cache_tag,
        machine_code.processor(),
    )
    made_from = [version, *(_fingerprint(each.__module__) for each in sources)]
    folders, can_write = _folders_for(sources[0])
    entries = [CacheEntry(folder, repr(identity), repr(made_from)) for folder in folders]
    for entry in entries:
        if stored := entry.read():
            return pickle.loads(stored)
    if can_write:
        _say_once("rtrls is compiling its kernels. This happens once; later starts are quick.")
        if on_miss:
            on_miss[0]()
    else:
        _unwritten.append(name)
        _say_uncached()
    with progress.step(sources[0].__name__), _without_collection():
        made = make()
    if can_write:
        try:
            folders[-1].mkdir(parents=True, exist_ok=True)
            entries[-1].write(pickle.dumps(made))
        except OSError:
            _unwritten.append(name)
            _say_uncached()
    return made


def is_writable() -> bool:
    """Whether there is a folder to write in, and all that this process compiled has been kept."""
    return _folders_for(fetch)[1] and not _unwritten


def _folders_for(function: Any) -> tuple[list[Path], bool]:
    """Numba's folders up to the first that can be written, and whether there is such a one.

    The others are still read, as an image's cache is filled by one user and read by another.
    """
    source = function.__code__.co_filename
    if (place := Path(source).parent) not in _folders_of_source:
        kinds = [caching.UserProvidedCacheLocator] * bool(config.CACHE_DIR)
        folders, can_write = [], False
        for kind in (*kinds, caching.InTreeCacheLocator, caching.UserWideCacheLocator):
            with contextlib.suppress(OSError):
                locator = kind(function, source)
                folders.append(Path(locator.get_cache_path()))
                locator.ensure_cache_path()
                can_write = True
                break
        _folders_of_source[place] = folders, can_write
    return _folders_of_source[place]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes so many objects that looking through them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
