"""What one test found, as plain values and as lines for people."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rtrls.latency.timer import Timer, pooled
from rtrls.runtime.compiled.histogram import summary_us
from rtrls.text import duration, table

_WORK = {"tick": "  compute", "link": "  round trip"}


@dataclass
class Result:
    about: str
    first: Timer
    others: Sequence[Timer] = ()  # threads
    cpus: Sequence[int | None] = (None,)
    trials: list[Timer] = field(default_factory=list)
    highest_rate_hz: float | None = None  # NaN if a sweep found none

    @property
    def threads(self) -> list[Timer]:
        return [self.first, *self.others]

    @property
    def timer(self) -> Timer:
        """All the threads together."""
        return pooled(self.threads)

    def as_dict(self) -> dict[str, Any]:
        timer = self.timer
        monitor, threads = timer.monitor, zip(self.threads, self.cpus, strict=False)
        return {
            "about": self.about,
            **_headline(timer),
            "work_us": summary_us(monitor.compute) if timer.has_job else None,
            "min_us": timer.least_ns / 1e3 if timer.ticks else None,
            "mean_us": timer.total_ns / timer.ticks / 1e3 if timer.ticks else None,
            "longest_miss_run": monitor.longest_miss_run,
            "unanswered": timer.unanswered,
            "unserved": timer.unserved,
            "histogram": _histogram(timer) if len(timer.microsecond_bins) else None,
            "highest_rate_hz": self.highest_rate_hz,
            "sweep": [_headline(trial) for trial in self.trials],
            "threads": [{"cpu": cpu, **_headline(thread)} for thread, cpu in threads],
        }


def rate_hz(timer: Timer) -> float:
    return round(1e9 / timer.period_ns, 6)


def deadline_us(timer: Timer) -> float:
    return (timer.monitor.fixed_deadline_ns or timer.period_ns) / 1e3


def _headline(timer: Timer) -> dict[str, Any]:
    return {
        "rate_hz": rate_hz(timer),
        "deadline_us": deadline_us(timer),
        "ticks": timer.ticks,
        "deadline_misses": timer.monitor.misses,
        "latency_us": summary_us(timer.monitor.response),
    }


def _histogram(timer: Timer) -> dict[str, Any]:
    return {"counts": timer.microsecond_bins, "overflows": timer.overflows}


def result_lines(results: dict[str, Result], miss_budget: float) -> list[str]:
    if not results:
        return ["Nothing was measured."]
    rows = [["", "p50", "p99", "p99.9", "max", "ticks", "misses"]]
    notes = []
    for name, result in results.items():
        timer = result.timer
        monitor = timer.monitor
        rows.append(_row(name, timer))
        if result.others:
            rows += map(_thread_row, itertools.count(), result.threads, result.cpus)
        if timer.has_job:
            rows.append([_WORK[name], *map(duration, summary_us(monitor.compute).values()), "", ""])
        notes.append(f"{name}: " + "; ".join(_facts(result, miss_budget)))
    first = next(iter(results.values())).timer
    title = (
        f"Latency from when each tick was due, at {rate_hz(first):,.10g} Hz "
        f"with a deadline of {duration(deadline_us(first))}"
    )
    return [title, *table(rows), "", *notes]


def _row(name: str, timer: Timer) -> list[str]:
    times = map(duration, summary_us(timer.monitor.response).values())
    return [name, *times, f"{timer.ticks:,}", f"{timer.monitor.misses:,}"]


def _thread_row(number: int, timer: Timer, cpu: int | None) -> list[str]:
    place = "" if cpu is None else f" on CPU {cpu}"
    return _row(f"  thread {number}{place}, every {duration(timer.period_ns / 1e3)}", timer)


def _facts(result: Result, miss_budget: float) -> list[str]:
    timer, highest = result.timer, result.highest_rate_hz
    facts = [result.about]
    if timer.unanswered:
        facts.append(f"{timer.unanswered:,} lines were not echoed")
    if timer.unserved:
        facts.append(f"{timer.unserved:,} overdue ticks were never begun")
    if highest is not None:
        budget = f"with at most {100 * miss_budget:g}% misses"
        held = "no rate that was tried" if math.isnan(highest) else f"{highest:,.10g} Hz"
        facts.append(f"holds {held} {budget}")
    return facts
