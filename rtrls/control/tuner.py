"""The state of a self-tuning law, and the part of it that runs before the reply is sent."""

import math
from collections.abc import Callable
from typing import Any

from rtrls.control.companion import Companion
from rtrls.control.design import Design, R, S, T
from rtrls.control.excitation import Excitation
from rtrls.control.state import Controller
from rtrls.kernels.compile import kernel
from rtrls.kernels.model import Model
from rtrls.kernels.state import State
from rtrls.kernels.types import Integers, Matrix, Vector

# Rows of `Tuner.past`, whose column k holds the value of k samples ago.
MEASURED, SENT, SHARE, REFERENCE = range(4)


class Probe(State):
    """The test signal that runs at the start, and whenever the model must be learned again."""

    given: float  # the user's amplitude, or 0
    amplitude: float  # 0 while it is off
    age: int
    start: float  # the measured value when it began
    idle_step: float  # the largest change in that before the signal could show
    signal: Excitation


class Watch(State):
    """What decides whether a sample is worth learning from."""

    known: int  # samples since the last gap
    follows_last: bool  # the last sample made a row too
    level: float  # the recent size of the measured value
    resolution: float  # its smallest step
    repeats: bool  # it has been seen to stay the same, so it may be quantised
    wander: float  # how far noise alone moves it in closed loop, in deviations of that noise
    anchor: float  # where it was when it last moved further than that
    bias: float  # the mean of the recent surprises
    open_for: float  # samples; learning stops when this has run out
    blank_for: int
    wary_for: float
    unsure_for: int
    pending_forgetting: float
    changes: int


class Tuner(State):
    delay: int
    depth: int  # the longest lag of a row
    informed: bool  # the user's model was to be trusted before the first sample
    follows_model: bool  # the law in force comes from the user's model
    memory_forgetting: float  # what a window amounts to
    designs: int
    refused: int
    designed_for: float  # the settling time in samples
    decided: bool
    wanted: float
    reference: float
    learn: Callable[[Any, Controller, Model, float], bool]
    redesign: Callable[[Any, Controller, Model], None]
    plan_probe: Callable[[Any, Controller, float], None]
    columns: Integers  # where each a and b of the user's model is among the companion's
    own_theta: Vector  # those, laid out so
    past: Matrix
    watch: Watch
    probe: Probe
    design: Design
    companion: Companion


@kernel
def propose_tuned(tuner: Tuner, controller: Controller, model: Model, y: float) -> float:
    """R·Δu = T·reference − S·y, about the present y, so that rounding leaves no offset."""
    if not math.isfinite(y):
        return math.nan
    if tuner.designs == 0:
        return controller.safe_output
    law, past = tuner.design.kept, tuner.past
    tuner.decided, tuner.reference = True, controller.setpoint
    change = law[T, 0] * (tuner.reference - y)
    for lag in range(1, law.shape[1]):
        change += law[T, lag] * (past[REFERENCE, lag] - y) - law[S, lag] * (past[MEASURED, lag] - y)
        change -= law[R, lag] * (past[SHARE, lag] - past[SHARE, lag + 1])
    tuner.wanted = past[SHARE, 1] + change
    return tuner.wanted
