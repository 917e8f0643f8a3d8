"""When a self-tuning law learns, probes and redesigns. All of it runs after the reply is sent.

A loop that holds its set point shows only noise, and learning from that is what makes adaptive
controllers drift and burst. So learning runs while the output moves, and for a while after.
"""

import math

from rtrls.control.companion import (
    COLUMN_COST,
    choose,
    doubt,
    filter_row,
    forget_all,
    learn_row,
    misfit,
    surprise,
    view_at,
)
from rtrls.control.design import A, B, R, S, T
from rtrls.control.excitation import next_level
from rtrls.control.polynomials import set_constant, value_at
from rtrls.control.state import Controller, settle_samples
from rtrls.control.tuner import MEASURED, REFERENCE, SENT, SHARE, Tuner
from rtrls.kernels.compile import kernel
from rtrls.kernels.feed import GAP, RESET
from rtrls.kernels.model import Model

# A double pole at exp(−6/N) comes within 2% in N samples.
SETTLING_NEPERS = 6.0
FEWEST_SETTLING_SAMPLES = 6.0
_ALARM = 30.0  # squared deviations
_MOVED = 10.0  # deviations
_ROUNDING = 2e-6
_GAIN_DOUBT = 0.5
_QUIET_SAMPLES_LEARNED = 2000.0


@kernel
def learn(tuner: Tuner, controller: Controller, model: Model, y: float) -> bool:
    """Show the companion this sample, and say whether its estimate changed."""
    companion, watch, past = tuner.companion, tuner.watch, tuner.past
    settle = settle_samples(controller) + tuner.depth
    watch.open_for -= 1.0
    watch.wary_for -= 1.0
    if watch.blank_for > 0:
        watch.blank_for -= 1
        return False
    for column in range(1, len(companion.lags)):
        lag = companion.lags[column]
        companion.row[column] = -past[MEASURED, lag] if lag > 0 else past[SENT, -lag]
    companion.row[0], companion.row[len(companion.theta)] = 1.0, y
    filter_row(companion, watch.follows_last)
    watch.follows_last = True

    spare = companion.freedom + companion.columns - len(companion.lags)
    z = surprise(companion) if companion.columns > 0 and spare > 5.0 else 0.0
    z = z if math.isfinite(z) else 0.0
    watch.bias += 0.1 * (z - watch.bias)
    shock = max(z * z, 19.0 * watch.bias * watch.bias)
    moved = abs(y - watch.anchor) > _MOVED * watch.wander * math.sqrt(companion.variance)
    if moved:
        watch.anchor = y
    if moved or controller.probe != 0.0 or controller.dither > 0.0 or tuner.designs == 0:
        if watch.open_for < 0.0:
            doubt(companion, 0.0, 1.0)
        watch.open_for = max(watch.open_for, settle)
    if shock > _ALARM * (1.0 + 20.0 / max(spare, 1.0)):
        # Most changes are of the load or the gain. Only a second surprise casts doubt on the rest.
        is_first = watch.wary_for < 0.0
        doubt(companion, _GAIN_DOUBT, 1.0 if is_first else max(1.0 / math.sqrt(shock), 1e-3))
        watch.blank_for = len(companion.lags) // 2 if is_first else 0
        watch.wary_for, watch.open_for = settle, 2.0 * settle
        watch.follows_last, watch.bias = False, 0.0
        watch.pending_forgetting = max(1.0 / shock, 1e-6)
        watch.changes += is_first
        if tuner.designs > 0:
            companion.least_columns = max(companion.columns, companion.least_columns)
        companion.variance /= 1.0 if is_first else max(1.0 / math.sqrt(shock), 1e-3)
        return False
    if watch.open_for < 0.0:
        return False
    forgetting = min(model.forgetting, tuner.memory_forgetting)
    learn_row(companion, max(forgetting, 1.0 - 0.25 / settle))
    choose(companion)
    return True


@kernel
def _is_sure(tuner: Tuner) -> bool:
    """Whether the gain stands clear of zero, by a likelihood ratio that allows for few rows."""
    companion = tuner.companion
    if companion.columns == 0 or companion.freedom + companion.columns < len(tuner.columns) + 5:
        return False
    return companion.freedom * math.log(1.0 + companion.confidence / companion.freedom) > 22.0


@kernel
def redesign(tuner: Tuner, controller: Controller, model: Model) -> None:
    companion, design, own = tuner.companion, tuner.design, tuner.own_theta
    trial, kept, settle = design.trial, design.kept, settle_samples(controller)
    is_sure = _is_sure(tuner)
    tuner.watch.unsure_for = 0 if is_sure or tuner.informed else tuner.watch.unsure_for + 1
    is_due = tuner.designs > 0 and abs(settle / tuner.designed_for - 1.0) > 0.01
    if not (is_sure or tuner.informed or is_due):
        return
    for index in range(len(tuner.columns)):
        own[tuner.columns[index]] = model.theta[0, index]
    follows = tuner.informed
    if is_sure:
        excess = misfit(companion, own) - misfit(companion, companion.theta)
        allowed = COLUMN_COST * (companion.columns - len(tuner.columns))
        tuner.informed = tuner.informed and excess < max(allowed, 0.0) + _ALARM
        follows = tuner.informed or excess < allowed

    set_constant(trial[A], 1.0)
    set_constant(trial[B], 0.0)
    for column in range(1, len(companion.lags)):
        lag = companion.lags[column]
        row = A if lag > 0 else B
        fitted = own[column] if follows else companion.theta[column]
        is_new = (is_sure or follows) and not (controller.frozen and tuner.designs > 0)
        trial[row, abs(lag)] = fitted if is_new else kept[row, abs(lag)]
    design.decay = SETTLING_NEPERS / max(
        settle - (tuner.delay - 1), FEWEST_SETTLING_SAMPLES, 0.25 * settle
    )
    tuner.designed_for = settle
    is_good = design.make(design)
    if not (
        is_good and math.isfinite(value_at(trial[R], 1.0) + value_at(trial[S], 1.0) / trial[T, 0])
    ):
        tuner.refused += 1
        return
    for row in range(len(kept)):
        for power in range(kept.shape[1]):
            kept[row, power] = trial[row, power]
    tuner.designs += 1
    tuner.follows_model = follows

    q, view = math.exp(-design.decay), view_at(companion, companion.chosen)
    r = value_at(kept[R], q) * (1.0 - q)
    closed = value_at(kept[A], q) * r + value_at(kept[B], q) * value_at(kept[S], q)
    noise = 1.0 + q * (view.c1 + q * view.c2)
    tuner.watch.wander = max(1.0, 3.0 * abs(noise * r / closed) * math.sqrt(1.0 - q * q))


