"""What a self-tuning law does after the reply is sent: watch, probe, and share out the learning.

Its times are in *paces*. A pace is the settling time, unless the plant has shown itself too slow
for that.
"""

import math

from rtrls.control.guard import SOUND, UNANSWERED
from rtrls.control.laws.design import FEWEST_SETTLING_SAMPLES
from rtrls.control.plant.record import forget
from rtrls.control.screen import FIRST_READINGS
from rtrls.control.state import Control, settle_samples, trip
from rtrls.control.tuning import learner as rounds
from rtrls.control.tuning import stages
from rtrls.control.tuning.entering import go
from rtrls.control.tuning.events import EXCITED_FOR, FRESH_FOR, act_on, watch_loop
from rtrls.control.tuning.probe import hear, is_withheld
from rtrls.control.tuning.reach import BEYOND_PROOF, set_reach
from rtrls.control.tuning.tuner import MOST_ROWS_A_SETTLING, Tuner
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.kernels.feed import RESET
from rtrls.kernels.model import Model

_BETWEEN_ROUNDS, _RIPE_AFTER, _UNANSWERED_FOR, _SLOWEST_PAIR = 0.1, 0.4, 2.0, 0.6
_UNANSWERED_ON_ONE_SIDE = 1.25  # settling times
_LATER_ROUNDS = 0.1  # of the age: old news needs no hurry
_DEAD_TIMES_A_PACE = 3.0
_HURRIED = 0.4  # a dead time, in paces, at which the probe slows down
_STILL = 0.15  # paces. A frozen sensor's rows would pass for a plant with a long dead time.
_FIRST_CAUTION = 2.0
_MISJUDGED = 1.4  # The noise may be this much more than the first readings showed.
_PERIOD_TOLERANCE = 0.1
# The work of a round takes this share of each period, within these bounds.
_WORK_SHARE, _LEAST_WORK_NS, _MOST_WORK_NS = 0.2, 10_000.0, 200_000.0
# A slow loop can spare more, and its plant may run far in the ticks that a round would take.
_SLOW_WORK_SHARE, _MOST_SLOW_WORK_NS = 0.01, 2_000_000.0
# A model that never forgets may average the noise for this long before it stops learning.
_QUIET_SAMPLES_LEARNED = 2000.0
_KEPT_AFTER_A_CHANGE = 1e-3


@inline_kernel
def _listen(tuner: Tuner, control: Control) -> None:
    learner, plant = tuner.learner, tuner.learner.tuning.plant
    if learner.step != rounds.IDLE:
        return
    if plant.order and tuner.stride == tuner.known_stride and learner.tuning.law.settle == 0.0:
        rounds.redesign(learner)
    elif control.screen.count == FIRST_READINGS:
        go(tuner, control, stages.LISTENED)


@inline_kernel
def _probe(tuner: Tuner, control: Control) -> None:
    probe, learner, screen = tuner.probe, tuner.learner, control.screen
    tuner.excited_for, probe.wave_gain, probe.dead_band = EXCITED_FOR * learner.pace, 0.0, 0.0
    probe.room = min(tuner.base - control.low, control.high - tuner.base)
    learner.is_heard &= tuner.still_for < learner.pace / 2
    if learner.is_heard or learner.tuning.plant.order:
        heard = learner.design.result.plant if learner.is_heard else learner.tuning.plant
        hear(probe, heard, learner.pace)
    probe.is_hurried = learner.is_heard and learner.heard_dead_time > _HURRIED * learner.pace
    tuner.probe_level = tuner.next_probe(probe, tuner.y, control.setpoint, screen, learner.pace)
    amplitude, shift = probe.wave + probe.burst, 0.0
    if tuner.stage == stages.PROBING:
        # At a limit there is room on one side only.
        shift = min(max(tuner.base, control.low + amplitude), control.high - amplitude) - tuner.base
        if screen.lowest == screen.highest:
            control.guard.dead_band = BEYOND_PROOF * amplitude
    tuner.probe_level += shift
    if shift and is_withheld(probe, tuner.y, control.setpoint, learner.pace):
        tuner.probe_level = 0.0

    # A signal on one side heats or fills the plant, and must not go on for longer than was said.
    patience = _UNANSWERED_FOR * learner.pace
    if shift and control.settle_s:
        patience = _UNANSWERED_ON_ONE_SIDE * learner.settle
    if control.guard_s > 0.0 and control.period_s > 0.0 and not learner.is_heard:
        patience = control.guard_s / (control.period_s * tuner.stride)
    if control.is_guarded and probe.unanswered_for > patience:
        trip(control, UNANSWERED, tuner.y)


@inline_kernel
def _brief_learner(tuner: Tuner, control: Control) -> None:
    learner, screen, probe = tuner.learner, control.screen, tuner.probe
    # A quick plant's answer to the probe looks like noise to the screen.
    noise = (
        min(screen.noise, _MISJUDGED * probe.noise) if stages.PROBES[tuner.stage] else screen.noise
    )
    learner.search.noise = learner.noise = noise * noise / tuner.stride
    learner.regression.quantum = screen.quantum / tuner.stride
    learner.regression.slowest = _SLOWEST_PAIR * learner.pace
    learner.search.has_moved = probe.swing > probe.aim or stages.IS_CLOSED[tuner.stage]
    learner.search.waking, learner.least_reach = probe.waking, probe.aim
    learner.is_excited = tuner.excited_for > 0.0 or control.dither > 0.0
    learner.is_fresh = min(tuner.age, tuner.refuted_for) < FRESH_FOR * learner.pace
    # Once the loop has made a real journey, its sign is beyond doubt, and the other is a fault.
    learner.may_reverse = not control.is_guarded or tuner.proven_way <= probe.aim
    # What a failed sensor shows must not be learned as a plant while the guard is counting.
    is_counting = control.is_guarded and control.guard.unanswered_for > 0.0
    learner.may_reverse &= not is_counting or tuner.reach < math.inf
    learner.may_replace = (control.may_retry or not is_counting) and not probe.is_still
    # A plant that starts the wrong way must have had time to turn.
    ripeness = probe.ripe_for / learner.pace
    learner.most_caution = (ripeness > _RIPE_AFTER) * _FIRST_CAUTION * max(ripeness, 1.0)


