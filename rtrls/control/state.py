"""What every law shares: the screen, the trip, the guard, the ramp and the limits."""

import math
from collections.abc import Callable
from typing import Any

from rtrls.control.excitation import Excitation, next_level
from rtrls.control.guard import MISSING, OUT_OF_RANGE, SOUND, Guard, watch
from rtrls.control.screen import Screen, examine, noise_band
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import SharedFloat
from rtrls.kernels.feed import FROZEN, GAP, RESET
from rtrls.kernels.model import Model

# The settling time that is assumed where none is given, or until the period is known.
DEFAULT_SETTLE_SAMPLES = 40.0
BITS_A_SETTLING_TIME = 10.0
# The lowest and the highest of many noisy readings lie less than this many deviations apart.
_GUARD_MARGIN = 10.0
# A live loop has its own rule for silence, which is sooner and may reconnect.
_SHORTEST_OUTAGE_S, _FEWEST_MISSING = 2.0, 10.0


class Control(State):
    """For each sample the step calls `advise`, steps the model, and calls `decide` and `review`.

    `decide` is left out for the older samples of a backlog.
    """

    period_s: float  # 0 until it is known
    setpoint: SharedFloat
    reference: float  # the set point, as far as its ramp has come
    disturbance: float  # the measured one
    safe_output: float
    frozen: bool
    # Advice on how the model should learn the coming sample.
    skip_learning: bool
    forgetting: float  # 0 for the model's own
    fault: int  # one of `guard.FAULTS`, once it has tripped
    fault_reading: float
    fault_command: float

    advise: Callable[[Any, float, int], int]  # (control, y, events) → the model's events
    decide: Callable[[Any, Model], float]
    # What a law proposes may be anything, NaN too.
    propose: Callable[[Any, Any, Model], float]  # (law, control, model)
    review: Callable[[Any, Any, Model, float], None]  # and the command that is now in force

    kind: int  # a place in `settings.LAWS`, or past its end for the user's own law
    low: float
    high: float
    slew: float
    ramp: float
    holds_ramp: bool  # at the output, until the law is ready to follow
    trip_low: float
    trip_high: float
    settle_s: float  # 0 if not given
    guard_s: float  # the same
    is_guarded: bool
    missing_for: float  # samples without a reading
    may_retry: bool  # so what the guard sees is left to the law, in `suspicion`
    suspicion: int
    dither: float
    events: int
    reading: float  # NaN if there is none to act on
    command: float  # the last one decided, before the encoder rounds it
    undithered: float  # the same without dither or probing
    probe: float  # what the law wants added to its next command
    saturated: int
    held: int  # samples for which the law had no finite answer
    signal: Excitation
    screen: Screen
    guard: Guard
    law: State


@kernel
def settle_samples(control: Control) -> float:
    if control.settle_s > 0.0 and control.period_s > 0.0:
        return control.settle_s / control.period_s
    return DEFAULT_SETTLE_SAMPLES


@kernel
def trip(control: Control, fault: int, y: float) -> None:
    if control.fault == SOUND:
        control.fault, control.fault_reading, control.fault_command = fault, y, control.undithered


@inline_kernel
def _is_past_trip(control: Control, y: float) -> bool:
    return y < control.trip_low or y > control.trip_high


@inline_kernel
def _take_reading(control: Control, y: float, events: int) -> int:
    control.events, control.reading = events, y
    if _is_past_trip(control, y):
        trip(control, OUT_OF_RANGE, y)
    setpoint, step = control.setpoint, control.ramp * control.period_s
    if control.ramp == 0.0:
        control.reference = setpoint
    elif control.holds_ramp or math.isnan(control.reference):
        control.reference = y if math.isfinite(y) else control.reference
    else:
        control.reference = min(max(setpoint, control.reference - step), control.reference + step)
    if events & RESET:
        control.skip_learning, control.forgetting = False, 0.0
    return FROZEN * control.skip_learning


@kernel
def advise(control: Control, y: float, events: int) -> int:
    return _take_reading(control, y, events)


@kernel
def advise_guarded(control: Control, y: float, events: int) -> int:
    screen, guard = control.screen, control.guard
    examine(screen, y, control.setpoint, _is_past_trip(control, y))
    if screen.settles and _is_past_trip(control, screen.late_reading):
        trip(control, OUT_OF_RANGE, screen.late_reading)
    y = screen.reading
    advice = _take_reading(control, y, events) | FROZEN * screen.is_suspect
    if screen.settles and math.isnan(screen.late_reading):
        advice |= GAP  # The wild reading must not stay in the model's lags.
    if control.guard_s > 0.0 and control.period_s > 0.0 and not control.holds_ramp:
        guard.patience = control.guard_s / control.period_s
    control.missing_for = control.missing_for + 1.0 if math.isnan(y) else 0.0
    if math.isnan(y):
        patience = guard.patience or settle_samples(control) / 2
        is_long = control.missing_for * control.period_s > _SHORTEST_OUTAGE_S
        if control.is_guarded and is_long and control.missing_for > max(patience, _FEWEST_MISSING):
            trip(control, MISSING, y)
    else:
        margin = noise_band(screen, _GUARD_MARGIN)
        fault = watch(guard, y, control.reference, control.undithered, margin)
        if fault != SOUND and control.is_guarded and not (control.may_retry or guard.is_narrowed):
            trip(control, fault, y)
        control.suspicion = fault or control.suspicion
    return advice


@kernel
def _limited(control: Control, wanted: float, last: float) -> float:
    if control.slew > 0.0:
        step = control.slew * control.period_s
        wanted = min(max(wanted, last - step), last + step)
    return min(max(wanted, control.low), control.high)


@kernel
def decide(control: Control, model: Model) -> float:
    if control.fault != SOUND:
        return control.safe_output
    wanted = control.propose(control.law, control, model)
    if not math.isfinite(wanted):
        control.held += 1
        return control.command
    control.saturated += not control.low <= wanted <= control.high
    control.undithered = _limited(control, wanted, control.undithered)
    added = control.probe
    if control.dither > 0.0:
        bit = settle_samples(control) / BITS_A_SETTLING_TIME
        added += control.dither * next_level(control.signal, bit)
    control.command = _limited(control, control.undithered + added, control.command)
    return control.command


@kernel
def review_nothing(law: State, control: Control, model: Model, command: float) -> None:
    """For a law that does not learn."""
