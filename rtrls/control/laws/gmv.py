"""Generalised minimum variance with integral action, after Clarke and Gawthrop.

With d the delay and P = (1 − r·q)ⁿ, the law minimises the variance of

    P·y(t+d) − P(1)·setpoint + λ·Δu(t)

through the predictor P·C = E·A·Δ + qᵈ·F. The closed loop's poles are those of the observer C and
of P·B + λ·A·Δ. The gentlest weights that make them quick enough are taken: the lowest n, and the
largest λ on a ladder.
"""

import math

from rtrls.control.laws.design import (
    CLOSED,
    FILTER_SPEED,
    LEFT,
    RIGHT,
    SERIES,
    SPARE,
    WANTED,
    A,
    B,
    Design,
    R,
    S,
    T,
)
from rtrls.control.laws.polynomials import (
    add_product,
    copy,
    divide,
    set_constant,
    slowest_decay,
    times_root,
    value_at,
)
from rtrls.jit.compile import kernel

_HIGHEST_ORDER = 3
_RUNGS = 20
_RUNG = 0.7
_TOP_RUNG = 16.0
_WORTH_A_RUNG = 1.03
_QUICK_ENOUGH = 0.9  # of the requested decay


@kernel
def _choose_weights(design: Design) -> tuple[int, float]:
    """n and λ, which is 0 if no weights give a stable loop."""
    work, radius, enough = design.work, math.exp(-design.decay), _QUICK_ENOUGH * design.decay
    left, right, wanted, closed = work[LEFT], work[RIGHT], work[WANTED], work[CLOSED]
    best, quickest = (0, 0.0), 0.0
    set_constant(wanted, 1.0)
    for order in range(_HIGHEST_ORDER + 1):
        # The ladder starts above the λ that makes the loop gain 1 near the requested speed.
        size = abs(value_at(wanted, radius) / value_at(left, radius * radius))
        weight = _TOP_RUNG * size * value_at(right, 1.0)
        for _ in range(_RUNGS):
            for power in range(len(closed)):
                closed[power] = weight * left[power]
            add_product(closed, 1.0, wanted, right)
            decay = slowest_decay(closed, _WORTH_A_RUNG * quickest, enough, work[SPARE])
            if decay > quickest:
                best, quickest = (order, weight), decay
            if quickest >= enough:
                return best
            weight *= _RUNG
        times_root(wanted, radius)
    return best


@kernel
def make_gmv(design: Design) -> bool:
    trial, work = design.trial, design.work
    left, right, wanted, closed = work[LEFT], work[RIGHT], work[WANTED], work[CLOSED]
    delay = 0
    while trial[B, delay] == 0.0 and delay < len(left) - 1:
        delay += 1
    copy(trial[B][delay:], right)
    copy(trial[A], left)
    times_root(left, 1.0)
    order, weight = _choose_weights(design)

    set_constant(wanted, 1.0)
    set_constant(trial[T], 1.0)
    for _ in range(order):
        times_root(wanted, math.exp(-design.decay))
    for _ in range(order + design.filters):
        times_root(trial[T], math.exp(-FILTER_SPEED * design.decay))
    set_constant(closed, 0.0)
    add_product(closed, 1.0, wanted, trial[T])
    copy(closed, work[SERIES])
    divide(work[SERIES], left, delay)
    add_product(closed, -1.0, work[SERIES], left)
    copy(closed[delay:], trial[S])
    set_constant(trial[R], 0.0)
    add_product(trial[R], 1.0, work[SERIES], right)
    lead, gain = right[0] + weight, value_at(wanted, 1.0)
    for power in range(len(left)):
        trial[R, power] = (trial[R, power] + weight * trial[T, power]) / lead
        trial[S, power] /= lead
        trial[T, power] *= gain / lead
    return weight != 0.0