@kernel
def plan_probe(tuner: Tuner, controller: Controller, y: float) -> None:
    """Grow the signal from next to nothing until the output answers, since the gain is unknown."""
    probe, settle, span = tuner.probe, settle_samples(controller), controller.high - controller.low
    if probe.amplitude == 0.0:
        probe.amplitude, probe.age, probe.start, probe.idle_step = 2e-6 * span, 0, y, 0.0
    probe.age += 1
    step = abs(y - tuner.past[MEASURED, 2])
    if probe.age <= 3:
        probe.idle_step = max(probe.idle_step, step)
    idle = max(probe.idle_step, tuner.watch.resolution * tuner.watch.repeats)
    far = abs(y - probe.start) > 0.1 * abs(controller.setpoint - probe.start)
    doubling = 1.0 * tuner.delay
    if probe.amplitude > 0.05 * span or (far and step > 10.0 * idle):
        doubling += 0.5 * settle
    probe.amplitude = min(probe.amplitude * math.exp(0.69 / doubling), 0.5 * span)
    amplitude = probe.given if probe.given > 0.0 else probe.amplitude
    controller.probe = amplitude * next_level(
        probe.signal, min(1.0 + probe.age / 10.0, 0.25 * settle)
    )


@kernel
def review_tuned(
    tuner: Tuner, controller: Controller, model: Model, y: float, command: float
) -> None:
    watch, past, companion = tuner.watch, tuner.past, tuner.companion
    if controller.events & RESET:
        forget_all(companion)
        watch.unsure_for, watch.blank_for, watch.open_for = 2**40, 0, settle_samples(controller)
    is_measured = abs(y) < 1e100
    if controller.events & GAP or not is_measured:
        watch.known = 0
    if not is_measured:
        y = past[MEASURED, 1]
    if watch.level == 0.0 and is_measured:
        for lag in range(past.shape[1]):
            past[MEASURED, lag] = past[REFERENCE, lag] = y
            past[SHARE, lag] = controller.share
    elif is_measured:
        step = abs(y - past[MEASURED, 1])
        watch.repeats |= step == 0.0
        if step > 0.0 and (step < watch.resolution or watch.resolution == 0.0):
            watch.resolution = step
    if is_measured:
        watch.level = max(abs(y), 0.99 * watch.level, 1e-100)
    companion.floor = max(
        (_ROUNDING * watch.level) ** 2, watch.repeats * watch.resolution**2 / 12.0
    )

    learned = False
    if watch.known >= tuner.depth and not controller.frozen:
        learned = tuner.learn(tuner, controller, model, y)
    else:
        watch.follows_last = False
    watch.known += is_measured

    # The set point that would have asked for just what the limits let through: no wind-up.
    reference = y if tuner.designs == 0 else past[REFERENCE, 1]
    if tuner.decided and math.isfinite(tuner.wanted):
        reference = tuner.reference + (controller.share - tuner.wanted) / tuner.design.kept[T, 0]
    tuner.decided = False
    if tuner.designs == 0:
        controller.share = controller.command
    past[MEASURED, 0], past[SENT, 0] = y, command
    past[SHARE, 0], past[REFERENCE, 0] = controller.share, reference
    for row in range(len(past)):
        for lag in range(past.shape[1] - 1, 0, -1):
            past[row, lag] = past[row, lag - 1]

    settle = settle_samples(controller)
    if watch.level > 0.0 and (learned or abs(settle - tuner.designed_for) > 0.01 * settle):
        tuner.redesign(tuner, controller, model)

    is_off = abs(y - controller.setpoint) > _MOVED * watch.wander * math.sqrt(companion.variance)
    is_lost = watch.unsure_for >= 2**40 or (watch.unsure_for > 2.0 * settle and is_off)
    if (tuner.designs == 0 or is_lost) and is_measured and not controller.frozen:
        tuner.plan_probe(tuner, controller, y)
    else:
        controller.probe = tuner.probe.amplitude = 0.0

    forgets = min(model.forgetting, tuner.memory_forgetting) < 1.0 or len(model.drift) > 0
    is_quiet = watch.open_for < (0.0 if forgets else -_QUIET_SAMPLES_LEARNED)
    controller.skip_learning = watch.blank_for > 0 or is_quiet
    controller.forgetting = 0.0
    if not controller.skip_learning:
        controller.forgetting = min(watch.pending_forgetting, model.forgetting) * forgets
        watch.pending_forgetting = 0.0
