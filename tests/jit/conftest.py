import shutil
from pathlib import Path

import pytest

import rtrls
from tests.jit.package import CALLEE, CALLER


@pytest.fixture
def kernels(tmp_path):
    """The kernels folder of a copy of the package, with two small kernels of its own."""
    shutil.copytree(
        Path(rtrls.__file__).parent,
        tmp_path / "rtrls",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (tmp_path / "rtrls/kernels/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "rtrls/kernels/caller.py").write_text(CALLER)
    return tmp_path / "rtrls/kernels"
