"""The time from starting a process to its first result, with and without a compile cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measure import Effort, alternate, figure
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


def _seconds_with_no_cache(*command: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [str(word) for word in command],
            env=os.environ | {"NUMBA_CACHE_DIR": folder},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - start


def _run_with_no_cache() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return _run(NUMBA_CACHE_DIR=folder)


def _rows(cache: str, trials: dict[str, Callable[[], float]], rounds: int) -> list[list[str]]:
    """The first trial is the yardstick."""
    times = alternate(trials, rounds)
    trivial = next(iter(times.values()))
    return [
        [name, cache, figure(seconds.median), figure(seconds.over(trivial), "×")]
        for name, seconds in times.items()
        if seconds.values
    ]


def start(effort: Effort) -> Table:
    rounds, cold_rounds = effort.pick((7, 3), (1, 0))
    trivial = "A script with one trivial Numba function"
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "trivial.py")
        script.write_text(_TRIVIAL)
        warm: dict[str, Callable[[], float]] = {
            trivial: partial(_seconds_to_first_line, sys.executable, script),
            "A script with one `RLS.update`": partial(
                _seconds_to_first_line, sys.executable, "-c", _UPDATE
            ),
            "`rtrls run`": _run,
        }
        cold: dict[str, Callable[[], float]] = {
            trivial: partial(_seconds_with_no_cache, sys.executable, script),
            "`rtrls run`": _run_with_no_cache,
            "`rtrls demo --duration 1`": partial(
                _seconds_with_no_cache, *RTRLS, "demo", "--duration", 1
            ),
            "`rtrls compile`": partial(_seconds_with_no_cache, *RTRLS, "compile"),
        }
        alternate(warm, 1)  # Fills the caches.
        rows = [*_rows("full", warm, rounds), *_rows("empty", cold, cold_rounds)]
    method = (
        f"With a full cache, from starting the process to its first line of output; {rounds} "
        f"rounds. With an empty `NUMBA_CACHE_DIR`, to its end; {cold_rounds} rounds. `rtrls run` "
        "fits ARX(2, 2) to one sample over TCP, and is timed to its summary. The demo's time "
        "includes the two seconds for which its motors run."
    )
    return Table(["", "Cache", "Seconds", "Over the trivial script"], rows, method, ["gcc"])
