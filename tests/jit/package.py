"""Running Python on the `kernels` fixture's copy of the package."""

import os
import subprocess
import sys

CALLEE = "from rtrls.jit.compile import kernel\n@kernel\ndef inner() -> int:\n    return {}\n"
CALLER = """
from rtrls.jit.compile import kernel
from rtrls.kernels.callee import inner
@kernel
def outer() -> int:
    return inner()
"""
CALL = "from rtrls.kernels.caller import outer; print(outer())"


def start(kernels, code=CALL, stderr=subprocess.PIPE, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=kernels.parents[1],
        env=inherited | environment,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


def finish(process):
    """The number that it printed, and its notices."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return int(out), err.splitlines()


def call(kernels, code=CALL, **environment):
    return finish(start(kernels, code, **environment))


def cached(kernels):
    return sorted(kernels.glob("__pycache__/*"))
