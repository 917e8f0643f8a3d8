"""The deadline monitor. All its times are on the host's monotonic clock; docs/timing.md has terms.

A read may bring several samples. The newest has only just arrived, and each earlier one arrived a
period before the next and has waited in a buffer since. So a batch is judged when it ends.
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers
from rtrls.runtime.compiled.histogram import Histogram, new_histogram, record

# Python learns the channels from the first bytes, and what piled up meanwhile is not the loop's
# lateness. These first reads are timed from the read itself.
START_UP_READS = 2
READS_FOR_A_RATE = 8


class RateFit(State):
    """A straight line through (sample number, arrival time), pooled over unbroken stretches."""

    points: int
    points_in_stretch: int
    mean_index: float
    mean_ns: float
    index_spread: float
    joint_spread: float


class Monitor(State):
    nominal_period_ns: float  # 0 if the rate is to be estimated
    fixed_deadline_ns: int  # 0 for one period
    start_up_reads: int
    misses: int
    miss_run: int
    longest_miss_run: int
    skipped_ticks: int
    max_backlog: int
    reads: int
    reads_with_backlog: int
    judged: int
    batch: int  # samples finished since the last judgement
    last_stamp_ns: int
    last_read_ns: int
    last_release_ns: int
    rate: RateFit
    jitter: Histogram
    compute: Histogram
    response: Histogram
    # From the system's own stamp of a read's arrival: until the read, and until it is finished.
    wake_up: Histogram
    from_arrival: Histogram
    # When each sample of the batch was finished; after the judgement, its response time.
    times_ns: Integers


def new_monitor(period_ns: float, deadline_ns: int, largest_batch: int) -> Monitor:
    return Monitor(
        nominal_period_ns=period_ns,
        fixed_deadline_ns=deadline_ns,
        start_up_reads=START_UP_READS,
        rate=RateFit(),
        jitter=new_histogram(),
        compute=new_histogram(),
        response=new_histogram(),
        wake_up=new_histogram(),
        from_arrival=new_histogram(),
        times_ns=np.zeros(largest_batch),
    )


@inline_kernel
def rough_period_ns(monitor: Monitor) -> float:
    """The nominal period, else the best guess so far, else 0."""
    if monitor.nominal_period_ns > 0.0 or monitor.rate.index_spread == 0.0:
        return monitor.nominal_period_ns
    return monitor.rate.joint_spread / monitor.rate.index_spread


@inline_kernel
def period_ns(monitor: Monitor) -> float:
    """The period that deadlines are judged against, or 0 while it is not known."""
    is_known = monitor.nominal_period_ns > 0.0 or monitor.rate.points >= READS_FOR_A_RATE
    return rough_period_ns(monitor) if is_known else 0.0


@inline_kernel
def is_late(monitor: Monitor, response_ns: int) -> bool:
    return 0.0 < (monitor.fixed_deadline_ns or period_ns(monitor)) < response_ns


@inline_kernel
def stamp(monitor: Monitor, now_ns: int) -> None:
    """A sample is finished: learned from and, if it is the newest, answered."""
    record(monitor.compute, now_ns - monitor.last_stamp_ns)
    monitor.times_ns[monitor.batch] = monitor.last_stamp_ns = now_ns
    monitor.batch += 1


@kernel
def count_misses(monitor: Monitor, misses: int) -> None:
    monitor.misses += misses
    monitor.miss_run += misses
    monitor.longest_miss_run = max(monitor.longest_miss_run, monitor.miss_run)


@inline_kernel
def restart_rate_fit(monitor: Monitor) -> None:
    """The count of samples is in doubt here, so the line through it starts anew."""
    monitor.rate.points_in_stretch = 0


@inline_kernel
def _fit_rate(rate: RateFit, index: int, time_ns: int) -> None:
    rate.points += 1
    rate.points_in_stretch += 1
    if rate.points_in_stretch == 1:
        rate.mean_index, rate.mean_ns = index, time_ns
    step = index - rate.mean_index
    rate.mean_index += step / rate.points_in_stretch
    rate.mean_ns += (time_ns - rate.mean_ns) / rate.points_in_stretch
    rate.index_spread += step * (index - rate.mean_index)
    rate.joint_spread += step * (time_ns - rate.mean_ns)


@kernel
def judge(monitor: Monitor, newest_ns: int, earliest_ns: int, spacing_ns: float) -> None:
    """Judge a batch of samples released `spacing_ns` apart, but not before `earliest_ns`."""
    for index in range(monitor.batch):
        release_ns = max(newest_ns - int((monitor.batch - 1 - index) * spacing_ns), earliest_ns)
        monitor.times_ns[index] -= release_ns
        record(monitor.response, monitor.times_ns[index])
        if is_late(monitor, monitor.times_ns[index]):
            count_misses(monitor, 1)
        else:
            monitor.miss_run = 0
    monitor.judged += monitor.batch


@inline_kernel
def note_arrival(monitor: Monitor, arrived_ns: int, read_ns: int) -> None:
    """For the newest sample of a read, before `judge_read`. The others have no stamps."""
    if arrived_ns != 0 and monitor.start_up_reads == 0:
        record(monitor.wake_up, read_ns - arrived_ns)
        record(monitor.from_arrival, monitor.last_stamp_ns - arrived_ns)


@kernel
def judge_read(monitor: Monitor, waiting_from_ns: int, read_ns: int, index: int) -> None:
    """Judge the samples of one read. `index` numbers the newest, counting lost ones too."""
    period, newest_ns = period_ns(monitor), read_ns
    if monitor.start_up_reads > 0:
        monitor.start_up_reads -= 1
        restart_rate_fit(monitor)
        judge(monitor, read_ns, read_ns, 0.0)
    else:
        expected_ns = monitor.last_release_ns + int(monitor.batch * period)
        has_waited = monitor.batch > 1 or waiting_from_ns > expected_ns
        if has_waited and 0 < read_ns - expected_ns < period:
            newest_ns = max(expected_ns, monitor.last_read_ns)
        if period > 0.0:
            record(monitor.jitter, abs(read_ns - monitor.last_read_ns - int(period)))
        monitor.reads += 1
        monitor.reads_with_backlog += monitor.batch > 1
        monitor.max_backlog = max(monitor.max_backlog, monitor.batch - 1)
        judge(monitor, newest_ns, monitor.last_read_ns, period)
        _fit_rate(monitor.rate, index, read_ns)
    monitor.last_read_ns, monitor.last_release_ns = read_ns, newest_ns
