"""Designing `poles` and `gmv`: pole placement with integral action.

    A·δ·R + z⁻ᵈ·B·S = slow·fast

Both factors lie on symmetric root loci, as the poles of linear-quadratic laws do. So a pole that is
quick enough stays, a resonance is damped, an unstable pole is mirrored, and no zero is cancelled.

    |slow|² ∝ |δ·A|² + λ·|B|²    least squares of the error and of the command's changes
    |fast|² ∝ |A|² + μ·|B|²      `poles`: an observer of loads at the input
    |fast|² ∝ |A|² + μ           `gmv`: one of loads in the equation, as in Clarke's model

Each weight makes its two terms equal at one frequency, which is that factor's speed. The further
apart the two speeds are, the wider the margins, and the more noise reaches the command.
"""

import math
from typing import Any

from rtrls.control.laws.design import FASTEST, Design
from rtrls.control.laws.margins import POINTS
from rtrls.control.plant.polynomials import (
    TERMS,
    applied_to,
    over,
    power_at,
    push,
    spectral_factor,
    times,
    value_at,
)
from rtrls.jit.compile import kernel
from rtrls.jit.types import Matrix, Vector

RATIOS = (8.0, 3.5, 1.5)  # of the two speeds: the shapes
_FIELDS = {"shapes": len(RATIOS), "is_quickest_best": True, "candidate_ns": 15_000.0}
# The copy of the plant follows this much quicker than asked, and a plain lag makes up the rest.
_FOLLOWING_SPEED = 2.5
_AIM = 0.8  # of the settling time
_LAGS_TO_SETTLE = 3.9  # time constants, to 2%
_SPREAD = 1.5  # The copy alone settles in about this many times its mean lag.
# A slow zero or a resonance needs more lag than that.
_MOST_OVERSHOOT, _SLOWING, _MOST_SLOWINGS = 0.008, 1.15, 14
_LEAST_LAG = 0.9  # over the copy's speed: less would let its overshoot through


@kernel
def _place(design: Design, integrators: int, b: Vector, speed: float, factor: Vector) -> None:
    a, x = design.result.plant.a, min(speed, FASTEST) * min(speed, FASTEST)
    weight = power_at(a, x) * (x if integrators else 1.0) / power_at(b, x)
    spectral_factor(design.factoring, a, integrators, b, weight, factor)


@kernel
def _solve(equations: Matrix, count: int) -> None:
    """Gauss and Jordan's elimination. Column `count` is the right side, and then the solution."""
    for column in range(count):
        pivot = column
        for row in range(column, count):
            pivot = row if abs(equations[row, column]) > abs(equations[pivot, column]) else pivot
        scale = 1.0 / equations[pivot, column]
        for at in range(column, count + 1):
            equations[pivot, at], equations[column, at] = (
                equations[column, at],
                equations[pivot, at] * scale,
            )
        for row in range(count):
            share = equations[row, column] * (row != column)
            for at in range(column, count + 1):
                equations[row, at] -= share * equations[column, at]


@kernel
def _regulate(design: Design, speed: float) -> float:
    """slow = δ·A·H + z⁻ᵈ·G takes the delay out. Then δ·A·W + B·S = G·fast is small."""
    plant, law, rest, equations = design.result.plant, design.trial, design.work, design.equations
    order, count = plant.order, 2 * plant.order + 1
    for power in range(TERMS):
        rest[power] = law.slow[power]
    for lag in range(plant.delay):
        law.h[lag] = quotient = 0.0
        for power in range(order + 2):
            law.h[lag] += rest[power]
        for power in range(order + 1):
            quotient += rest[power] - (law.h[lag] * plant.a[power - 1] if power else 0.0)
            rest[power] = quotient
        rest[order + 1] = 0.0

    scale = 1.0  # In powers of δ/speed the equations are of one size.
    for row in range(count):
        equations[row, count] = 0.0
        for power in range(order + 1):
            is_near = 0 <= row - power <= order
            equations[row, power] = scale * plant.b[row - power] if is_near else 0.0
            equations[row, count] += scale * rest[power] * law.fast[row - power] if is_near else 0.0
            if power > 0:
                equations[row, order + power] = scale * plant.a[row - power] if is_near else 0.0
        scale *= speed
    _solve(equations, count)
    for power in range(order + 1):
        law.s[power] = equations[power, count]
        law.w[power] = equations[order + 1 + power, count] if power < order else 0.0

    for point in range(POINTS):
        delta = design.grid.deltas[point]
        closed = times(value_at(law.slow, order + 1, delta), value_at(law.fast, order, delta))
        design.grid.closed[point] = over(value_at(law.s, order, delta), closed)
    return 0.0


@kernel
def make_poles(design: Design, speed: float, shape: int) -> float:
    b = design.result.plant.b
    _place(design, 1, b, speed, design.trial.slow)
    _place(design, 0, b, RATIOS[shape] * speed, design.trial.fast)
    return _regulate(design, speed)


@kernel
def make_gmv(design: Design, speed: float, shape: int) -> float:
    _place(design, 1, design.result.plant.b, speed, design.trial.slow)
    _place(design, 0, design.factoring.one, RATIOS[shape] * speed, design.trial.fast)
    return _regulate(design, speed)


@kernel
def _overshoot(design: Design) -> float:
    plant, law, state = design.result.plant, design.result.law, design.work
    for power in range(TERMS):
        state[power] = 0.0
    shaped = highest = 0.0
    for _ in range(int(2.0 * law.settle)):
        shaped = 1.0 + law.shaping * (shaped - 1.0)
        push(state, law.following, plant.order, shaped * law.following[0] / plant.b[0])
        highest = max(highest, applied_to(plant.b, state, plant.order))
    return highest - 1.0


@kernel
def shape_setpoint(design: Design) -> None:
    plant, law = design.result.plant, design.result.law
    speed = min(_FOLLOWING_SPEED * design.speed, FASTEST)
    _place(design, 0, plant.b, speed, law.following)
    law.lead = plant.delay + law.following[1] / law.following[0] - plant.b[1] / plant.b[0]
    lag = (_AIM * law.settle - _SPREAD * max(law.lead, plant.delay)) / _LAGS_TO_SETTLE
    # A ramp is gentle enough as it is, and any more lag would round off its end.
    lag = max(0.0 if design.follows_ramps else lag, _LEAST_LAG / speed)
    for _ in range(_MOST_SLOWINGS):
        law.shaping, lag = math.exp(-1.0 / lag), _SLOWING * lag
        if design.follows_ramps or _overshoot(design) < _MOST_OVERSHOOT:
            break
    law.lead += law.shaping / (1.0 - law.shaping)


def poles() -> dict[str, Any]:
    return _FIELDS | {"make": make_poles, "finish": shape_setpoint}


def gmv() -> dict[str, Any]:
    return _FIELDS | {"make": make_gmv, "finish": shape_setpoint}
