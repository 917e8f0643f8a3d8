"""The live loop on a link: lines a second, and the round trip from sample to command."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import serial

import rtrls
from benchmarks import peers
from benchmarks.fitters import Array, padasip_filter
from benchmarks.measure import Effort, alternate, count, figure
from benchmarks.page import Table
from benchmarks.rig import Lines, busy_python_thread, child, cores, device, finished

Host = Callable[[str, int], contextlib.AbstractContextManager[object]]
_WARM_UP_SHARE = 0.1
_PAUSE_US = 200
_PINNING = "The instrument is pinned to one core and the host's loop to another."


def lines(effort: Effort) -> Table:
    rounds, rows, repeats = effort.pick((5, 2000, 500), (1, 200, 100))
    text = Lines(8, rows)
    hosts = {"rtrls": partial(_rtrls_rate, text, repeats), "peer": partial(_pyserial_rate, text)}
    rate = alternate(hosts, rounds)
    body = [
        ["`rtrls.Loop`", count(rate["rtrls"].median), ""],
        [
            "pyserial `readline` with padasip",
            count(rate["peer"].median),
            figure(rate["rtrls"].over(rate["peer"]), "×"),
        ],
    ]
    method = (
        "A C instrument sends lines of nine numbers over loopback TCP as fast as they are read, "
        f"for n = 8: {rows * repeats:,} to rtrls and {rows:,} to the peer; {rounds} rounds. Every "
        "line must arrive, and θ must be the batch solution."
    )
    header = ["Host", "Lines a second", "Speed of rtrls over it"]
    return Table(header, body, method, ["padasip", "gcc"])


def _rtrls_rate(text: Lines, repeats: int) -> float:
    with text.sent("tcp", repeats=repeats) as instrument:
        last = finished(text.loop(instrument.source, samples=text.rows * repeats))
    text.check(last.theta, last.samples, repeats)
    return last.samples / last.elapsed_s


def _pyserial_rate(text: Lines) -> float:
    rls = padasip_filter(text.n)
    with text.sent("tcp", boot_ms=300) as instrument:
        url = instrument.source.replace("tcp://", "socket://")
        with serial.serial_for_url(url, timeout=10) as port:
            instrument.next_line()
            start = time.perf_counter()
            for _ in range(text.rows):
                values = np.array(port.readline().split(b","), float)
                rls.adapt(values[-1], values[:-1])
            seconds = time.perf_counter() - start
    text.check(rls.w, text.rows)
    return text.rows / seconds


@contextlib.contextmanager
def _c_echo(source: str, samples: int) -> Iterator[None]:
    with child(peers.c_program("echo"), source) as process:
        os.sched_setaffinity(process.pid, cores()[-1:])
        yield


@contextlib.contextmanager
def _rtrls_host(control: dict[str, Any], source: str, samples: int) -> Iterator[None]:
    settings = {"y": "@1", "setpoint": 1.0, "limits": (-10, 10), "rate": 1000, "cpu": cores()[-1]}
    with rtrls.Loop(source, rtrls.ARX(2, 2), samples=samples, **settings, **control):
        yield


def _round_trips_us(
    link: str, host: Host, samples: int, is_busy: bool, pause_us: int = 0
) -> dict[str, float]:
    with device(link, "lockstep", samples, pause_us) as instrument:
        os.sched_setaffinity(instrument.process.pid, cores()[:1])
        with host(instrument.source, samples), busy_python_thread(is_busy):
            instrument.next_line()
            times_us = np.array(instrument.next_line().split(), float) / 1e3
    settled_us = times_us[int(_WARM_UP_SHARE * samples) :]
    return {"p50": float(np.median(settled_us)), "p99": float(np.percentile(settled_us, 99))}


def round_trip(effort: Effort) -> Table:
    rounds, samples = effort.pick((7, 4000), (1, 100))
    hosts: dict[str, Host] = {
        "rtrls": partial(_rtrls_host, {"control": "poles", "settle": 0.05}),
        "C": _c_echo,
    }
    rows = []
    cases = {
        "": (False, 0),
        ", busy Python thread": (True, 0),
        ", busy thread, with a pause": (True, _PAUSE_US),
    }
    for link in ("pty", "tcp"):
        for case, company in cases.items():
            trials = {
                name: partial(_round_trips_us, link, host, samples, *company)
                for name, host in hosts.items()
            }
            times, keys = alternate(trials, rounds), ("p50", "p99")
            figures = [figure(times[name][key].median) for name in hosts for key in keys]
            ratios = [figure(times["rtrls"][key].over(times["C"][key]), "×") for key in keys]
            rows.append([link + case, *figures, *ratios])
    header = ["Link", "rtrls p50", "p99", "C echo p50", "p99", "Time over C at p50", "At p99"]
    method = (
        "Microseconds from writing a sample to reading its command, timed by a C instrument in "
        f"lock step; {rounds} rounds of {samples:,}, less the first tenth. rtrls decodes the line, "
        "updates ARX(2, 2), runs `poles` with its guard and formats the command; the "
        f"echo only reads and writes. {_PINNING} The busy thread runs beside both. Without "
        "a pause, each side uses over half of its core, so whichever shares one with the busy "
        "thread is stopped for milliseconds at about one sample in a hundred, and the p99 of "
        f"either host falls on one side of that or the other. The pause is {_PAUSE_US} µs."
    )
    return Table(header, rows, method, ["gcc"])


def _pi_law(y: float, setpoint: float, theta: Array, state: Array) -> float:
    state[0] += 0.1 * (setpoint - y)
    return state[0] + 0.5 * (setpoint - y)


def control_law(effort: Effort) -> Table:
    rounds, samples = effort.pick((3, 3000), (1, 100))

    def trial(law: Any, samples: int, is_busy: bool) -> dict[str, float]:
        host = partial(_rtrls_host, {"control": law, "control_state": np.zeros(1)})
        return _round_trips_us("tcp", host, samples, is_busy)

    compiled = numba.njit(_pi_law)
    trials = {
        "`@njit`": partial(trial, compiled, samples, False),
        "Plain Python": partial(trial, _pi_law, samples, False),
        "`@njit`, busy Python thread": partial(trial, compiled, samples, True),
        # Each sample waits for the GIL, so few are affordable.
        "Plain Python, busy Python thread": partial(trial, _pi_law, samples // 10, True),
    }
    rows = [
        [name, figure(times["p50"].median), figure(times["p99"].median)]
        for name, times in alternate(trials, rounds).items()
    ]
    method = (
        f"The round trip over TCP in microseconds, with a two-line PI law; {rounds} rounds. "
        + _PINNING
    )
    return Table(["Control law", "p50", "p99"], rows, method, ["gcc"])
