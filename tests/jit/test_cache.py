"""The compile cache, on a copy of the package with two small kernels of its own."""

import os
import sys

import pytest

from tests.jit.package import CALL, CALLEE, cached, call, finish, start

STORE_PYTHON_FOLDER = (
    r"C:\Users\twenty.letters.of.me\AppData\Local\Packages"
    r"\PythonSoftwareFoundation.Python.3.13_qbz5n2kfra8p0\LocalCache\local-packages\Python313"
    r"\site-packages\rtrls\runtime\compiled\__pycache__"
)


def test_the_cache_survives_processes_and_is_never_stale(kernels):
    answer, (notice,) = call(kernels)
    assert (answer, "compiling" in notice) == (1, True)
    assert call(kernels) == (1, [])
    files = cached(kernels)
    (kernels / "callee.py").write_text(CALLEE.format(2))
    assert call(kernels) == (2, [notice])
    assert cached(kernels) == files


def zero_the_machine_code(contents):
    """These files still unpickle, so that only a checksum can tell."""
    marks = {"linux": b"\x7fELF", "darwin": b"\xcf\xfa\xed\xfe", "win32": b".text"}
    starts = [content.find(marks[sys.platform]) + 64 for content in contents]
    assert max(starts) > 64
    return [c[:at] + bytes(512) + c[at + 512 :] for c, at in zip(contents, starts, strict=True)]


def truncate(contents):
    return [content[:100] for content in contents]


def swap(contents):
    return contents[::-1]


@pytest.mark.parametrize("damage", [zero_the_machine_code, truncate, swap])
def test_a_damaged_entry_is_compiled_again_and_mended(kernels, damage):
    first = call(kernels)
    paths = cached(kernels)
    for path, content in zip(paths, damage([path.read_bytes() for path in paths]), strict=True):
        path.write_bytes(content)
    assert call(kernels) == first
    assert call(kernels) == (1, [])


def test_processes_may_fill_one_cache_together(kernels):
    for answer, notices in map(finish, [start(kernels) for _ in range(4)]):
        assert answer == 1
        assert not any("cannot write" in notice for notice in notices)
    assert call(kernels) == (1, [])
    assert [path.suffix for path in cached(kernels)] == [".kernel"] * 4  # with the wrapper


def test_paths_stay_short_whatever_a_kernel_is_called(kernels):
    name = "long_" * 30
    (kernels / "callee.py").write_text(CALLEE.format(1).replace("inner", name))
    call(kernels, f"from rtrls.kernels.callee import {name}; print({name}())")
    path = max(cached(kernels), key=lambda path: len(path.name))
    assert len(f"{STORE_PYTHON_FOLDER}/{path.name}") < 230


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved")
def test_with_nowhere_to_write_it_runs_and_says_so_once(kernels):
    # A file in a folder's place stops even root, whom permissions do not.
    (kernels / "__pycache__").write_text("")
    answer, (notice,) = call(kernels, HOME="/dev/null", XDG_CACHE_HOME="/dev/null")
    assert (answer, "NUMBA_CACHE_DIR" in notice) == (1, True)


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved")
def test_a_cache_that_cannot_be_written_is_still_read(kernels):
    call(kernels)
    read_only = (
        "import tempfile\n"
        "def refuse(**_): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"  # Numba's test of a folder
    )
    assert call(kernels, read_only + CALL, XDG_CACHE_HOME=str(kernels / "home")) == (1, [])


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pty")
def test_progress_shows_on_a_terminal_and_is_rubbed_out(kernels):
    screen, terminal = os.openpty()
    with (
        open(screen, "rb", buffering=0) as shown,
        start(kernels, stderr=terminal, TERM="xterm") as child,
    ):
        assert child.communicate()[0] == "1\n"
        os.close(terminal)
        *lines, last = shown.read(4096).decode().strip("\r").split("\r")
    assert any("compiling" in line and "inner" in line for line in lines)
    assert last.isspace()
