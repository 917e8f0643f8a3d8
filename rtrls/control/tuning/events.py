"""Noticing the reasons for which the table of stages moves on, in a closed loop."""

import math

from rtrls.control.guard import FROZEN, SOUND, STANDING
from rtrls.control.laws.feedforward import has_more_to_learn, is_stirred
from rtrls.control.plant.model import runs_away
from rtrls.control.plant.record import NEW_LOAD, keep_run_up
from rtrls.control.state import Control, trip
from rtrls.control.tuning import learner as rounds
from rtrls.control.tuning import motion as moves
from rtrls.control.tuning import stages
from rtrls.control.tuning.entering import go
from rtrls.control.tuning.reach import BEYOND_PROOF, reach_to_hold, set_reach, widen
from rtrls.control.tuning.tuner import Tuner
from rtrls.jit.compile import inline_kernel, kernel

# In paces.
EXCITED_FOR, FRESH_FOR, _RUN_UP = 3.0, 2.0, 0.5
# A healthy plant at its limit has turned round within this many of its dead times.
_PATIENT_DEAD_TIMES, _LEAST_PATIENCE, _FEWEST_PATIENT_ROWS = 5.5, 0.15, 8.0
_SOONEST, _LEAST_DEAD_TIMES = 0.3, 1.5  # paces and dead times, for a second opinion
_MISJUDGED = 1.3
_ASTRAY = 2.0  # times the probe's aim


@inline_kernel
def _watch_setpoint(tuner: Tuner, control: Control) -> None:
    motion = tuner.motion
    if control.reference != tuner.setpoint or (control.dither and tuner.stage == stages.HOLDING):
        way = abs(control.setpoint - tuner.y)
        is_far = way > BEYOND_PROOF * tuner.proven_way > 0.0
        go(tuner, control, stages.FAR_SETPOINT if is_far else stages.EXCITED)
        tuner.setpoint, tuner.excited_for = control.reference, EXCITED_FOR * tuner.learner.pace
        motion.journey, motion.may_be_noise = max(way, motion.journey * (tuner.age > 0.0)), False
        tuner.next_round, tuner.age = tuner.next_round - tuner.age, 0.0
        moves.restart_motion(motion)


