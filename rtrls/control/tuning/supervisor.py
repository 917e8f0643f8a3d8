"""What a self-tuning law does after the reply is sent: see what has happened, and act on it."""

import math

from rtrls.control.guard import FROZEN, SOUND, UNANSWERED
from rtrls.control.laws.design import FEWEST_SETTLING_SAMPLES
from rtrls.control.laws.feedforward import has_more_to_learn, is_stirred
from rtrls.control.plant import record as records
from rtrls.control.plant.model import runs_away
from rtrls.control.plant.record import SENT, Record, slot
from rtrls.control.screen import FIRST_READINGS, noise_band
from rtrls.control.state import Control, settle_samples, trip
from rtrls.control.tuning import learner as rounds
from rtrls.control.tuning import stages
from rtrls.control.tuning.motion import (
    CLEAR,
    MOVING,
    RESTING,
    departure,
    is_swinging,
    restart_motion,
    watch_motion,
)
from rtrls.control.tuning.probe import begin_probe, hear, wave_gain
from rtrls.control.tuning.tuner import MOST_ROWS_A_SETTLING, Tuner
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.kernels.feed import RESET
from rtrls.kernels.model import Model

# In settling times.
_RUN_UP, _BETWEEN_ROUNDS, _HEARD_FOR, _EXCITED_FOR, _FRESH_FOR = 0.5, 0.1, 0.4, 3.0, 2.0
_UNANSWERED_FOR, _LEAST_PATIENCE = 2.0, 0.15
_LATER_ROUNDS = 0.1  # of the age: old news needs no hurry
# The command may go this many times as far as it has been proven; the set point too.
_FIRST_REACH, _REACH, _CREEP = 2.0, 3.0, 1.15
_FIRST_CAUTION = 2.0
_UNPROVEN_REACH = 0.02  # of the span, for a model that was fitted elsewhere
_REST_BAND = 8.0  # deviations
# A healthy plant at its limit has turned round within this many of its dead times.
_PATIENT_DEAD_TIMES, _FEWEST_PATIENT_ROWS = 5.5, 8.0
_PERIOD_TOLERANCE = 0.1
# The work of a round takes this share of each period, within these bounds.
_WORK_SHARE, _LEAST_WORK_NS, _MOST_WORK_NS = 0.2, 10_000.0, 200_000.0
# A model that never forgets may average the noise for this long before it stops learning.
_QUIET_SAMPLES_LEARNED = 2000.0
_KEPT_AFTER_A_CHANGE = 1e-3


@kernel
def _furthest_command(record: Record, centre: float, start: int, end: int) -> float:
    furthest = 0.0
    for row in range(max(record.first, start), end):
        furthest = max(furthest, abs(record.values[slot(row), SENT] - centre))
    return furthest


@kernel
def _set_reach(tuner: Tuner, control: Control, reach: float) -> None:
    guard = control.guard
    guard.low, guard.high = (
        max(tuner.base - reach, control.low),
        min(tuner.base + reach, control.high),
    )
    is_whole = guard.low == control.low and guard.high == control.high
    tuner.reach = math.inf if is_whole else reach


@kernel
def _arm_guard(tuner: Tuner, control: Control) -> None:
    learner = tuner.learner
    rows = max(_PATIENT_DEAD_TIMES * learner.tuning.law.dead_time, _LEAST_PATIENCE * learner.settle)
    rows = max(rows, _FEWEST_PATIENT_ROWS)
    control.guard.patience = tuner.stride * rows
    control.guard.coasts = learner.tuning.law.slows_at > rows


