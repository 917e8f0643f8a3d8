"""The time from starting a process to its first result, with and without a compile cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measure import Effort, alternate, at_most, figure
from benchmarks.page import Table
from benchmarks.rig import RTRLS, Lines, child

_TRIVIAL = "import numba\n@numba.njit(cache=True)\ndef twice(x): return 2 * x\nprint(twice(1.0))\n"
_UPDATE = "import rtrls; print(rtrls.RLS(2).update([1.0, 2.0], 3.0))"


def _seconds_to_first_line(*command: object, **variables: str) -> float:
    environment = os.environ | {"PYTHONUNBUFFERED": "1"} | variables
    start = time.perf_counter()
    with child(*command, env=environment, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        if not process.stdout.readline():
            raise RuntimeError(f"{' '.join(map(str, command))} printed nothing.")
        return time.perf_counter() - start


def _run(**variables: str) -> float:
    text = Lines(1, 100)
    model = "--u", "@1", "--y", "@2", "--arx", "2,2,1"
    with text.sent("tcp", boot_ms=0) as instrument:
        command = *RTRLS, "run", instrument.source, *model, "--samples", 1, "--json"
        return _seconds_to_first_line(*command, **variables)


def start(effort: Effort) -> Table:
    rounds = effort.pick(7, 1)
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "trivial.py")
        script.write_text(_TRIVIAL)
        trials: dict[str, Callable[[], float]] = {
            "A script with one trivial cached Numba function": partial(
                _seconds_to_first_line, sys.executable, script
            ),
            "A script with one `RLS.update`": partial(
                _seconds_to_first_line, sys.executable, "-c", _UPDATE
            ),
            "`rtrls run`": _run,
        }
        alternate(trials, 1)  # Fills the caches.
        (name, trivial), *ours = alternate(trials, rounds).items()
        cold = alternate({"run": partial(_run, NUMBA_CACHE_DIR=folder)}, effort.pick(1, 0))["run"]
    rows = [[name, figure(trivial.median), "", ""]]
    for name, seconds in ours:
        verdict = at_most(seconds.median - trivial.median, 0.5, " s")
        rows.append([name, figure(seconds.median), "≤ 0.5 s more than that", verdict])
    if not effort.is_quick:
        verdict = at_most(cold.median, 30, " s")
        rows.append(["`rtrls run`, with an empty cache", figure(cold.median), "≤ 30 s", verdict])
    method = (
        f"From starting the process to its first line of output; {rounds} rounds, and one run with "
        "an empty `NUMBA_CACHE_DIR`. `rtrls run` fits ARX(2, 2) to one sample over TCP, and its "
        "time includes stopping and printing the summary."
    )
    return Table(["", "Seconds", "Target", "Result"], rows, method, ["gcc"])
