"""At 1 kHz: the timer beside cyclictest, and the loop beside a busy thread and the live view."""

import contextlib
import json
import os
import pty
import re
import subprocess
import termios
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.measure import Effort, alternate, at_most, count, figure
from benchmarks.page import Table
from benchmarks.rig import RTRLS, Device, Lines, busy_python_thread, child

_RATE_HZ, _PERIOD_US = 1000, 1000
_BINS = 50_000
_PERCENTILES = {"p50": 50, "p99": 99}


def wake_ups_us(histogram: str, *, skips_ticks: bool) -> list[float]:
    """The latencies in a cyclictest histogram, with the ticks that a late one hid put back."""
    bins = [(int(us), int(ticks)) for us, ticks in re.findall(r"^(\d+)\s+(\d+)", histogram, re.M)]
    overflows = int(re.findall(r"Overflows: (\d+)", histogram)[0])
    latencies = []
    for us, ticks in [*bins, (len(bins), overflows)]:
        late_us = range(us, -1, -_PERIOD_US) if skips_ticks else [us]
        latencies += [each + 0.5 for each in late_us] * ticks
    return latencies


def _wake_up(program: str, loops: int, *flags: str) -> dict[str, float]:
    is_peer = program == "cyclictest"
    if is_peer:
        peers.require(program)
    command = [program] if is_peer else [*RTRLS, "latency"]
    command += ["-i", str(_PERIOD_US), "-l", str(loops), "-q", "-h", str(_BINS), *flags]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    if "denied" in ran.stderr or (is_peer and ran.returncode):
        raise peers.AbsentError("real-time priority is denied")
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    latencies = wake_ups_us(ran.stdout, skips_ticks=is_peer)
    return {name: float(np.percentile(latencies, at)) for name, at in _PERCENTILES.items()}


def timer(effort: Effort) -> Table:
    rounds, loops = effort.pick((5, 2000), (1, 100))
    # The flags of rtrls, those of cyclictest, and the target.
    cases = {
        "Normal priority": ((), (), 1.2),
        "`-p 80 -m`": (("-p", "80", "-m"), ("-p", "80", "-m"), 1.2),
        "`--spin`, normal priority": (("--spin",), (), 1.0),
    }
    cases = effort.pick(cases, dict(list(cases.items())[:1]))
    trials = {}
    for ours, theirs, _ in cases.values():
        trials[f"rtrls {ours}"] = partial(_wake_up, "rtrls", loops, *ours)
        trials[f"cyclictest {theirs}"] = partial(_wake_up, "cyclictest", loops, *theirs)
    times, rows = alternate(trials, rounds), []
    for name, (ours, theirs, target) in cases.items():
        pair = times[f"rtrls {ours}"], times[f"cyclictest {theirs}"]
        figures = [figure(each[key].median) for each in pair for key in _PERCENTILES]
        ratios = [at_most(pair[0][key].over(pair[1][key]), target) for key in _PERCENTILES]
        rows.append([name, *figures, f"≤ {target}×", *ratios])
    header = ["", "rtrls p50", "p99", "cyclictest p50", "p99", "Target", "Ratio at p50", "At p99"]
    method = (
        f"Microseconds of wake-up latency at 1 kHz; {rounds} rounds of {loops:,} ticks. Both are "
        "read from the histogram that `-h` prints, so 0.5 means under 1. cyclictest skips the "
        "ticks that a late wake-up has passed and rtrls counts them, so they are put back for "
        "cyclictest. At normal priority rtrls turns off the kernel's 50 µs of timer slack, and "
        "cyclictest does not. A row that needs a priority which is denied reads absent."
    )
    return Table(header, rows, method, ["cyclictest"])


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _cpu_percent(pid: int, instrument: Device, text: Lines) -> float:
    """Of one core, over the middle of the run."""
    run_s = text.rows / _RATE_HZ
    instrument.next_line()
    time.sleep(0.1 * run_s)
    cpu_s, start = _cpu_seconds(pid), time.monotonic()
    time.sleep(0.8 * run_s)
    return 100 * (_cpu_seconds(pid) - cpu_s) / (time.monotonic() - start)


def _figures(text: Lines, result: dict[str, Any], cpu_percent: float) -> dict[str, float]:
    text.check(result["theta"], result["samples"])
    return result["latency_us"] | {"misses": result["deadline_misses"], "cpu": cpu_percent}


def _from_python(text: Lines, is_busy: bool) -> dict[str, float]:
    with (
        text.sent("pty", rate_hz=_RATE_HZ) as instrument,
        text.loop(instrument.source, rate=_RATE_HZ, samples=text.rows) as loop,
        busy_python_thread(is_busy),
    ):
        cpu_percent = _cpu_percent(os.getpid(), instrument, text)
        loop.wait()
    return _figures(text, loop.snapshot().as_dict(), cpu_percent)


@contextlib.contextmanager
def _terminal() -> Iterator[int]:
    """An 80×24 pty whose output is read and thrown away."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))

    def drain() -> None:
        with contextlib.suppress(OSError):
            while os.read(screen, 2**16):
                pass

    reader = threading.Thread(target=drain, daemon=True)
    reader.start()
    try:
        yield terminal
    finally:
        os.close(terminal)
        reader.join()
        os.close(screen)


def _from_command(text: Lines, *flags: str) -> dict[str, float]:
    settings = [*text.flags, "--rate", _RATE_HZ, "--samples", text.rows, "--json", *flags]
    with text.sent("pty", rate_hz=_RATE_HZ) as instrument, _terminal() as terminal:
        command = *RTRLS, "run", instrument.source, *settings
        with child(*command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
            cpu_percent = _cpu_percent(process.pid, instrument, text)
            printed = process.communicate()[0]
    return _figures(text, json.loads(printed), cpu_percent)


def loop(effort: Effort) -> Table:
    rounds, samples = effort.pick((3, 3000), (1, 200))
    text = Lines(8, samples)
    trials = {
        "`rtrls.Loop`": partial(_from_python, text, False),
        "with a busy Python thread": partial(_from_python, text, True),
        "`rtrls run --quiet`": partial(_from_command, text, "--quiet"),
        "with the live view": partial(_from_command, text),
    }
    rows = [
        [
            name,
            *(figure(each[key].median) for key in ("p50", "p99", "p999")),
            figure(each["max"].largest),
            count(each["misses"].total),
            figure(each["cpu"].median, "%"),
        ]
        for name, each in alternate(trials, rounds).items()
    ]
    method = (
        "The loop's response time in microseconds, with n = 8 and 1,000 lines a second from a C "
        f"instrument on a pty; {rounds} rounds of {samples:,}. The maximum and the misses are over "
        "all rounds. The last column is the whole process, the busy thread included. The live view "
        "draws on an 80×24 pty."
    )
    header = ["", "p50", "p99", "p99.9", "max", "Misses", "Share of one core"]
    return Table(header, rows, method, ["gcc"])
