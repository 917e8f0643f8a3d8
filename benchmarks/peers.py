"""The one table of peers. Asking for one that is not here raises AbsentError."""

import ctypes
import functools
import importlib
import importlib.metadata
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

GCC = ("gcc", "-O3", "-march=native", "-fopenmp-simd")
DLIB_FLAGS = ("-DNDEBUG", "-lstdc++")
_SOURCES = Path(__file__).parent / "c"


class AbsentError(Exception):
    """A peer, or the data for a table, is not on this machine."""


class Peer(NamedTuple):
    remedy: str
    find_version: Callable[[], str]


def _package(distribution: str, remedy: str = "") -> Peer:
    def find_version() -> str:
        importlib.import_module(distribution.replace("-", "_"))
        return importlib.metadata.version(distribution)

    return Peer(remedy or f"pip install {distribution}", find_version)


def _version_printed_by(*command: str) -> str:
    printed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return re.findall(r"\d+(?:\.\d+)+", printed)[0]


def _library_version(name: str, *flags: str) -> str:
    ask = ctypes.CDLL(_build(name, "-shared", "-fPIC", *flags)).version_text
    ask.restype = ctypes.c_char_p
    return ask().decode()


PEERS = {
    "polars-ols": _package("polars-ols"),
    "polars-online": _package("polars-online", "pip install polars-online, on Python 3.12+"),
    "padasip": _package("padasip"),
    "statsmodels": _package("statsmodels"),
    "pyroomacoustics": _package("pyroomacoustics"),
    "liquid-dsp": Peer(
        "apt install libliquid-dev gcc", lambda: _library_version("liquid", "-lliquid")
    ),
    "dlib": Peer("apt install libdlib-dev g++", lambda: _library_version("dlib", *DLIB_FLAGS)),
    "gcc": Peer("apt install gcc", lambda: _version_printed_by("gcc", "-dumpfullversion")),
    "cyclictest": Peer("apt install rt-tests", lambda: _version_printed_by("cyclictest", "--help")),
}


@functools.cache
def version(peer: str) -> str | None:
    find_version = PEERS[peer].find_version
    try:
        return find_version()
    except Exception:  # A broken installation can fail in any way.
        return None


def require(peer: str) -> None:
    if version(peer) is None:
        raise AbsentError(f"{peer} is absent ({PEERS[peer].remedy})")


def module(peer: str, submodule: str = "") -> Any:
    require(peer)
    return importlib.import_module(peer.replace("-", "_") + submodule)


def c_program(name: str) -> str:
    require("gcc")
    return _build(name)


def c_library(name: str, *flags: str) -> ctypes.CDLL:
    require("gcc")
    return ctypes.CDLL(_build(name, "-shared", "-fPIC", *flags))


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rtrls-benchmarks-")


@functools.cache
def _build(name: str, *flags: str) -> str:
    built = str(Path(_folder().name, name + "".join(flags)))
    source = next(_SOURCES.glob(f"{name}.c*"))
    command = [*GCC, str(source), "-o", built, *flags, "-lm"]
    subprocess.run(command, check=True, capture_output=True)
    return built
