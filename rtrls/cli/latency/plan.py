"""What the flags of `rtrls latency` ask for, checked before anything is measured."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

from rtrls.cli import flags
from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.runtime.compiled.engine import NEVER
from rtrls.runtime.settings import LoopSettings, same_file

TESTS = ("timer", "tick", "link")
MODEL_FLAGS = {flag.name for flag in flags.LATENCY["Model of the tick test"]}
RATES_HZ = 1e-3, 1e6
_DEFAULT_RATE_HZ = 1000.0
_DEFAULT_DURATION_S = 1.0
_DEFAULT_MISS_BUDGET = 0.001
_DEFAULT_BINS, _MOST_BINS = 1000, 1_000_000
_MOST_LOAD_FOR_A_CORE = 8
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_LOOP_FLAGS = ("cpu", "priority", "lock_memory", "spin", "deadline", "baud")
_CYCLICTEST_FLAGS = {"loops", "duration", "histogram", "histfile"}
_FLAGS_OF = {"tick": MODEL_FLAGS, "link": {"link", "baud"}}


@dataclass(frozen=True)
class Plan:
    tests: list[str]
    rate_hz: float
    loops: int  # NEVER for no limit
    duration_s: float  # infinite for no limit
    loop: LoopSettings
    load: int
    sweeps: bool
    miss_budget: float
    bins: int  # 0 for no histogram
    quiet: bool

    def ticks_at(self, rate_hz: float) -> int:
        return max(1, round(min(self.loops, self.duration_s * rate_hz)))


def make_plan(given: dict[str, Any]) -> Plan:
    is_bounded_by_flags = bool(given.keys() & {"loops", "duration"})
    most_load = _MOST_LOAD_FOR_A_CORE * (os.cpu_count() or 1)
    bins = given.get("histogram", _DEFAULT_BINS * ("histfile" in given))
    plan = Plan(
        tests=_tests(given),
        rate_hz=_rate_hz(given),
        loops=checks.whole_number("--loops", given.get("loops", 0), 0, NEVER) or NEVER,
        duration_s=_duration_s(given) if is_bounded_by_flags else _DEFAULT_DURATION_S,
        loop=LoopSettings(**{name: given[name] for name in _LOOP_FLAGS if name in given}),
        load=checks.whole_number("--load", given.get("load", 0), 0, most_load),
        sweeps=given.get("sweep", False),
        miss_budget=given.get("miss_budget", _DEFAULT_MISS_BUDGET),
        bins=checks.whole_number("--histogram", bins, int("histogram" in given), _MOST_BINS),
        quiet=given.get("quiet", False),
    )
    if not 0.0 <= plan.miss_budget < 1.0:
        raise InputError(
            f"--miss-budget is a share from 0 to below 1, such as 0.001, not {plan.miss_budget}."
        )
    is_endless = plan.loops == NEVER and math.isinf(plan.duration_s)
    if is_endless and (plan.sweeps or len(plan.tests) > 1):
        raise InputError("--loops 0 never ends, so nothing can follow it; give --duration too.")
    _check_outputs(given)
    return plan


def _tests(given: dict[str, Any]) -> list[str]:
    implied = [test for test, names in _FLAGS_OF.items() if given.keys() & names]
    if "only" not in given:
        return ["timer", *implied] if given.keys() & _CYCLICTEST_FLAGS else list(TESTS)
    named = {name.strip() for name in given["only"].split(",")}
    if not named <= set(TESTS):
        raise InputError(f"--only takes timer, tick or link, with commas, not {given['only']!r}.")
    for test in implied:
        if test not in named:
            flag = flags.spelled(min(given.keys() & _FLAGS_OF[test]))
            raise InputError(f"{flag} is for the {test} test; add {test} to --only.")
    return [test for test in TESTS if test in named]


def _rate_hz(given: dict[str, Any]) -> float:
    slowest, fastest = RATES_HZ
    rate_hz = given.get("rate", _DEFAULT_RATE_HZ)
    if "interval" in given:
        if "rate" in given:
            raise InputError("--interval and --rate say the same thing; give one of them.")
        rate_hz = 1e6 / checks.positive_number("--interval", given["interval"])
    if not slowest <= rate_hz <= fastest:
        raise InputError(
            f"The rate must be from {slowest:g} to {fastest:,.0f} Hz, not {rate_hz:g}; "
            "--interval is in microseconds."
        )
    return rate_hz


def _duration_s(given: dict[str, Any]) -> float:
    if "duration" not in given:
        return math.inf
    parts = re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", given["duration"].strip().lower())
    if not parts or float(parts[1]) == 0.0:
        raise InputError(
            f"--duration takes a time above 0, such as 30, 5m, 2h or 1d, not {given['duration']!r}."
        )
    return float(parts[1]) * _SECONDS_IN[parts[2]]


def _check_outputs(given: dict[str, Any]) -> None:
    """Now, so that an hour of measuring is not lost to a mistyped path."""
    paths = [given[name] for name in ("histfile", "plot") if name in given]
    if len(paths) > 1 and same_file(*paths):
        raise InputError("--histfile and --plot name the same file; give each its own.")
    for path in paths:
        place = path if os.path.exists(path) else os.path.dirname(path) or "."
        is_file_name = path and os.path.isdir(place) == (place != path) and not os.path.isdir(path)
        if not (is_file_name and os.access(place, os.W_OK)):
            raise InputError(f"Cannot write {path!r}; name a file in a folder that is writable.")
        if os.path.isfile(path) and os.path.getsize(path) and not given.get("overwrite"):
            raise InputError(f"{path} exists; give --overwrite, or another name.")
