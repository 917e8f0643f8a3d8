"""A host-paced loop that does nothing but time itself, and a job at each tick if it has one.

Tick k is due at origin + k·period, and its latency runs from then until it is finished. No tick is
skipped, so a stall of 50 periods is 50 late ticks and not one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Integers, SharedInt
from rtrls.runtime.compiled.histogram import add_to, record
from rtrls.runtime.compiled.monitor import Monitor, count_misses, is_late, new_monitor
from rtrls.runtime.compiled.outcomes import NEVER
from rtrls.runtime.compiled.pacing import LONGEST_WAIT_NS
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.waking import await_tick

# What a job returns. BROKEN ends the run.
DONE, UNANSWERED, BROKEN = range(3)
# How long past the last deadline a loop that has fallen behind may go on catching up.
GRACE_NS = 100_000_000


class Timer(State):
    work: Callable[[Any], int]
    job: Link[State]
    port: Link[Port]
    has_job: bool
    stop: SharedInt
    period_ns: float
    most_ticks: int
    most_misses: int
    time_limit_ns: int

    ticks: int
    unanswered: int
    unserved: int  # ticks that were due but not begun when the run ended
    least_ns: int
    total_ns: float
    overflows: int
    # cyclictest's histogram: a bin for each microsecond, and the first ticks that were beyond it.
    microsecond_bins: Integers
    overflow_ticks: Integers
    monitor: Monitor


def new_timer(
    port: Port, period_ns: float, ticks: int, *, deadline_ns: int = 0, bins: int = 0
) -> Timer:
    """With a period of 0 the ticks follow each other at once, and all are served."""
    last_deadline_ns = ticks * period_ns + (deadline_ns or period_ns)
    return Timer(
        port=port,
        period_ns=period_ns,
        most_ticks=ticks,
        most_misses=NEVER,
        time_limit_ns=min(last_deadline_ns + GRACE_NS, NEVER) if period_ns else NEVER,
        least_ns=NEVER,
        microsecond_bins=np.zeros(bins),
        overflow_ticks=np.zeros(bins),
        monitor=new_monitor(period_ns, deadline_ns, 0),
    )


def pooled(timers: Sequence[Timer]) -> Timer:
    """The counts of several threads as one's, with the period of the first."""
    whole = timers[0].copy()
    monitor = whole.monitor
    for timer in timers[1:]:
        for name in ("ticks", "unserved", "total_ns", "overflows", "microsecond_bins"):
            setattr(whole, name, getattr(whole, name) + getattr(timer, name))
        whole.least_ns = min(whole.least_ns, timer.least_ns)
        monitor.misses += timer.monitor.misses
        monitor.longest_miss_run = max(monitor.longest_miss_run, timer.monitor.longest_miss_run)
        add_to(monitor.response, timer.monitor.response)
    return whole


@inline_kernel
def _due_ns(timer: Timer, origin_ns: int) -> int:
    return origin_ns + round((timer.ticks + 1) * timer.period_ns)


@kernel
def _count_tick(timer: Timer, latency_ns: int, has_failed: bool) -> None:
    monitor, latency_ns = timer.monitor, max(latency_ns, 0)
    record(monitor.response, latency_ns)
    if has_failed or is_late(monitor, latency_ns):
        count_misses(monitor, 1)
    else:
        monitor.miss_run = 0
    timer.least_ns = min(timer.least_ns, latency_ns)
    timer.total_ns += latency_ns
    if latency_ns // 1000 < len(timer.microsecond_bins):
        timer.microsecond_bins[latency_ns // 1000] += 1
    else:
        if timer.overflows < len(timer.overflow_ticks):
            timer.overflow_ticks[timer.overflows] = timer.ticks
        timer.overflows += 1
    timer.ticks += 1


@kernel
def run_timer(timer: Timer) -> int:
    """Returns BROKEN if the job did, else DONE."""
    port, monitor = timer.port, timer.monitor
    origin_ns = now_ns = port.now_ns(port)
    while timer.ticks < timer.most_ticks and monitor.misses <= timer.most_misses:
        due_ns = _due_ns(timer, origin_ns)
        if timer.stop or now_ns - origin_ns > timer.time_limit_ns:
            break
        is_far = due_ns - now_ns > 2 * LONGEST_WAIT_NS
        if is_far:
            port.sleep_until(port, now_ns + LONGEST_WAIT_NS)
        else:
            await_tick(port, due_ns, timer.period_ns)
        woke_ns = now_ns = port.now_ns(port)
        if is_far:
            continue
        outcome = DONE
        if timer.has_job:
            outcome = timer.work(timer.job)
            if outcome == BROKEN:
                return BROKEN
            now_ns = port.now_ns(port)
            record(monitor.compute, now_ns - woke_ns)
        timer.unanswered += outcome == UNANSWERED
        _count_tick(timer, now_ns - due_ns, outcome == UNANSWERED)
    # A tick that is already past its deadline counts, with the least latency that it could have.
    while timer.ticks < timer.most_ticks and is_late(monitor, now_ns - _due_ns(timer, origin_ns)):
        timer.unserved += 1
        _count_tick(timer, now_ns - _due_ns(timer, origin_ns), True)
    return DONE