@inline_kernel
def _plan_round(tuner: Tuner) -> None:
    learner, law = tuner.learner, tuner.learner.tuning.law
    is_outdated = abs(law.settle - learner.settle) > _PERIOD_TOLERANCE * learner.settle
    is_waiting = tuner.probe.is_still and not stages.IS_CLOSED[tuner.stage]
    if learner.tuning.plant.order and is_outdated:
        rounds.redesign(learner)
    elif stages.LEARNS[tuner.stage] and tuner.age >= tuner.next_round and not is_waiting:
        is_urgent = min(tuner.reach, tuner.leash) < math.inf or not stages.IS_CLOSED[tuner.stage]
        waited = 0.0 if is_urgent else _LATER_ROUNDS * min(tuner.age, tuner.refuted_for)
        tuner.next_round = tuner.age + max(_BETWEEN_ROUNDS * learner.pace, waited)
        rounds.begin_round(learner)


@inline_kernel
def _supervise(tuner: Tuner, control: Control) -> None:
    """Once for each row."""
    tuner.age, tuner.refuted_for = tuner.age + 1.0, tuner.refuted_for + 1.0
    tuner.stage_age, tuner.excited_for = tuner.stage_age + 1.0, tuner.excited_for - 1.0
    tuner.probe.is_still = tuner.still_for > max(
        _STILL * tuner.learner.pace, FEWEST_SETTLING_SAMPLES
    )
    if tuner.stage == stages.LISTENING:
        _listen(tuner, control)
    elif control.frozen:
        forget(tuner.learner.regression.record)
        tuner.learner.step, tuner.probe_level, tuner.leash = rounds.IDLE, 0.0, math.inf
        set_reach(tuner, control, math.inf)
    else:
        if stages.IS_CLOSED[tuner.stage]:
            watch_loop(tuner, control)
        if stages.PROBES[tuner.stage]:
            _probe(tuner, control)
        _brief_learner(tuner, control)
        if tuner.learner.step == rounds.IDLE:
            _plan_round(tuner)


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
    """Set the length of a row, the settling time and the pace. False while the period is needed."""
    if control.period_s == 0.0 and (control.settle_s > 0.0 or control.slew > 0.0):
        return False
    learner, samples = tuner.learner, settle_samples(control)
    tuner.stride = tuner.stride or math.ceil(samples / MOST_ROWS_A_SETTLING)
    learner.settle = min(max(samples / tuner.stride, FEWEST_SETTLING_SAMPLES), MOST_ROWS_A_SETTLING)
    if stages.IS_CLOSED[tuner.stage]:
        pace = _DEAD_TIMES_A_PACE * learner.tuning.law.dead_time
    else:
        pace = _DEAD_TIMES_A_PACE * tuner.least_delay / tuner.stride
        pace = tuner.probe.slowing * max(pace, learner.settle)
    learner.pace = min(max(pace, learner.settle), MOST_ROWS_A_SETTLING)
    return True


def start_known(tuner: Tuner, control: Control) -> None:
    """Design before the first sample, so that it is answered by the law."""
    learner = tuner.learner
    learner.regression.work_ns = -math.inf
    rounds.redesign(learner)
    work_on(tuner, control)
    learner.regression.work_ns = 0.0


@inline_kernel
def _work_allowed_ns(period_ns: float) -> float:
    usual = min(max(_WORK_SHARE * period_ns, _LEAST_WORK_NS), _MOST_WORK_NS)
    return max(usual, min(_SLOW_WORK_SHARE * period_ns, _MOST_SLOW_WORK_NS))


@kernel
def work_on(tuner: Tuner, control: Control) -> None:
    learner = tuner.learner
    while learner.step != rounds.IDLE and learner.regression.work_ns < 0.0:
        report = tuner.learn_on(learner)
        if report != rounds.NOTHING:
            act_on(tuner, control, report)


@kernel
def review_tuned(tuner: Tuner, control: Control, model: Model, command: float) -> None:
    learner, regression = tuner.learner, tuner.learner.regression
    if not tuner.is_sensed:
        tuner.sense(tuner, control)
    fading = 1.0 - 1.0 / max(learner.pace * tuner.stride, FEWEST_SETTLING_SAMPLES)
    tuner.stirred = max(abs(command - tuner.sent), tuner.stirred * fading)
    tuner.is_sensed, tuner.sent = False, command
    control.screen.allowance = 2.0 * learner.tuning.law.kick * tuner.stirred
    if control.fault != SOUND or not keep_time(tuner, control):
        return
    if control.events & RESET:
        go(tuner, control, stages.RESET)
    if tuner.has_new_row:
        tuner.has_new_row = False
        _supervise(tuner, control)

    allowed_ns = _work_allowed_ns(1e9 * control.period_s)
    regression.work_ns = max(regression.work_ns - allowed_ns, -allowed_ns)
    work_on(tuner, control)
    is_first_try = tuner.stage == stages.APPROACHING and tuner.proven_way == tuner.retries == 0
    is_in_doubt = min(tuner.reach, tuner.leash) < math.inf or not tuner.is_confirmed
    control.may_retry = is_first_try and is_in_doubt and not control.frozen
    _advise_model(tuner, control, model)