@kernel
def _go(tuner: Tuner, control: Control, reason: int) -> None:
    """Follow the table, if it has a way on from here for this reason."""
    stage, learner, probe = stages.NEXT[tuner.stage, reason], tuner.learner, tuner.probe
    if stage == stages.STAYS:
        return
    record, plant = learner.regression.record, learner.tuning.plant
    tuner.stage, tuner.reason, reach = stage, reason, math.inf
    tuner.age = tuner.next_round = tuner.probe_level = 0.0
    learner.is_distrusted, control.holds_ramp = (
        stage == stages.RETUNING,
        not stages.IS_CLOSED[stage],
    )
    restart_motion(tuner.motion)
    if not stages.IS_CLOSED[stage]:
        plant.order, plant.b[0], control.guard.patience = 0, 0.0, 0.0
        tuner.is_running = tuner.is_given = tuner.is_confirmed = False
    if reason == stages.MISLED:
        learner.step, probe.ripe_for = rounds.IDLE, 0.0
    if reason == stages.MISLED and probe.age > 0.0:
        pass
    elif stages.PROBES[stage] or stage == stages.LISTENING:
        records.forget(record)
        learner.step, learner.has_former = rounds.IDLE, False
        learner.is_heard = False
        start = control.reference if plant.order else control.screen.last
        begin_probe(probe, start, control.screen, tuner.motion.band / _REST_BAND)
    if reason == stages.PROVEN and stage == stages.APPROACHING:
        reach = _FIRST_REACH * max(probe.wave, probe.aim / wave_gain(plant, learner.settle))
        reach = max(reach, probe.wave + probe.burst)
    if reason == stages.KNOWN and not tuner.is_vouched:
        reach = _UNPROVEN_REACH * (control.high - control.low)
    if reason == stages.FAR_SETPOINT:
        reach = _REACH * tuner.proven_way / wave_gain(plant, learner.settle)
        tuner.base = control.undithered
    if stage == stages.HOLDING:
        if tuner.excited_for == -math.inf:
            # Nobody knows what moved the plant in these rows, so they would mislead later fits.
            record.end = max(record.unbroken, record.first)
        record.mark, learner.step, learner.has_former = records.NEW_HISTORY, rounds.IDLE, False
        tuner.proven_way = max(tuner.proven_way, tuner.motion.journey, probe.aim)
        tuner.excited_for, tuner.is_confirmed, tuner.motion.may_be_noise = -math.inf, True, False
    _set_reach(
        tuner, control, math.inf if plant.order and runs_away(plant, learner.settle) else reach
    )


@inline_kernel
def _listen(tuner: Tuner, control: Control) -> None:
    learner = tuner.learner
    if tuner.stride != tuner.known_stride:
        learner.tuning.plant.order = 0
    if learner.tuning.plant.order and learner.tuning.law.settle == 0.0:
        if learner.step == rounds.IDLE:
            rounds.redesign(learner)
    elif control.screen.count == FIRST_READINGS and learner.step == rounds.IDLE:
        learner.tuning.plant.order = 0  # There is no law for what was given.
        _go(tuner, control, stages.LISTENED)


@inline_kernel
def _probe(tuner: Tuner, control: Control) -> None:
    probe, learner, screen = tuner.probe, tuner.learner, control.screen
    tuner.excited_for, probe.wave_gain, probe.dead_band = _EXCITED_FOR * learner.settle, 0.0, 0.0
    learner.search.waking = probe.waking
    probe.room = min(tuner.base - control.low, control.high - tuner.base)
    pace = max(learner.settle, 3.0 * tuner.least_delay)
    if learner.is_heard or learner.tuning.plant.order:
        hear(probe, learner.design.result.plant if learner.is_heard else learner.tuning.plant, pace)
    tuner.probe_level = tuner.next_probe(probe, tuner.y, control.setpoint, screen, pace)
    amplitude = probe.wave + probe.burst
    if tuner.stage == stages.PROBING:
        # At a limit there is room on one side only.
        lowest, highest = control.low + amplitude, control.high - amplitude
        tuner.probe_level += min(max(tuner.base, lowest), highest) - tuner.base
        if screen.lowest == screen.highest:
            control.guard.dead_band = _REACH * amplitude
    patience = _UNANSWERED_FOR * pace
    if control.guard_s > 0.0 and control.period_s > 0.0 and not learner.is_heard:
        patience = control.guard_s / (control.period_s * tuner.stride)
    if control.is_guarded and probe.unanswered_for > patience:
        trip(control, UNANSWERED, tuner.y)


