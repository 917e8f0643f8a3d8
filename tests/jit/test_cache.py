"""The compile cache, on a copy of the package with two small kernels of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rtrls

CALLEE = "from rtrls.jit.compile import kernel\n@kernel\ndef inner() -> int:\n    return {}\n"
CALLER = """
from rtrls.jit.compile import kernel
from rtrls.kernels.callee import inner
@kernel
def outer() -> int:
    return inner()
"""


@pytest.fixture
def kernels(tmp_path):
    shutil.copytree(
        Path(rtrls.__file__).parent,
        tmp_path / "rtrls",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (tmp_path / "rtrls/kernels/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "rtrls/kernels/caller.py").write_text(CALLER)
    return tmp_path / "rtrls/kernels"


def call(kernels, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", "from rtrls.kernels.caller import outer; print(outer())"]
    done = subprocess.run(
        command, cwd=kernels.parents[1], env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), done.stderr.splitlines()


def test_the_cache_survives_processes_and_is_never_stale(kernels):
    answer, (notice,) = call(kernels)
    assert (answer, "compiling" in notice) == (1, True)
    assert call(kernels) == (1, [])
    files = len(list(kernels.glob("__pycache__/*")))
    (kernels / "callee.py").write_text(CALLEE.format(2))
    assert call(kernels) == (2, [notice])
    assert len(list(kernels.glob("__pycache__/*"))) == files
    for path in kernels.glob("__pycache__/*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert call(kernels) == (2, [notice])


def test_with_nowhere_to_write_it_runs_and_says_so_once(kernels):
    # A file in a folder's place stops even root, whom permissions do not.
    (kernels / "__pycache__").write_text("")
    answer, (notice,) = call(kernels, HOME="/dev/null", XDG_CACHE_HOME="/dev/null")
    assert (answer, "NUMBA_CACHE_DIR" in notice) == (1, True)
