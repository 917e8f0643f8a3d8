"""The state of a self-tuning law, and the part of it that runs before the reply is sent."""

import math
from collections.abc import Callable
from typing import Any

from rtrls.control.laws.design import Design, R, S, T
from rtrls.control.state import Controller
from rtrls.control.tuning.companion import Companion
from rtrls.control.tuning.gate import LearningGate
from rtrls.control.tuning.probe import Probe
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.kernels.model import Model

# Rows of `Tuner.past`, whose column k holds the value of k samples ago. The first two are what
# happened, and the others are the memory of the law, which starts afresh when the law does.
MEASURED, SENT, OUTPUT, UNDITHERED, REFERENCE = range(5)
_LARGEST_MEASUREMENT = 1e100
_WILD_KICK = 100.0  # spans of the limits
_MOST_DISBELIEVED = 3


class Tuner(State):
    delay: int
    informed: bool  # the user's model came with knowledge, which no data have contradicted yet
    has_sharp_prior: bool  # so it is informed again after a reset
    follows_model: bool  # the law in force comes from the user's model
    window_forgetting: float  # what the user's window amounts to, or 1
    designs: int
    refused: int
    designed_for: float  # the settling time in samples
    unsure_for: float  # samples learned since the gain was last known
    start: float  # the measured value at the hand-over
    withheld: float  # the share of the way from there to the set point that is not yet asked for
    setpoint: float  # as it was at the last sample
    disbelieved: int  # samples in a row
    decided: bool
    wanted: float
    reference: float
    learn: Callable[[LearningGate, Companion, Vector, Vector, float, float], bool]
    next_probe: Callable[[Probe, LearningGate, float, float], float]
    redesign: Callable[[Any, Controller, Model], None]
    columns: Integers  # where each a and b of the user's model is among the companion's
    own_theta: Vector  # those, laid out so
    past: Matrix
    gate: LearningGate
    probe: Probe
    design: Design
    companion: Companion


@kernel
def is_credible(tuner: Tuner, y: float) -> bool:
    """False for a jump so wild that the law would take long to forget it, unless it lasts."""
    kick = abs(tuner.design.kept[S, 0] * (y - tuner.gate.y))
    is_wild = kick > _WILD_KICK * tuner.probe.span and tuner.disbelieved < _MOST_DISBELIEVED
    return abs(y) < _LARGEST_MEASUREMENT and not is_wild


@kernel
def propose_tuned(tuner: Tuner, controller: Controller, model: Model, y: float) -> float:
    """R·Δu = T·reference − S·y, about the present y, so that rounding leaves no offset."""
    if not is_credible(tuner, y):
        return math.nan
    if tuner.designs == 0:
        return controller.safe_output
    law, past = tuner.design.kept, tuner.past
    setpoint = controller.setpoint
    tuner.decided, tuner.reference = True, setpoint + tuner.withheld * (tuner.start - setpoint)
    change = law[T, 0] * (tuner.reference - y)
    for lag in range(1, law.shape[1]):
        change += law[T, lag] * (past[REFERENCE, lag] - y) - law[S, lag] * (past[OUTPUT, lag] - y)
        change -= law[R, lag] * (past[UNDITHERED, lag] - past[UNDITHERED, lag + 1])
    tuner.wanted = past[UNDITHERED, 1] + change
    return tuner.wanted