@inline_kernel
def _follow_output(tuner: Tuner, control: Control) -> None:
    learner, motion, guard, y = tuner.learner, tuner.motion, control.guard, tuner.y
    record, band = learner.regression.record, noise_band(control.screen, _REST_BAND)
    is_instructive = has_more_to_learn(learner.forward, learner.settle)
    is_moved = control.reference != tuner.setpoint
    if is_moved or (control.dither > 0.0 and tuner.stage == stages.HOLDING):
        way = abs(control.setpoint - y)
        is_far = way > _REACH * tuner.proven_way > 0.0
        _go(tuner, control, stages.FAR_SETPOINT if is_far else stages.EXCITED)
        tuner.setpoint, tuner.excited_for = control.reference, _EXCITED_FOR * learner.settle
        motion.may_be_noise = False
        motion.journey = max(way, motion.journey * (tuner.age > 0.0))
        tuner.next_round, tuner.age = tuner.next_round - tuner.age, 0.0
        restart_motion(motion)
    if tuner.stage == stages.HOLDING:
        records.keep_run_up(record, int(_RUN_UP * learner.settle) + learner.tuning.plant.delay // 2)
        if departure(motion, y) > 1.0:
            _go(tuner, control, stages.DISTURBED)
            if not is_stirred(learner.forward, learner.settle):
                record.mark, motion.may_be_noise = records.NEW_LOAD, True
        elif is_instructive:
            _go(tuner, control, stages.EXCITED)
        return
    if motion.may_be_noise and departure(motion, y) > CLEAR:
        motion.may_be_noise, tuner.changes, tuner.shock = False, tuner.changes + 1, True

    is_at_bound = not guard.low < control.undithered < guard.high
    is_out_of_reach = is_at_bound and tuner.reach == math.inf
    if is_at_bound and motion.swings > 1:
        tuner.excited_for = max(tuner.excited_for, learner.settle)
    if control.suspicion != SOUND and not (control.is_guarded or control.may_retry):
        _go(tuner, control, stages.IGNORED)
    elif control.suspicion == FROZEN and control.is_guarded:
        trip(control, FROZEN, y)
    elif control.suspicion != SOUND:
        tuner.retries += 1
        _go(tuner, control, stages.MISLED)
    elif is_swinging(motion, control.reference - y, is_at_bound, band):
        restart_motion(motion)
        if learner.has_former and learner.former.law.load_error > learner.tuning.law.load_error:
            rounds.roll_back(learner)
            tuner.take_over(tuner, control)
        else:
            _go(tuner, control, stages.SWINGING)
    elif tuner.stage != stages.RETUNING and not is_instructive:
        seen = watch_motion(motion, y, control.reference, is_out_of_reach, band, learner.settle)
        if seen != MOVING:
            _go(tuner, control, stages.AT_REST if seen == RESTING else stages.SWINGING)


@inline_kernel
def _plan_round(tuner: Tuner, control: Control) -> None:
    learner = tuner.learner
    learner.noise = control.screen.noise * control.screen.noise / tuner.stride
    learner.search.noise, learner.least_reach = learner.noise, tuner.probe.aim
    learner.regression.quantum = control.screen.quantum / tuner.stride
    learner.is_excited = tuner.excited_for > 0.0 or control.dither > 0.0
    learner.is_fresh = min(tuner.age, tuner.refuted_for) < _FRESH_FOR * learner.settle
    learner.may_reverse = not control.is_guarded or tuner.proven_way == 0.0
    # What a failed sensor shows must not be learned as a plant while the guard is counting.
    is_counting = control.is_guarded and control.guard.unanswered_for > 0.0
    learner.may_replace = control.may_retry or not is_counting
    # A plant that starts the wrong way must have had time to turn.
    ripeness = tuner.probe.ripe_for / learner.settle
    learner.most_caution = (ripeness > _HEARD_FOR) * _FIRST_CAUTION * max(ripeness, 1.0)
    if learner.step != rounds.IDLE:
        return
    if learner.tuning.plant.order and not (
        abs(learner.tuning.law.settle - learner.settle) < _PERIOD_TOLERANCE * learner.settle
    ):
        rounds.redesign(learner)
    elif stages.LEARNS[tuner.stage] and tuner.age >= tuner.next_round:
        waited = (
            _LATER_ROUNDS
            * min(tuner.age, tuner.refuted_for)
            * (tuner.reach == math.inf and learner.designs > 0)
        )
        tuner.next_round = tuner.age + max(_BETWEEN_ROUNDS * learner.settle, waited)
        rounds.begin_round(learner)


@inline_kernel
def _supervise(tuner: Tuner, control: Control) -> None:
    """Once for each row."""
    tuner.age, tuner.excited_for = tuner.age + 1.0, tuner.excited_for - 1.0
    tuner.refuted_for += 1.0
    if tuner.stage == stages.LISTENING:
        _listen(tuner, control)
    elif control.frozen:
        records.forget(tuner.learner.regression.record)
        tuner.learner.step, tuner.probe_level = rounds.IDLE, 0.0
        _set_reach(tuner, control, math.inf)
    else:
        if stages.IS_CLOSED[tuner.stage]:
            _follow_output(tuner, control)
        if stages.PROBES[tuner.stage]:
            _probe(tuner, control)
        _plan_round(tuner, control)


@kernel
def act_on(tuner: Tuner, control: Control, report: int) -> None:
    learner, record = tuner.learner, tuner.learner.regression.record
    if report == rounds.REFUTED and tuner.refuted_for == math.inf:
        tuner.refuted_for = 0.0
        if tuner.age > _FRESH_FOR * learner.settle / 2:
            # Something has changed in the middle of a stretch.
            record.mark, tuner.next_round = max(record.mark, records.NEW_LOAD), 0.0
    elif report != rounds.REFUTED:
        tuner.refuted_for = math.inf
    if report == rounds.CONFIRMED or (report == rounds.REPLACED and tuner.reach < math.inf):
        answered = learner.end - int(learner.tuning.law.dead_time)
        proven = _furthest_command(record, tuner.base, learner.end - int(tuner.age), answered)
        tuner.is_confirmed |= report == rounds.CONFIRMED and tuner.age > control.guard.patience / 2
        _set_reach(tuner, control, max(tuner.reach, _REACH * proven))
    elif report == rounds.REFUTED:
        # No model may ever fit, and the set point must be reached all the same.
        _set_reach(tuner, control, _CREEP * tuner.reach)
        start = tuner.probe.start
        astray = (start - tuner.y) * math.copysign(1.0, control.setpoint - start)
        if control.may_retry and astray > 2.0 * tuner.probe.aim > 0.0:
            _go(tuner, control, stages.MISLED)
    if report >= rounds.REPLACED:
        tuner.is_given &= learner.tuning.plant.rows == 0
        tuner.take_over(tuner, control)
        _arm_guard(tuner, control)
        _go(tuner, control, stages.KNOWN if tuner.stage == stages.LISTENING else stages.PROVEN)


@inline_kernel
def _advise_model(tuner: Tuner, control: Control, model: Model) -> None:
    """Rest withholds the samples that would flush out an old plant, so a change does that."""
    forgets = model.forgetting < 1.0 or model.window.horizon > 0 or len(model.drift.directions) > 0
    rested = tuner.age * tuner.stride if tuner.stage == stages.HOLDING else -1.0
    control.skip_learning = rested >= (0.0 if forgets else _QUIET_SAMPLES_LEARNED)
    control.forgetting = _KEPT_AFTER_A_CHANGE if tuner.shock and forgets else 0.0
    tuner.shock = False


@kernel
def keep_time(tuner: Tuner, control: Control) -> bool:
    """Set the length of a row and the settling time. False while the period is still needed."""
    if control.period_s == 0.0 and (control.settle_s > 0.0 or control.slew > 0.0):
        return False
    settle = settle_samples(control)
    tuner.stride = tuner.stride or math.ceil(settle / MOST_ROWS_A_SETTLING)
    rows = max(settle / tuner.stride, FEWEST_SETTLING_SAMPLES)
    tuner.learner.settle = min(rows, MOST_ROWS_A_SETTLING)
    return True


def start_known(tuner: Tuner, control: Control) -> None:
    """Design before the first sample, so that it is answered by the law."""
    _listen(tuner, control)
    while tuner.learner.step != rounds.IDLE:
        act_on(tuner, control, rounds.learn_on(tuner.learner))
    tuner.learner.regression.work_ns = 0.0


@kernel
def review_tuned(tuner: Tuner, control: Control, model: Model, command: float) -> None:
    learner, regression = tuner.learner, tuner.learner.regression
    if not tuner.is_sensed:
        tuner.sense(tuner, control)
    fading = 1.0 - 1.0 / max(learner.settle * tuner.stride, FEWEST_SETTLING_SAMPLES)
    tuner.stirred = max(abs(command - tuner.sent), tuner.stirred * fading)
    tuner.is_sensed, tuner.sent = False, command
    control.screen.allowance = 2.0 * learner.tuning.law.kick * tuner.stirred
    if control.fault != SOUND or not keep_time(tuner, control):
        return
    if control.events & RESET:
        _go(tuner, control, stages.RESET)
    if tuner.new_rows:
        tuner.new_rows = 0
        _supervise(tuner, control)

    allowed_ns = min(max(_WORK_SHARE * 1e9 * control.period_s, _LEAST_WORK_NS), _MOST_WORK_NS)
    regression.work_ns = max(regression.work_ns - allowed_ns, -allowed_ns)
    while learner.step != rounds.IDLE and regression.work_ns < 0.0:
        report = tuner.learn_on(learner)
        if report != rounds.NOTHING:
            act_on(tuner, control, report)
    control.may_retry = tuner.stage == stages.APPROACHING and (
        tuner.proven_way == tuner.retries == 0
        and (tuner.reach < math.inf or not tuner.is_confirmed)
    )
    _advise_model(tuner, control, model)
