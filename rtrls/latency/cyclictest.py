"""Results in the forms that cyclictest gives them, so that the same scripts can read them."""

import platform
from collections.abc import Callable, Iterable
from datetime import datetime
from email.utils import format_datetime
from typing import Any

import numpy as np

from rtrls.latency.results import Result
from rtrls.latency.timer import Timer, pooled


def cyclictest_histogram(*threads: Timer, with_sum: bool = False) -> str:
    """As `cyclictest -h` prints it, or `-H`."""
    columns = [*threads, pooled(threads)] if with_sum and len(threads) > 1 else threads
    counts = np.column_stack([timer.microsecond_bins for timer in columns]).tolist()

    def row(
        title: str, timers: Iterable[Timer], value: Callable[[Timer], int], width: int = 5
    ) -> str:
        return f"# {title}:" + "".join(f" {value(timer):0{width}d}" for timer in timers)

    lines = [
        "# Histogram",
        *(f"{us:06d} " + "\t".join(f"{n:06d}" for n in each) for us, each in enumerate(counts)),
        row("Total", columns, lambda timer: timer.ticks - timer.overflows, 9),
        row("Min Latencies", threads, _least_us),
        row("Avg Latencies", threads, lambda timer: int(_mean_us(timer))),
        row("Max Latencies", columns, _most_us),
        row("Histogram Overflows", columns, lambda timer: timer.overflows),
        "# Histogram Overflow at cycle number:",
        *(f"# Thread {number}:{_overflows(timer)}" for number, timer in enumerate(threads)),
    ]
    return "\n".join(lines) + "\n\n"


def cyclictest_keys(
    result: Result | None,
    started: datetime,
    ended: datetime,
    *,
    is_realtime: bool,
    has_failed: bool,
) -> dict[str, Any]:
    """Those of `cyclictest --json`."""
    threads = list(zip(result.threads, result.cpus, strict=False)) if result else []
    system = platform.uname()
    return {
        "file_version": 1,
        "start_time": format_datetime(started),
        "end_time": format_datetime(ended),
        "return_code": int(has_failed),
        "sysinfo": {
            "sysname": system.system,
            "nodename": system.node,
            "release": system.release,
            "version": system.version,
            "machine": system.machine,
            "realtime": int(is_realtime),
        },
        "num_threads": len(threads),
        "resolution_in_ns": 0,
        "thread": {str(number): _thread(*each) for number, each in enumerate(threads)},
    }


def _thread(timer: Timer, cpu: int | None) -> dict[str, Any]:
    bins = timer.microsecond_bins.tolist()
    return {
        "histogram": {str(us): count for us, count in enumerate(bins) if count},
        "cycles": timer.ticks,
        "min": _least_us(timer),
        "max": _most_us(timer),
        "avg": round(_mean_us(timer), 2),
        "cpu": -1 if cpu is None else cpu,
        "node": -1,
    }


def _overflows(timer: Timer) -> str:
    listed = timer.overflow_ticks[: timer.overflows].tolist()
    others = timer.overflows - len(listed)
    return "".join(f" {tick:05d}" for tick in listed) + f" # {others:05d} others" * bool(others)


def _least_us(timer: Timer) -> int:
    return timer.least_ns // 1000 if timer.ticks else 0


def _mean_us(timer: Timer) -> float:
    return timer.total_ns / max(timer.ticks, 1) / 1e3


def _most_us(timer: Timer) -> int:
    return timer.monitor.response.max_ns // 1000
