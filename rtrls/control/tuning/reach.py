"""How far the command may go while a model is being proven in closed loop.

A plant that runs away must never be asked to where that range could not hold it. So its set point
is kept on a *leash*, and its range grows with the way that the output has gone.
"""

import math

from rtrls.control.plant.model import runs_away
from rtrls.control.plant.record import SENT, slot
from rtrls.control.state import Control
from rtrls.control.tuning import stages
from rtrls.control.tuning.probe import wave_gain
from rtrls.control.tuning.tuner import Tuner
from rtrls.jit.compile import inline_kernel, kernel

# Times what has been proven: by the probe, and in closed loop.
_AT_FIRST, BEYOND_PROOF = 2.0, 3.0
_CREEP = 1.15
_UNPROVEN = 0.02  # of the span, for a model that was fitted elsewhere


@kernel
def set_reach(tuner: Tuner, control: Control, reach: float) -> None:
    guard = control.guard
    guard.low = max(tuner.base - reach, control.low)
    guard.high = min(tuner.base + reach, control.high)
    guard.is_narrowed = guard.low > control.low or guard.high < control.high
    tuner.reach = reach if guard.is_narrowed else math.inf


@kernel
def reach_to_hold(tuner: Tuner) -> float:
    plant, way = tuner.learner.tuning.plant, max(abs(tuner.y - tuner.probe.start), tuner.leash)
    return BEYOND_PROOF * way * abs(plant.a[0] / plant.b[0])


@inline_kernel
def first_reach(tuner: Tuner, control: Control) -> float:
    """For the stage that has just begun."""
    plant, probe, pace = tuner.learner.tuning.plant, tuner.probe, tuner.learner.pace
    if tuner.leash < math.inf:
        return max(_AT_FIRST * (probe.wave + probe.burst), reach_to_hold(tuner))
    if tuner.stage != stages.APPROACHING or runs_away(plant, pace):
        return math.inf
    if tuner.reason == stages.KNOWN:
        return math.inf if tuner.is_vouched else _UNPROVEN * (control.high - control.low)
    if tuner.reason == stages.FAR_SETPOINT:
        return BEYOND_PROOF * tuner.proven_way / wave_gain(plant, pace)
    aimed = max(probe.wave, probe.aim / wave_gain(plant, pace))
    return max(_AT_FIRST * aimed, probe.wave + probe.burst)


@inline_kernel
def first_leash(tuner: Tuner) -> float:
    is_first = tuner.stage == stages.APPROACHING and tuner.reason == stages.PROVEN
    grows = runs_away(tuner.learner.tuning.plant, tuner.learner.pace)
    return tuner.probe.aim if is_first and grows and tuner.probe.aim > 0.0 else math.inf


@inline_kernel
def widen(tuner: Tuner, control: Control, has_predicted: bool) -> None:
    """Even a model that never fits must reach the set point, so the range then creeps."""
    learner, record = tuner.learner, tuner.learner.regression.record
    reach = tuner.reach if has_predicted else _CREEP * tuner.reach
    if has_predicted and reach < math.inf:
        answered = learner.end - int(learner.tuning.law.dead_time)
        for row in range(max(record.first, learner.end - int(tuner.stage_age)), answered):
            reach = max(reach, BEYOND_PROOF * abs(record.values[slot(row), SENT] - tuner.base))
    if tuner.leash < math.inf:
        way = control.setpoint - tuner.probe.start
        gone = (tuner.y - tuner.probe.start) * math.copysign(1.0, way)
        tuner.leash = max(_CREEP * tuner.leash, BEYOND_PROOF * gone * has_predicted)
        if tuner.leash > abs(way):
            tuner.leash = math.inf
            reach = math.inf if runs_away(learner.tuning.plant, learner.pace) else reach
    set_reach(tuner, control, reach)
