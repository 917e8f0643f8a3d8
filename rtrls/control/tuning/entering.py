"""Following the table of stages: what is set up as each one begins."""

import math

from rtrls.control.plant import record as records
from rtrls.control.state import Control
from rtrls.control.tuning import stages
from rtrls.control.tuning.learner import IDLE
from rtrls.control.tuning.motion import restart_motion, ripple_of
from rtrls.control.tuning.probe import begin_probe
from rtrls.control.tuning.reach import first_leash, first_reach, set_reach
from rtrls.control.tuning.tuner import Tuner
from rtrls.jit.compile import inline_kernel, kernel


@inline_kernel
def _open_loop(tuner: Tuner, control: Control) -> None:
    plant = tuner.learner.tuning.plant
    plant.order, plant.b[0], control.guard.patience = 0, 0.0, 0.0
    tuner.is_running = tuner.is_given = tuner.is_confirmed = False


@inline_kernel
def _begin_probing(tuner: Tuner, control: Control) -> None:
    learner, probe = tuner.learner, tuner.probe
    learner.step, learner.has_former, probe.ripe_for = IDLE, False, 0.0
    if tuner.reason == stages.MISLED and probe.age > 0.0:
        return  # The rows that misled are the best there are, and the amplitude is known.
    records.forget(learner.regression.record)
    learner.is_heard = False
    probe.is_informed = stages.IS_CLOSED[tuner.stage]
    start = control.reference if probe.is_informed else control.screen.last
    begin_probe(probe, start, control.screen, ripple_of(tuner.motion))


@inline_kernel
def _come_to_rest(tuner: Tuner) -> None:
    learner, record = tuner.learner, tuner.learner.regression.record
    if tuner.excited_for == -math.inf:
        # Nobody knows what moved the plant in these rows, so they would mislead later fits.
        record.end = max(record.unbroken, record.first)
    record.mark, learner.step, learner.has_former = records.NEW_HISTORY, IDLE, False
    tuner.proven_way = max(tuner.proven_way, tuner.motion.journey, tuner.probe.aim)
    tuner.excited_for, tuner.is_confirmed, tuner.motion.may_be_noise = -math.inf, True, False


@kernel
def go(tuner: Tuner, control: Control, reason: int) -> None:
    """Does nothing if the table has no way on from this stage for this reason."""
    stage = stages.NEXT[tuner.stage, reason]
    if stage == stages.STAYS:
        return
    tuner.stage, tuner.reason, control.holds_ramp = stage, reason, not stages.IS_CLOSED[stage]
    tuner.stage_age = tuner.age = tuner.next_round = tuner.probe_level = 0.0
    tuner.learner.is_distrusted = stage == stages.RETUNING
    restart_motion(tuner.motion)
    if not stages.IS_CLOSED[stage]:
        _open_loop(tuner, control)
    if stages.PROBES[stage]:
        _begin_probing(tuner, control)
    if stage == stages.HOLDING:
        _come_to_rest(tuner)
    if reason == stages.FAR_SETPOINT:
        tuner.base = control.undithered
    tuner.leash = first_leash(tuner)
    set_reach(tuner, control, first_reach(tuner, control))
