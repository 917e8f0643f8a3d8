"""What the settings of a measurement come to, checked before anything is measured."""

import math
import os
from dataclasses import dataclass
from itertools import combinations

from rtrls.errors import InputError
from rtrls.latency.settings import (
    ALL,
    MODEL_SETTINGS,
    RATES_HZ,
    TESTS,
    LatencyOutput,
    LatencySettings,
    TickSettings,
)
from rtrls.runtime.compiled.outcomes import NEVER
from rtrls.runtime.settings import HostSettings
from rtrls.settings.declare import flag_of
from rtrls.settings.output import same_file

_DEFAULT_RATE_HZ = 1000.0
_DEFAULT_DURATION_S = 1.0
_DEFAULT_BINS = 1000
_MOST_BINS = 2**25
_MOST_LOAD_FOR_A_CORE = 8
_CYCLICTEST_FLAGS = {"loops", "duration", "histogram", "histofall", "histfile", "threads", "smp"}
_DEFAULT_DISTANCE_US = 500.0
_FLAGS_OF = {
    "timer": {"threads", "smp", "distance"},
    "tick": {"size", *MODEL_SETTINGS},
    "link": {"link", "baud"},
}


@dataclass(frozen=True)
class Plan:
    tests: list[str]
    rate_hz: float
    loops: int  # NEVER for no limit
    duration_s: float  # infinite for no limit
    host: HostSettings
    load: int
    sweeps: bool
    miss_budget: float
    bins: int  # 0 for no histogram
    cpus: list[int | None]  # of each thread of the timer test; the other tests have the first
    distance_us: float

    def rate_of(self, thread: int, first_hz: float) -> float:
        return first_hz / (1.0 + thread * self.distance_us * 1e-6 * first_hz)

    def ticks_at(self, rate_hz: float) -> int:
        return max(1, round(min(self.loops, self.duration_s * rate_hz)))


def make_plan(settings: LatencySettings) -> Plan:
    ticks, tests, output = settings.ticks, settings.tests, settings.output
    bins = output.histofall or output.histogram or _DEFAULT_BINS * (output.histfile is not None)
    distance_us = (
        _DEFAULT_DISTANCE_US if settings.threads.distance is None else settings.threads.distance
    )
    plan = Plan(
        tests=_tests(settings),
        rate_hz=_rate_hz(ticks),
        loops=ticks.loops or NEVER,
        duration_s=ticks.duration or (_DEFAULT_DURATION_S if ticks.loops is None else math.inf),
        host=settings.host,
        load=tests.load,
        sweeps=tests.sweep,
        miss_budget=tests.miss_budget,
        bins=bins,
        cpus=_cpus(settings),
        distance_us=0.0 if bins else distance_us,
    )
    if plan.load > (most := _MOST_LOAD_FOR_A_CORE * (os.cpu_count() or 1)):
        raise InputError(f"--load can be at most {most} on this machine.")
    is_endless = plan.loops == NEVER and math.isinf(plan.duration_s)
    if is_endless and (plan.sweeps or len(plan.tests) > 1):
        raise InputError("--loops 0 never ends, so nothing can follow it; give --duration too.")
    if plan.host.spin and plan.host.priority and len(plan.cpus) > 1:
        raise InputError(
            "Several threads that spin at real-time priority can lock the machine up; "
            "use --wake-early in place of --spin."
        )
    if len(plan.cpus) * plan.bins > _MOST_BINS:
        raise InputError("The histograms would not fit in memory; give fewer threads or bins.")
    _check_outputs(output)
    return plan


def _tests(settings: LatencySettings) -> list[str]:
    given, named = settings.given().keys(), settings.tests.only
    implied = [test for test, names in _FLAGS_OF.items() if given & names]
    if not named:
        wanted = {"timer", *implied} if given & _CYCLICTEST_FLAGS else TESTS
        return [test for test in TESTS if test in wanted]
    for test in implied:
        if test not in named:
            flag = flag_of(min(given & _FLAGS_OF[test]))
            raise InputError(f"{flag} is for the {test} test; add {test} to --only.")
    return list(named)


def _cpus(settings: LatencySettings) -> list[int | None]:
    wanted, cpu = settings.threads, settings.host.cpu
    if cpu is not None and wanted.affinity is not None:
        raise InputError("--cpu and --affinity say the same thing; give one of them.")
    chosen = wanted.affinity if cpu is None else (cpu,)
    cpus = chosen if isinstance(chosen, tuple) else _usable_cpus()
    count = wanted.threads or (ALL if wanted.smp else 1)
    is_pinned = wanted.smp or chosen is not None
    threads = range(count if isinstance(count, int) else len(cpus))
    return [cpus[thread % len(cpus)] if is_pinned else None for thread in threads]


def _usable_cpus() -> tuple[int, ...]:
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))


def _rate_hz(ticks: TickSettings) -> float:
    slowest, fastest = RATES_HZ
    rate_hz = 1e6 / ticks.interval if ticks.interval else ticks.rate or _DEFAULT_RATE_HZ
    if not slowest <= rate_hz <= fastest:
        raise InputError(
            f"The rate must be from {slowest:g} to {fastest:,.0f} Hz, not {rate_hz:g}; "
            "--interval is in microseconds."
        )
    return rate_hz


def _check_outputs(output: LatencyOutput) -> None:
    """Now, so that an hour of measuring is not lost to a mistyped path."""
    named = {"--histfile": output.histfile, "--plot": output.plot, "--json": output.json_file}
    paths = {flag: path for flag, path in named.items() if path is not None}
    for one, other in combinations(paths, 2):
        if same_file(paths[one], paths[other]):
            raise InputError(f"{one} and {other} name the same file; give each its own.")
    for path in paths.values():
        place = path if os.path.exists(path) else os.path.dirname(path) or "."
        is_file_name = path and os.path.isdir(place) == (place != path) and not os.path.isdir(path)
        if not (is_file_name and os.access(place, os.W_OK)):
            raise InputError(f"Cannot write {path!r}; name a file in a folder that is writable.")
        if os.path.isfile(path) and os.path.getsize(path) and not output.overwrite:
            raise InputError(f"{path} exists; give --overwrite, or another name.")
