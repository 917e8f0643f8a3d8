"""A loop's state at one moment."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtrls.control import status as control_status
from rtrls.estimators import live_use
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.summary import doubts, json_ready
from rtrls.jit.state import State
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.histogram import summary_us
from rtrls.runtime.compiled.monitor import READS_FOR_A_RATE
from rtrls.runtime.watching.diagnosis import diagnose
from rtrls.signals.continuity import count_lost, count_reboots, leading_counter
from rtrls.signals.counters import ABSENT

_SECONDS_FOR_CLOCK_DRIFT = 1.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All of it is from between the same two ticks. docs/api.md describes each field."""

    names: list[str]
    outputs: list[str]
    theta: Array
    stderr: Array
    rss: Any
    rank: int
    samples: int
    rejected: int
    lost: int
    reconnects: int
    deadline_misses: int
    latency_us: dict[str, float]
    compute_us: dict[str, float]
    jitter_us: dict[str, float]
    deadline_us: float
    longest_miss_run: int
    skipped_ticks: int
    max_backlog: int
    rate_hz: float
    drift_ppm: float
    clock_drift_ppm: float
    elapsed_s: float
    malformed: int
    messages: int
    reboots: int
    stalls: int
    unwatched: int
    unrecorded: int
    alarms: int
    provisional: bool
    unexcited: list[str]
    channels: list[str]
    values: Array
    error: Any
    control: dict[str, Any] | None
    recent_messages: list[str]
    warnings: list[str]
    ended: str | None
    model: Estimator = dataclasses.field(repr=False)
    dynamics: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    wake_up_us: dict[str, float] | None = None
    arrival_latency_us: dict[str, float] | None = None

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def as_dict(self) -> dict[str, Any]:
        """What `rtrls run --json` prints: plain values, with None for what is not finite."""
        return json_ready({name: value for name, value in vars(self).items() if name != "model"})


def take_snapshot(parts: Assembly, notes: list[str], **from_python: Any) -> Snapshot:
    """`from_python` holds the fields that the loop thread does not keep."""
    live = parts.engine
    wanted: list[tuple[State, int]] = [
        (live, live.offset_of("monitor") + live.monitor.offset_of("times_ns")),
        (live.step.model, live_use.bytes_without_rows(live.step.model)),
    ]
    if parts.controller is not None:
        wanted.append((parts.controller, parts.controller.block.size))
    engine, copied, *controller = parts.mirror.copy(wanted)
    model, monitor = live_use.read_only(parts.estimator, copied), engine.monitor
    # Read after the copy: the channels are connected before the first sample that it can hold.
    selection = parts.selection
    names, channels = parts.names, parts.channels if selection else []
    continuity = engine.signals.continuity
    has_counter = leading_counter.function(continuity).channel != ABSENT
    dropped = 0 if has_counter else parts.transport.dropped_datagrams()
    timing = _timing(engine, parts.time_unit_s)
    unexcited = [names[index] for index in model.unexcited]
    status = _control(engine, controller[0]) if controller else None
    return Snapshot(
        names=names,
        outputs=selection.labels(channels)[1]
        if selection
        else [f"y{at + 1}" for at in range(model.outputs)],
        theta=model.theta,
        stderr=model.stderr,
        rss=model.rss,
        rank=model.rank,
        dynamics=_dynamics(parts, model, channels, timing["rate_hz"]),
        samples=engine.step.samples,
        rejected=engine.step.rejected + continuity.malformed + continuity.stale,
        lost=count_lost(continuity) + engine.poller.timeouts + dropped,
        deadline_misses=monitor.misses,
        latency_us=summary_us(monitor.response),
        compute_us=summary_us(monitor.compute),
        jitter_us=summary_us(monitor.jitter),
        wake_up_us=summary_us(monitor.wake_up) if monitor.wake_up.count else None,
        arrival_latency_us=summary_us(monitor.from_arrival) if monitor.wake_up.count else None,
        longest_miss_run=monitor.longest_miss_run,
        skipped_ticks=monitor.skipped_ticks,
        max_backlog=monitor.max_backlog,
        malformed=continuity.malformed,
        reboots=count_reboots(continuity),
        stalls=engine.pulse.stalls,
        alarms=model.alarms,
        provisional=model.provisional,
        unexcited=unexcited,
        channels=list(channels),
        values=engine.signals.values[: len(channels)].copy(),
        error=model._by_output(copied.error.copy()),
        control=status,
        warnings=[
            *notes,
            *(_control_doubts(engine, controller[0], status) if status else ()),
            *diagnose(
                parts, engine, timing["rate_hz"], from_python["unwatched"], from_python["ended"]
            ),
            *(doubts(model, unexcited) if continuity.rows else []),
        ],
        model=model,
        **timing,
        **from_python,
    )


def _dynamics(
    parts: Assembly, model: Estimator, channels: list[str], measured_hz: float
) -> list[dict[str, Any]]:
    if not isinstance(model, Lagged):
        return []
    labels = parts.selection.labels(channels) if parts.selection and channels else model._labels()
    signals = parts.settings.signals
    return model._dynamics((signals.rate or measured_hz) / signals.decimate, *labels)


def _timing(engine: Engine, time_unit_s: float) -> dict[str, Any]:
    monitor, fit = engine.monitor, engine.monitor.rate
    pulse, clock = engine.pulse, engine.signals.continuity.clock
    elapsed_s = (pulse.last_sample_ns - pulse.first_sample_ns) * 1e-9
    rate_hz = math.nan
    if fit.points >= READS_FOR_A_RATE and fit.joint_spread > 0.0:
        rate_hz = 1e9 * fit.index_spread / fit.joint_spread
    elif fit.points == 0 and monitor.jitter.count and elapsed_s > 0.0:
        rate_hz = (engine.signals.continuity.rows - 1) / elapsed_s  # The host is pacing.
    nominal_ns = monitor.nominal_period_ns or math.nan
    clock_s = (clock.advance - pulse.clock_from) * time_unit_s
    host_s = (pulse.last_sample_ns - pulse.clock_from_ns) * 1e-9
    has_clock = clock.seen and host_s > _SECONDS_FOR_CLOCK_DRIFT
    return {
        "elapsed_s": elapsed_s,
        "rate_hz": rate_hz,
        "drift_ppm": (rate_hz * nominal_ns * 1e-9 - 1.0) * 1e6,
        "clock_drift_ppm": (clock_s / host_s - 1.0) * 1e6 if has_clock else np.nan,
        "deadline_us": (monitor.fixed_deadline_ns or monitor.nominal_period_ns or 1e9 / rate_hz)
        / 1e3,
    }


def _control_doubts(engine: Engine, controller: Any, status: dict[str, Any]) -> Iterator[str]:
    response_s = summary_us(engine.monitor.response)["p99"] * 1e-6
    return control_status.doubts(controller, status, engine.signals.continuity.rows, response_s)


def _control(engine: Engine, controller: Any) -> dict[str, Any]:
    sender = engine.sender
    return control_status.describe(controller) | {
        "command": sender.in_force,
        "commands_sent": sender.sent,
        "commands_blocked": sender.blocked,
        "safe_output_sent": sender.is_safe,
    }
