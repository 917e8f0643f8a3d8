"""At 1 kHz: the timer beside cyclictest, and the loop beside a busy thread and the live view."""

import contextlib
import ctypes
import json
import math
import os
import pty
import re
import subprocess
import termios
import threading
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.measure import Effort, alternate, count, figure
from benchmarks.page import Table
from benchmarks.rig import RTRLS, Lines, busy_python_thread, child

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
    command += [
        "-i",
        str(_PERIOD_US),
        "-l",
        str(loops),
        "-h",
        str(_BINS),
        *flags,
        *["-q"] * is_peer,
    ]
    with child(*command, stderr=subprocess.PIPE) as process:
        cpu_percent = math.nan
        if not is_peer and any("measuring" in line for line in process.stderr or ()):
            cpu_percent = _cpu_percent(process.pid, loops)
        histogram, complaints = process.communicate()
    if "was denied" in complaints or (is_peer and process.returncode):
        raise peers.AbsentError("real-time priority is denied")
    if process.returncode:
        raise RuntimeError(complaints)
    latencies = wake_ups_us(histogram, skips_ticks=is_peer)
    found = {name: float(np.percentile(latencies, at)) for name, at in _PERCENTILES.items()}
    return found | {"cpu": cpu_percent}


def timer(effort: Effort) -> Table:
    rounds, loops = effort.pick((5, 2000), (1, 100))
    realtime = "-p", "80", "-m"
    # The flags of rtrls, and those of cyclictest.
    cases = {
        "Normal priority": ((), ()),
        "with `--wake-early`": (("--wake-early",), ()),
        "with `--spin`": (("--spin",), ()),
        "`-p 80 -m`": (realtime, realtime),
        "`-p 80 -m --wake-early`": ((*realtime, "--wake-early"), realtime),
    }
    cases = effort.pick(cases, dict(list(cases.items())[:2]))
    trials = {}
    for ours, theirs in cases.values():
        trials[f"rtrls {ours}"] = partial(_wake_up, "rtrls", loops, *ours)
        trials[f"cyclictest {theirs}"] = partial(_wake_up, "cyclictest", loops, *theirs)
    times, rows = alternate(trials, rounds), []
    for name, (ours, theirs) in cases.items():
        pair = times[f"rtrls {ours}"], times[f"cyclictest {theirs}"]
        figures = [figure(each[key].median) for each in pair for key in _PERCENTILES]
        ratios = [figure(pair[0][key].over(pair[1][key]), "×") for key in _PERCENTILES]
        rows.append([name, *figures, *ratios, figure(pair[0]["cpu"].median, "%")])
    header = ["", "rtrls p50", "p99", "cyclictest p50", "p99", "Ratio at p50", "At p99"]
    method = (
        f"Microseconds of wake-up latency at 1 kHz; {rounds} rounds of {loops:,} ticks. Both are "
        "read from the histogram that `-h` prints, so 0.5 means under 1. cyclictest skips the "
        "ticks that a late wake-up has passed and rtrls counts them, so they are put back for "
        "cyclictest. At normal priority rtrls turns off the kernel's 50 µs of timer slack and "
        "cyclictest does not, while only cyclictest keeps the processor out of its idle states. "
        "A row that needs a priority which is denied reads absent."
    )
    return Table([*header, "rtrls's share of a core"], rows, method, ["cyclictest"])


def _cpu_seconds(pid: int) -> float:
    """To the nanosecond, where /proc counts in hundredths of a second."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)


def _cpu_percent(pid: int, ticks: int) -> float:
    """Of one core, over the middle of a run that starts now."""
    run_s = ticks / _RATE_HZ
    time.sleep(0.1 * run_s)
    cpu_s, start = _cpu_seconds(pid), time.monotonic()
    time.sleep(0.8 * run_s)
    return 100 * (_cpu_seconds(pid) - cpu_s) / (time.monotonic() - start)


def _figures(text: Lines, result: dict[str, Any], cpu_percent: float) -> dict[str, float]:
    text.check(result["theta"], result["samples"])
    wake_up_us = result["wake_up_us"]["p50"] if result["wake_up_us"] else math.nan
    others = {"misses": result["deadline_misses"], "cpu": cpu_percent, "wake-up": wake_up_us}
    return result["latency_us"] | others


def _from_python(text: Lines, link: str, is_busy: bool, **settings: Any) -> dict[str, float]:
    with (
        text.sent(link, rate_hz=_RATE_HZ) as instrument,
        text.loop(instrument.source, rate=_RATE_HZ, samples=text.rows, **settings) as loop,
        busy_python_thread(is_busy),
    ):
        instrument.next_line()
        cpu_percent = _cpu_percent(os.getpid(), text.rows)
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
            instrument.next_line()
            cpu_percent = _cpu_percent(process.pid, text.rows)
            printed = process.communicate()[0]
    return _figures(text, json.loads(printed), cpu_percent)


def loop(effort: Effort) -> Table:
    rounds, samples = effort.pick((3, 3000), (1, 200))
    text = Lines(8, samples)
    trials = {
        "`rtrls.Loop`": partial(_from_python, text, "pty", False),
        "with a busy Python thread": partial(_from_python, text, "pty", True),
        "`rtrls run --quiet`": partial(_from_command, text, "--quiet"),
        "with the live view": partial(_from_command, text),
        "`rtrls.Loop` over TCP": partial(_from_python, text, "tcp", False),
        "with `wake_early`": partial(_from_python, text, "tcp", False, wake_early=True),
    }
    rows = [
        [
            name,
            *(figure(each[key].median) for key in ("p50", "p99", "p999")),
            figure(each["max"].largest),
            count(each["misses"].total),
            "" if math.isnan(each["wake-up"].median) else figure(each["wake-up"].median),
            figure(each["cpu"].median, "%"),
        ]
        for name, each in alternate(trials, rounds).items()
    ]
    method = (
        "The loop's response time in microseconds, with n = 8 and 1,000 lines a second from a C "
        f"instrument, on a pty or TCP; {rounds} rounds of {samples:,}. The maximum and the misses "
        "are over all rounds. The wake-up comes before the response, and only a socket shows it. "
        "The last column is the whole process, the busy thread included. The live view draws on "
        "an 80×24 pty."
    )
    header = ["", "p50", "p99", "p99.9", "max", "Misses", "Wake-up p50", "Share of one core"]
    return Table(header, rows, method, ["gcc"])