@inline_kernel
def _watch_rest(tuner: Tuner, control: Control) -> None:
    learner, record = tuner.learner, tuner.learner.regression.record
    keep_run_up(record, int(_RUN_UP * learner.pace) + learner.tuning.plant.delay // 2)
    if moves.departure(tuner.motion, tuner.y) > 1.0:
        go(tuner, control, stages.DISTURBED)
        if not is_stirred(learner.forward, learner.pace):
            record.mark, tuner.motion.may_be_noise = NEW_LOAD, True
    elif has_more_to_learn(learner.forward, learner.pace):
        go(tuner, control, stages.EXCITED)


@inline_kernel
def _retry(tuner: Tuner, control: Control) -> None:
    tuner.retries += 1
    go(tuner, control, stages.MISLED)


@inline_kernel
def _answer_guard(tuner: Tuner, control: Control) -> None:
    """For what it has seen but not tripped on: it is off, or the tuner may be at fault."""
    is_held_back = control.low < control.undithered < control.high and tuner.reach < math.inf
    if is_held_back and (control.suspicion == FROZEN or not control.may_retry):
        # Friction or a load may need more than the range that has been proven so far.
        set_reach(tuner, control, BEYOND_PROOF * tuner.reach)
        control.guard.still_for = control.guard.unanswered_for = 0.0
    elif control.is_guarded and control.suspicion == FROZEN:
        trip(control, FROZEN, tuner.y)
    elif control.may_retry:
        _retry(tuner, control)
    elif control.is_guarded:
        trip(control, control.suspicion, tuner.y)
    else:
        go(tuner, control, stages.IGNORED)
    control.suspicion = SOUND


@inline_kernel
def _is_pushing_in_vain(control: Control) -> bool:
    return control.guard.unanswered_for > 0.0 and control.undithered != control.safe_output


@inline_kernel
def _second_guard(tuner: Tuner, control: Control) -> None:
    """The guard has its patience from the model, and a first model may be a poor one."""
    guard, learner = control.guard, tuner.learner
    tuner.is_stuck &= tuner.probe.is_still
    if guard.pushing == 0.0 or tuner.reach < math.inf or not stages.IS_CLOSED[tuner.stage]:
        return
    rows = max(_SOONEST * learner.pace, _LEAST_DEAD_TIMES * learner.tuning.law.dead_time)
    if tuner.is_stuck and tuner.still_for > rows:
        control.suspicion = FROZEN
    elif tuner.proven_way == 0.0 and _is_pushing_in_vain(control) and not control.guard_s:
        is_due = guard.unanswered_for > rows * tuner.stride
        if is_due and tuner.retries == 0:
            _retry(tuner, control)
        elif is_due and control.is_guarded and guard.unanswered_for > guard.patience:
            trip(control, STANDING, tuner.y)


@inline_kernel
def _watch_moving(tuner: Tuner, control: Control) -> None:
    learner, motion, y = tuner.learner, tuner.motion, tuner.y
    # A quick plant's moves look like noise to the screen for a while, but not to the model.
    fitted = _MISJUDGED * math.sqrt(learner.tuning.plant.variance) or math.inf
    band = moves.REST_DEVIATIONS * min(control.screen.noise, fitted) + 2.0 * control.screen.quantum
    if motion.may_be_noise and moves.departure(motion, y) > moves.CLEAR:
        motion.may_be_noise, tuner.changes, tuner.shock = False, tuner.changes + 1, True
    is_at_bound = not control.guard.low < control.undithered < control.guard.high
    if is_at_bound and motion.swings > 1:
        # A command that the limits clip is no longer just the loop's answer to its output.
        tuner.excited_for = max(tuner.excited_for, learner.pace)
    if moves.is_swinging(motion, control.reference - y, is_at_bound, band):
        moves.restart_motion(motion)
        if learner.has_former and learner.former.law.load_error > learner.tuning.law.load_error:
            rounds.roll_back(learner)
            _change_law(tuner, control)
        else:
            go(tuner, control, stages.SWINGING)
    elif tuner.stage != stages.RETUNING and not has_more_to_learn(learner.forward, learner.pace):
        is_out_of_reach = is_at_bound and tuner.reach == math.inf
        is_out_of_reach &= not _is_pushing_in_vain(control)
        seen = moves.watch_motion(motion, y, control.reference, is_out_of_reach, band, learner.pace)
        if seen != moves.MOVING:
            go(tuner, control, stages.AT_REST if seen == moves.RESTING else stages.SWINGING)


@inline_kernel
def watch_loop(tuner: Tuner, control: Control) -> None:
    """Once for each row."""
    _watch_setpoint(tuner, control)
    if tuner.leash < math.inf:
        set_reach(tuner, control, max(tuner.reach, reach_to_hold(tuner)))
    if control.suspicion != SOUND:
        _answer_guard(tuner, control)
    elif tuner.stage == stages.HOLDING:
        _watch_rest(tuner, control)
    else:
        _watch_moving(tuner, control)
    _second_guard(tuner, control)


@kernel
def _change_law(tuner: Tuner, control: Control) -> None:
    learner, law = tuner.learner, tuner.learner.tuning.law
    tuner.take_over(tuner, control)
    tuner.is_given &= learner.tuning.plant.rows == 0
    rows = max(_PATIENT_DEAD_TIMES * law.dead_time, _LEAST_PATIENCE * learner.settle)
    grows = runs_away(learner.tuning.plant, learner.pace)
    rows = max(rows, _FEWEST_PATIENT_ROWS)
    control.guard.patience, control.guard.coasts = tuner.stride * rows, grows or law.slows_at > rows


@inline_kernel
def _note_refutation(tuner: Tuner, control: Control) -> None:
    learner, record, probe = tuner.learner, tuner.learner.regression.record, tuner.probe
    tuner.is_stuck |= probe.is_still and control.guard.pushing != 0.0
    if tuner.refuted_for == math.inf:
        tuner.refuted_for = 0.0
        if tuner.age > FRESH_FOR * learner.pace / 2:
            # Something has changed in the middle of a stretch.
            record.mark, tuner.next_round = max(record.mark, NEW_LOAD), 0.0
    # Against where it took over: the probe, or a drift, may have left the output anywhere.
    astray = (tuner.taken_at - tuner.y) * math.copysign(1.0, control.setpoint - tuner.taken_at)
    if control.may_retry and astray > _ASTRAY * probe.aim > 0.0:
        _retry(tuner, control)


@kernel
def act_on(tuner: Tuner, control: Control, report: int) -> None:
    """On what a round of learning has to say."""
    widen(tuner, control, report != rounds.REFUTED)
    if report == rounds.REFUTED:
        _note_refutation(tuner, control)
        return
    tuner.refuted_for = math.inf
    if report == rounds.CONFIRMED:
        tuner.is_confirmed |= tuner.stage_age > control.guard.patience / 2
        return
    _change_law(tuner, control)
    if not stages.IS_CLOSED[tuner.stage]:
        tuner.taken_at = tuner.y
    go(tuner, control, stages.KNOWN if tuner.stage == stages.LISTENING else stages.PROVEN)
