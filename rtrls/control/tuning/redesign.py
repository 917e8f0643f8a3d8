"""From the estimate to the law in force. A design that cannot be trusted leaves the last one."""

import math

from rtrls.control.laws.design import FILTER_SPEED, MOST_FILTERS, A, B, R, S, T
from rtrls.control.laws.polynomials import value_at
from rtrls.control.state import Controller, settle_samples
from rtrls.control.tuning.companion import column_cost, excess_misfit, view_at
from rtrls.control.tuning.gate import ALARM
from rtrls.control.tuning.tuner import OUTPUT, REFERENCE, UNDITHERED, Tuner
from rtrls.jit.compile import kernel
from rtrls.kernels.model import Model

# A double pole at exp(−6/N) comes within 2% in N samples.
SETTLING_NEPERS = 6.0
FEWEST_SETTLING_SAMPLES = 6.0
_CHATTER = 0.01  # noise in the command, as a share of the span of the limits
_SURE = 22.0  # of `Companion.evidence`
_KNOWS_OFFSET = 50.0
_ROWS_BEYOND_TERMS = 5
_ANOTHER_LAW = 3.0  # times the gain from the set point


@kernel
def _take_plant(tuner: Tuner, controller: Controller, model: Model) -> bool:
    """Put the best estimate in the trial design, or the old one; True if it is the user's."""
    companion, own, trial = tuner.companion, tuner.own_theta, tuner.design.trial
    terms = len(tuner.columns)
    for index in range(terms):
        own[tuner.columns[index]] = model.theta[0, index]
    is_sure = companion.evidence > _SURE and companion.rows >= terms + _ROWS_BEYOND_TERMS
    follows = tuner.informed
    if is_sure:
        excess = excess_misfit(companion, own)
        allowed = column_cost(companion, companion.columns) - column_cost(companion, terms)
        tuner.informed = tuner.informed and excess < max(allowed, 0.0) + ALARM
        follows = tuner.informed or excess < allowed
    tuner.unsure_for = 0.0 if is_sure or follows else tuner.unsure_for + 1.0

    is_new = (is_sure or follows) and not (controller.frozen and tuner.designs > 0)
    trial[A, 0] = 1.0
    for column in range(1, companion.most_columns):
        lag = companion.lags[column]
        row, fitted = A if lag > 0 else B, own[column] if follows else companion.theta[column]
        trial[row, abs(lag)] = fitted if is_new else tuner.design.kept[row, abs(lag)]
    return follows if is_new else tuner.follows_model


@kernel
def _start_from_rest(tuner: Tuner, controller: Controller) -> None:
    """Give a new law the memory of having held the output where it is, so that it has no bump."""
    past, gate, companion, command = tuner.past, tuner.gate, tuner.companion, controller.undithered
    if gate.wary_for < 0.0 and companion.evidence > _KNOWS_OFFSET:
        holding = (companion.a_sum * gate.y - companion.theta[0]) / companion.b_sum
        if controller.low <= holding <= controller.high:
            command = holding
    for lag in range(past.shape[1]):
        past[OUTPUT, lag] = past[REFERENCE, lag] = gate.y
        past[UNDITHERED, lag] = command


@kernel
def redesign(tuner: Tuner, controller: Controller, model: Model) -> None:
    design, settle = tuner.design, settle_samples(controller)
    trial, kept = design.trial, design.kept
    after_delay = max(settle - (tuner.delay - 1), 0.25 * settle)
    design.decay = SETTLING_NEPERS / max(after_delay, FEWEST_SETTLING_SAMPLES)
    tuner.companion.near = q = math.exp(-design.decay)
    follows = _take_plant(tuner, controller, model)
    if tuner.unsure_for > 0.0 and (tuner.designs == 0 or settle == tuner.designed_for):
        return
    tuner.designed_for = settle
    is_sound = design.make(design)

    r = value_at(trial[R], q) * (1.0 - q)
    closed = value_at(trial[A], q) * r + value_at(trial[B], q) * value_at(trial[S], q)
    if not (is_sound and math.isfinite(closed / trial[T, 0])):
        tuner.refused += 1
        return
    tuner.designs += 1
    tuner.follows_model = follows
    change = kept[T, 0] / trial[T, 0]
    momentum = value_at(kept[R], 1.0) / value_at(trial[R], 1.0)
    if not (1.0 / _ANOTHER_LAW < change < _ANOTHER_LAW and abs(momentum) < _ANOTHER_LAW):
        _start_from_rest(tuner, controller)
    for row in range(len(kept)):
        for power in range(kept.shape[1]):
            kept[row, power] = trial[row, power]

    chatter = abs(trial[S, 0]) * math.sqrt(tuner.companion.variance) / tuner.probe.span
    if chatter > _CHATTER and design.may_filter and not tuner.informed:
        design.filters = min(design.filters + 1, MOST_FILTERS)
    elif chatter < 0.25 * _CHATTER * (1.0 - math.exp(-FILTER_SPEED * design.decay)):
        design.filters = max(design.filters - 1, 0)

    # About the norm of C·R·Δ/P, the way from the noise to the output, from its value at one point.
    view = view_at(tuner.companion, tuner.companion.chosen)
    noise = 1.0 + q * (view.c1 + q * view.c2)
    tuner.gate.wander = max(1.0, 3.0 * abs(noise * r / closed) * math.sqrt(1.0 - q * q))
