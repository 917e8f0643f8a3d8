"""Generalised minimum variance with integral action, after Clarke and Gawthrop.

With d the delay and P = (1 − r·q)²/(1 − r)², the law minimises the variance of

    P·y(t+d) − setpoint + λ·Δu(t)

through the predictor P·C = E·A·Δ + qᵈ·F. The closed loop's poles are those of the observer C and
of P·B + λ·A·Δ, so λ is the smallest on a ladder that makes them about as quick as they can be.
"""

import math

from rtrls.control.design import CLOSED, LEFT, RIGHT, SERIES, SPARE, WANTED, A, B, Design, R, S, T
from rtrls.control.polynomials import (
    add_product,
    copy,
    degree,
    divide,
    set_constant,
    slowest_decay,
    times_root,
    value_at,
)
from rtrls.kernels.compile import kernel

_RUNGS = 16
_RUNG = 2.0
_OBSERVER_SPEED = 2.0
_QUICK_ENOUGH = 0.8  # of the requested decay
_WORTH_A_RUNG = 1.05


@kernel
def make_gmv(design: Design) -> bool:
    trial, work, radius = design.trial, design.work, math.exp(-design.decay)
    left, right, wanted, closed = work[LEFT], work[RIGHT], work[WANTED], work[CLOSED]
    delay = 0
    while trial[B, delay] == 0.0 and delay < len(left) - 1:
        delay += 1
    copy(trial[B][delay:], right)
    copy(trial[A], left)
    times_root(left, 1.0)
    set_constant(wanted, 1.0)
    times_root(wanted, radius)
    times_root(wanted, radius)

    size = 0.0
    for power in range(len(right)):
        size += abs(right[power])
    rung = math.copysign(0.25 * size, value_at(right, 1.0))
    weight = quickest = 0.0
    for _ in range(_RUNGS):
        set_constant(closed, 0.0)
        add_product(closed, 1.0, wanted, right)
        for power in range(len(closed)):
            closed[power] += rung * left[power]
        decay = slowest_decay(closed, _QUICK_ENOUGH * design.decay, work[SPARE])
        if decay > _WORTH_A_RUNG * quickest:
            weight, quickest = rung, decay
        rung *= _RUNG

    set_constant(trial[T], 1.0)
    for _ in range(degree(trial[A])):
        times_root(trial[T], math.exp(-_OBSERVER_SPEED * design.decay))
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
    return quickest > 0.0
