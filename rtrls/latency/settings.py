"""What to measure."""

import math
import re
from dataclasses import dataclass
from typing import Any

from rtrls.errors import InputError
from rtrls.estimators.kinds import KINDS
from rtrls.estimators.settings import ModelSettings
from rtrls.runtime.links.settings import BAUD
from rtrls.runtime.settings import HostSettings
from rtrls.settings import values
from rtrls.settings.declare import Bundle, Group, setting
from rtrls.settings.output import Replacing
from rtrls.settings.values import Value

TESTS = ("timer", "tick", "link")
ALL = "all"
_MOST_THREADS = 1024
RATES_HZ = 1e-3, 1e6
# The tick test makes up its own columns, so only these settings of a model apply.
MODEL_SETTINGS = {
    *(kind.flag for kind in KINDS if kind.orders),
    *("offset", "forgetting", "window", "stride", "auto_forgetting", "huber", "drift"),
}
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


def _duration(flag: str, given: Any) -> float:
    if isinstance(given, float) and 0.0 < given < math.inf:
        return given
    parts = re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", str(given).strip().lower())
    if not parts or float(parts[1]) == 0.0:
        raise InputError(f"{flag} takes a time above 0, such as 30, 5m, 2h or 1d, not {given!r}.")
    return float(parts[1]) * _SECONDS_IN[parts[2]]


def _tests(flag: str, given: Any) -> tuple[str, ...]:
    named = {name.strip() for name in (given.split(",") if isinstance(given, str) else given)}
    if not named <= set(TESTS):
        raise InputError(f"{flag} takes timer, tick or link, with commas, not {given!r}.")
    return tuple(test for test in TESTS if test in named)


def _cpus(flag: str, given: Any) -> tuple[int, ...] | str:
    if given == ALL:
        return ALL
    cpus: set[int] = set()
    for part in values.spelled(given).split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise InputError(f"{flag} takes CPUs such as 2, or 3-5,0, not {given!r}.")
        cpus |= {*range(int(ends[1]), int(ends[2] or ends[1]) + 1)}
    return tuple(sorted(cpus))


def _thread_count(flag: str, given: Any) -> int | str:
    return ALL if given == ALL else values.whole("N", 1, _MOST_THREADS).read(flag, given)


class ThreadSettings(Group, title="Threads of the timer test"):
    threads: int | str | None = setting(
        Value("N", _thread_count), "How many; without N, one for each CPU."
    )
    affinity: tuple[int, ...] | str | None = setting(
        Value("CPUS", _cpus), "Pin them in turn to these, such as 3-5,0; without CPUS, to all."
    )
    smp: bool = setting(values.SWITCH, "A pinned thread on each CPU: -t -a.", default=False)
    distance: float | None = setting(
        values.number("US", 0.0, 1e9),
        "Each thread's interval is this much longer than the last; 500, or 0 with a histogram.",
    )


class TickSettings(Group, title="Timing"):
    interval: float | None = setting(
        values.positive("US"), "The time between ticks; 1000 µs by default."
    )
    rate: float | None = setting(values.positive("HZ"), "In place of --interval.")
    loops: int | None = setting(values.whole("N", 0), "Ticks in each test; 0 runs until Ctrl-C.")
    duration: float | None = setting(
        Value("TIME", _duration), "Of each test, such as 30, 5m or 2h; 1 s by default."
    )

    def check(self) -> None:
        if self.interval and self.rate:
            raise InputError("--interval and --rate say the same thing; give one of them.")


class TestSettings(Group, title="Tests"):
    only: tuple[str, ...] = setting(
        Value("TEST,…", _tests),
        "Which of timer, tick and link to run. By default all; with -l, -D, -h, -t or -S, "
        "the timer and those that other flags ask for.",
        default=(),
    )
    link: str | None = setting(
        values.text("SOURCE"), "A device that echoes; or the simulator, as pty or tcp."
    )
    baud: int | None = setting(
        BAUD, "The serial speed; 115200 by default, unlimited in the simulator."
    )
    load: int = setting(values.whole("N", 0), "Keep N other processes busy meanwhile.", default=0)
    sweep: bool = setting(
        values.SWITCH, "Find the highest rate that meets the miss budget.", default=False
    )
    miss_budget: float = setting(
        values.number("SHARE", 0.0, 0.999999),
        "The share of ticks that may miss; 0.001 by default.",
        default=0.001,
    )
    size: int | None = setting(
        values.whole("N", 1, 2048),
        "Any model with N parameters; by default --arx 2,2,1.",
        title="Model",
    )


class LatencyOutput(Replacing, title="Output"):
    histogram: int | None = setting(
        values.whole("US", 1, 1_000_000), "Print cyclictest's histogram, up to this latency."
    )
    histofall: int | None = setting(
        values.whole("US", 1, 1_000_000), "The same, with a last column for all the threads."
    )
    histfile: str | None = setting(values.text("FILE"), "Write that histogram here instead.")
    json_file: str | None = setting(
        values.text("FILE"), "Write the JSON here, with cyclictest's keys; also --json=FILE."
    )
    plot: str | None = setting(values.text("FILE.png"), "Draw the latencies; also .svg or .pdf.")


@dataclass(frozen=True)
class LatencySettings(Bundle):
    ticks: TickSettings
    host: HostSettings
    threads: ThreadSettings
    tests: TestSettings
    model: ModelSettings
    output: LatencyOutput
