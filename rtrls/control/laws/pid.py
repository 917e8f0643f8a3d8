"""Designing `pid` and `pi`, which `fixed.py` then runs. With time in samples:

    δ·u = ki·(setpoint − y) − kp·δ·y − kd·δ²·y/(1 + lag·δ)

A candidate's loop gain is 1 at its speed. Its cost is the summed squared distance between its step
response and that of a double pole which settles as asked.
"""

import math
from typing import Any

from rtrls.control.laws.design import Design
from rtrls.control.laws.margins import POINTS
from rtrls.control.plant.model import gain_at
from rtrls.control.plant.polynomials import Complex, over, squared, times
from rtrls.control.settings import DERIVATIVE_LAG
from rtrls.jit.compile import kernel

# The integral and derivative times, times the speed. A PI takes only the first ones.
SHAPES = (
    *((integral, 0.0) for integral in (0.0, 0.4, 1.0, 2.0, 4.0, 8.0)),
    *((integral, derivative) for integral in (1.0, 2.0, 4.0) for derivative in (0.4, 1.2)),
)


@kernel
def _over_ki(integral: float, derivative: float, delta: Complex) -> Complex:
    """δ·u/(−ki·y), for these times."""
    smoothed = over(
        times(delta, derivative + 0j), 1.0 + times(delta, DERIVATIVE_LAG * derivative + 0j)
    )
    return 1.0 + times(times(delta, integral + 0j), 1.0 + smoothed)


@kernel
def make_pid(design: Design, speed: float, shape: int) -> float:
    plant, law, grid = design.result.plant, design.trial, design.grid
    integral, derivative = SHAPES[shape][0] / speed, SHAPES[shape][1] / speed
    delta = complex(1.0 - math.cos(speed), math.sin(speed))
    size = math.sqrt(squared(over(delta, _over_ki(integral, derivative, delta))))
    law.ki = math.copysign(size / gain_at(plant, speed), plant.b[0])
    law.kp, law.kd = law.ki * integral, law.ki * integral * derivative

    # The loop is stable if its polynomial, which starts positive, does not wind round 0.
    lag, cost = 1.0 / (math.exp(design.speed) - 1.0), 0.0
    windings, before = 0, complex(law.ki * plant.b[0], 0.0)
    for point in range(POINTS):
        delta = grid.deltas[point]
        s = times(_over_ki(integral, derivative, delta), complex(law.ki, 0.0))
        closed = times(grid.a[point], delta) + times(grid.b[point], s)
        if (closed.imag < 0.0) != (before.imag < 0.0):
            turn = times(closed, before.conjugate()).imag
            windings += (turn > 0.0) if closed.imag < 0.0 else -(turn < 0.0)
        before, grid.closed[point] = closed, over(s, closed)
        pole = 1.0 + times(delta, complex(lag, 0.0))
        response = over(times(grid.b[point], complex(law.ki, 0.0)), closed)
        miss = response - over(grid.delays[point], times(pole, pole))
        cost += grid.widths[point] * squared(miss) / squared(delta)
    return cost if windings == 0 and before.real > 0.0 else math.nan


@kernel
def find_lead(design: Design) -> None:
    plant, law = design.result.plant, design.result.law
    law.lead = (plant.a[0] / plant.b[0] + law.kp) / law.ki


def pid() -> dict[str, Any]:
    return {"make": make_pid, "finish": find_lead, "shapes": len(SHAPES), "candidate_ns": 5000.0}


def pi() -> dict[str, Any]:
    return pid() | {"shapes": sum(derivative == 0.0 for _, derivative in SHAPES)}
