"""What a self-tuning law does after the reply is sent: learn, redesign, probe and advise."""

import math

from rtrls.control.laws.design import T
from rtrls.control.state import Controller, settle_samples
from rtrls.control.tuning.gate import note_measurement
from rtrls.control.tuning.tuner import (
    MEASURED,
    OUTPUT,
    REFERENCE,
    SENT,
    UNDITHERED,
    Tuner,
    is_credible,
)
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.kernels.feed import GAP, RESET
from rtrls.kernels.model import Model

_PERIOD_TOLERANCE = 0.01
# Levels of `Companion.evidence`.
_SHOWS = 10.0
_CONVINCING = 100.0
_ROWS_TO_SHOW = 10.0
_SUDDEN = 6.0  # times any step before
_ROWS_AT_REST = 4.0
_FIRST_STEP = 0.05
_START_SPEED = 1.5  # times the requested decay
# A model that never forgets may average the noise for this long before its dead zone closes.
_QUIET_SAMPLES_LEARNED = 2000.0
_STRONGEST_FORGETTING = 1e-6


@inline_kernel
def _remember(tuner: Tuner, controller: Controller, command: float) -> None:
    past = tuner.past
    past[SENT, 0], past[UNDITHERED, 0] = command, controller.undithered
    if tuner.decided and math.isfinite(tuner.wanted):
        # The set point that would have asked for just what the limits let through: no wind-up.
        shortfall = (controller.undithered - tuner.wanted) / tuner.design.kept[T, 0]
        past[REFERENCE, 0] = tuner.reference + shortfall
    else:
        past[REFERENCE, 0] = past[REFERENCE, 1]
    tuner.decided = False
    for row in range(len(past)):
        for lag in range(past.shape[1] - 1, 0, -1):
            past[row, lag] = past[row, lag - 1]


@inline_kernel
def _start_over_if_woken(tuner: Tuner) -> None:
    """An output that suddenly answers the probe was in a dead band, where the rows mislead."""
    gate, companion = tuner.gate, tuner.companion
    is_sudden = gate.step > _SUDDEN * tuner.probe.largest_step
    if tuner.designs == 0 and (is_sudden or gate.changes > 0) and companion.rows > _ROWS_AT_REST:
        companion.forget(companion)
        gate.follows_last, gate.changes, gate.wary_for = False, 0, 0.0


@inline_kernel
def _soften_start(tuner: Tuner) -> None:
    """A first model from faint data gets a small step, and improves on it before the whole one."""
    if tuner.designs == 0:
        tuner.start, tuner.withheld = tuner.gate.y, 1.0
    elif tuner.withheld > 0.0:
        earned = tuner.companion.evidence / _CONVINCING
        grown = (1.0 - tuner.withheld) * (1.0 + _START_SPEED * tuner.design.decay)
        asked = max(max(earned * earned, grown), _FIRST_STEP)
        is_small = abs(tuner.setpoint - tuner.start) < tuner.gate.band
        tuner.withheld = 0.0 if is_small or asked > 1.0 else 1.0 - asked


@inline_kernel
def _needs_probe(tuner: Tuner, controller: Controller, settle: float) -> bool:
    """After a change, the loop has time to settle under the old law before it is disturbed."""
    gate = tuner.gate
    if tuner.withheld > 0.0 or tuner.unsure_for == math.inf:
        return True
    patience = 2.0 * settle if gate.changes > 0 else gate.depth
    return tuner.unsure_for > patience and abs(gate.y - controller.setpoint) > gate.band


@inline_kernel
def _plan_probe(tuner: Tuner, controller: Controller, settle: float) -> None:
    probe, companion = tuner.probe, tuner.companion
    # A slew limit holds the command still until the period is known.
    can_move = controller.slew == 0.0 or controller.period_s > 0.0
    if can_move and not controller.frozen and _needs_probe(tuner, controller, settle):
        probe.shows, probe.is_seen = companion.response > _SHOWS, companion.rows > _ROWS_TO_SHOW
        probe.in_closed_loop = tuner.designs > 0
        controller.probe = tuner.next_probe(probe, tuner.gate, controller.setpoint, settle)
    else:
        controller.probe = probe.age = 0.0
    tuner.gate.is_excited = probe.age > 0.0 or controller.dither > 0.0


@inline_kernel
def _advise_model(tuner: Tuner, controller: Controller, forgetting: float, drifts: bool) -> None:
    """The dead zone withholds the samples that would flush out an old plant, so a change does."""
    gate, forgets = tuner.gate, forgetting < 1.0 or drifts
    is_quiet = gate.telling_for < (0.0 if forgets else -_QUIET_SAMPLES_LEARNED)
    controller.skip_learning, controller.forgetting = gate.blank_for > 0 or is_quiet, 0.0
    if gate.shock > 0.0 and forgets and not controller.skip_learning:
        controller.forgetting = forgetting * max(1.0 / gate.shock, _STRONGEST_FORGETTING)
        gate.shock, tuner.informed = 0.0, False


@kernel
def review_tuned(
    tuner: Tuner, controller: Controller, model: Model, y: float, command: float
) -> None:
    gate, past, companion = tuner.gate, tuner.past, tuner.companion
    settle, is_measured = settle_samples(controller), is_credible(tuner, y)
    tuner.disbelieved = 0 if is_measured else tuner.disbelieved + 1
    forgetting = min(model.forgetting, tuner.window_forgetting)
    if controller.events & RESET:
        companion.forget(companion)
        tuner.informed, tuner.unsure_for = tuner.has_sharp_prior, math.inf
        gate.blank_for, gate.shock = 0, 0.0
        gate.open_for = gate.telling_for = settle + gate.depth
    if controller.setpoint != tuner.setpoint:
        tuner.setpoint, gate.restless_for, gate.slack = controller.setpoint, 0.0, 0.0
    if controller.events & GAP or not is_measured:
        gate.known = 0
    if is_measured:
        companion.floor = note_measurement(gate, y)
    past[MEASURED, 0] = past[OUTPUT, 0] = gate.y
    _start_over_if_woken(tuner)

    has_learned = False
    if gate.known >= gate.depth and not controller.frozen:
        has_learned = tuner.learn(gate, companion, past[MEASURED], past[SENT], settle, forgetting)
    else:
        gate.follows_last = False
    gate.known += is_measured
    _remember(tuner, controller, command)
    if is_measured:
        if has_learned or abs(settle - tuner.designed_for) > _PERIOD_TOLERANCE * settle:
            tuner.redesign(tuner, controller, model)
        # A law that drives to a limit must not outlast the search for the perfect model.
        is_railed = not controller.low < controller.undithered < controller.high and has_learned
        is_stuck = tuner.designs > 0 and tuner.unsure_for > 0.0
        companion.dropped_columns = (companion.dropped_columns + is_railed) * is_stuck
        _soften_start(tuner)
        _plan_probe(tuner, controller, settle)
    _advise_model(tuner, controller, forgetting, len(model.drift.directions) > 0)
