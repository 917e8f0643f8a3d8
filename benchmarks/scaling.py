"""Time and memory at ten times the size, each in a process of its own."""

import multiprocessing
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import rtrls
from benchmarks.measure import ABSENT, Effort, figure, timed
from benchmarks.page import Table
from benchmarks.peers import AbsentError
from benchmarks.rig import Lines, finished
from rtrls.analysis.fit import fit_file
from rtrls.analysis.settings import FitSettings

_N = 8
_LINES = Lines(_N, 1000)
_BLOCK_ROWS = 10_000


def _run_rows(rows: int) -> float:
    x = np.random.default_rng(0).normal(size=(rows, _N))
    y, estimator = x.sum(axis=1), rtrls.RLS(_N)
    return timed(lambda: estimator.run(x, y))[0]


def _slide_window(window: int) -> float:
    """The seconds for a block of rows, once the window is full."""
    x = np.random.default_rng(0).normal(size=(_BLOCK_ROWS, _N))
    y, estimator = x.sum(axis=1), rtrls.WindowRLS(_N, window)

    def one_window() -> int:
        blocks = -(-window // _BLOCK_ROWS)
        for _ in range(blocks):
            estimator.run(x, y)
        return blocks

    one_window()
    seconds, blocks = timed(one_window)
    return seconds / blocks


def _fit_file(rows: int) -> float:
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines([_LINES.text] * (rows // _LINES.rows))
        file.flush()
        _, x, _, y = _LINES.flags
        return timed(lambda: fit_file(file.name, FitSettings.from_keywords({"x": x, "y": y})))[0]


def _run_loop(samples: int) -> float:
    repeats = samples // _LINES.rows
    with _LINES.sent("tcp", repeats=repeats) as instrument:
        last = finished(_LINES.loop(instrument.source, samples=samples))
    _LINES.check(last.theta, last.samples, repeats)
    return last.elapsed_s


def _seconds_and_peak_mb(work: Callable[[int], float], size: int) -> tuple[float, float]:
    work(_LINES.rows)  # Loads the code.
    seconds = work(size)
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak_kb) * 1024 / 1e6


def _in_own_process(work: Callable[[int], float], size: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_seconds_and_peak_mb, work, size).result()


def scaling(effort: Effort) -> Table:
    measure = effort.pick(_in_own_process, _seconds_and_peak_mb)
    rows = []
    for name, work, full_size in (
        ("`RLS.run`, rows", _run_rows, 200_000),
        ("`rtrls fit`, rows of the file", _fit_file, 100_000),
        (f"`WindowRLS.run` on {_BLOCK_ROWS:,} rows, window", _slide_window, 100_000),
        ("`Loop` over TCP, samples", _run_loop, 300_000),
    ):
        # A loop's time runs from its first read to its last, so it needs more than fits in one.
        size = effort.pick(full_size, _LINES.rows * (20 if work is _run_loop else 1))
        try:
            (small_s, small_mb), (large_s, large_mb) = measure(work, size), measure(work, 10 * size)
            figures = [figure(each) for each in (small_s * 1e3, large_s * 1e3, small_mb, large_mb)]
        except AbsentError:
            figures = [ABSENT] * 4
        rows.append([name, f"{size:,}", *figures])
    header = ["What grows", "Size", "Time, ms", "At 10×", "Peak memory, MB", "At 10×"]
    method = (
        f"n = {_N}; one run each, in a fresh process, whose peak resident memory includes Python "
        "and Numba. For `RLS.run` it also includes the caller's rows and θ at each of them."
    )
    return Table(header, rows, method, ["gcc"])
