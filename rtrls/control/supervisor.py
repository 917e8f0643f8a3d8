"""What a self-tuning law does after the reply is sent: learn, redesign, probe and advise."""

import math

from rtrls.control.companion import forget_all
from rtrls.control.design import T
from rtrls.control.state import Controller, settle_samples
from rtrls.control.tuner import MEASURED, OUTPUT, REFERENCE, SENT, SHARE, Tuner
from rtrls.control.watch import note_measurement
from rtrls.kernels.compile import inline_kernel, kernel
from rtrls.kernels.feed import GAP, RESET
from rtrls.kernels.model import Model

_LARGEST_MEASUREMENT = 1e100
_PERIOD_TOLERANCE = 0.01
# Levels of `Companion.evidence`.
_SHOWS = 10.0
_CONVINCING = 100.0
_ROWS_TO_SHOW = 10.0
_FIRST_STEP = 0.05
_START_SPEED = 1.5  # times the requested decay
# A model that never forgets may average the noise for this long before its dead zone closes.
_QUIET_SAMPLES_LEARNED = 2000.0
_STRONGEST_FORGETTING = 1e-6


@inline_kernel
def _remember(tuner: Tuner, controller: Controller, command: float) -> None:
    past = tuner.past
    past[SENT, 0], past[SHARE, 0] = command, controller.share
    if tuner.decided and math.isfinite(tuner.wanted):
        # The set point that would have asked for just what the limits let through: no wind-up.
        shortfall = (controller.share - tuner.wanted) / tuner.design.kept[T, 0]
        past[REFERENCE, 0] = tuner.reference + shortfall
    else:
        past[REFERENCE, 0] = past[REFERENCE, 1]
    tuner.decided = False
    for row in range(len(past)):
        for lag in range(past.shape[1] - 1, 0, -1):
            past[row, lag] = past[row, lag - 1]


@inline_kernel
def _soften_start(tuner: Tuner) -> None:
    """A first model from faint data gets a small step, and improves on it before the whole one."""
    if tuner.designs == 0:
        tuner.start, tuner.withheld = tuner.watch.y, 1.0
    elif tuner.withheld > 0.0:
        earned = tuner.companion.evidence / _CONVINCING
        grown = (1.0 - tuner.withheld) * (1.0 + _START_SPEED * tuner.design.decay)
        tuner.withheld = max(1.0 - max(max(earned * earned, grown), _FIRST_STEP), 0.0)


@inline_kernel
def _needs_probe(tuner: Tuner, controller: Controller, settle: float) -> bool:
    """After a change, the loop has time to settle under the old law before it is disturbed."""
    watch = tuner.watch
    if tuner.withheld > 0.0 or tuner.unsure_for == math.inf:
        return True
    patience = 2.0 * settle if watch.changes > 0 else watch.depth
    return tuner.unsure_for > patience and abs(watch.y - controller.setpoint) > watch.band


@kernel
def review_tuned(
    tuner: Tuner, controller: Controller, model: Model, y: float, command: float
) -> None:
    watch, past, companion = tuner.watch, tuner.past, tuner.companion
    settle, is_measured = settle_samples(controller), abs(y) < _LARGEST_MEASUREMENT
    forgetting = min(model.forgetting, tuner.window_forgetting)
    if controller.events & RESET:
        forget_all(companion)
        tuner.unsure_for, watch.blank_for, watch.open_for = math.inf, 0, settle
    if controller.events & GAP or not is_measured:
        watch.known = 0
    if is_measured:
        companion.floor = note_measurement(watch, y)
    past[MEASURED, 0] = past[OUTPUT, 0] = watch.y

    is_adapting, has_learned = is_measured and not controller.frozen, False
    if is_adapting and watch.known >= watch.depth:
        has_learned = tuner.learn(watch, companion, past[MEASURED], past[SENT], settle, forgetting)
    else:
        watch.follows_last = False
    watch.known += is_measured
    _remember(tuner, controller, command)
    is_due = abs(settle - tuner.designed_for) > _PERIOD_TOLERANCE * settle
    if has_learned or (is_due and is_measured):
        tuner.redesign(tuner, controller, model)

    _soften_start(tuner)
    if is_adapting and _needs_probe(tuner, controller, settle):
        tuner.probe.shows, tuner.probe.is_seen = (
            companion.response > _SHOWS,
            companion.rows > _ROWS_TO_SHOW,
        )
        tuner.probe.in_closed_loop = tuner.designs > 0
        controller.probe = tuner.next_probe(tuner.probe, watch, controller.setpoint, settle)
    elif is_measured:
        controller.probe = tuner.probe.age = 0.0
    watch.is_excited = tuner.probe.age > 0.0 or controller.dither > 0.0

    # The dead zone withholds the samples that would flush out an old plant, so a change does that.
    forgets = forgetting < 1.0 or len(model.drift) > 0
    is_quiet = watch.open_for < (0.0 if forgets else -_QUIET_SAMPLES_LEARNED)
    controller.skip_learning, controller.forgetting = watch.blank_for > 0 or is_quiet, 0.0
    if watch.shock > 0.0 and not controller.skip_learning:
        controller.forgetting = forgets * forgetting * max(1.0 / watch.shock, _STRONGEST_FORGETTING)
        watch.shock = 0.0
