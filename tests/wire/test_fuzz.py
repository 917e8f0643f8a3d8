import os
import subprocess
import sys
from pathlib import Path


def test_fuzzing_with_bounds_checks_on():
    result = subprocess.run(
        [sys.executable, "-m", "tests.wire.fuzz"],
        cwd=Path(__file__).resolve().parents[2],
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.returncode == 0, result.stdout[-20:] + result.stderr[-3000:]
