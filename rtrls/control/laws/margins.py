"""How a law would do on a plant, and on every plant that the data cannot tell from it.

With the law R·u = −S·y the loop's polynomial is P = A·R + z⁻ᵈ·B·S. An error in the model changes
it by the share (ΔA·R + z⁻ᵈ·ΔB·S)/P, and by Rouché's theorem the loop stays stable while that share
is under 1 at every frequency. Its spread comes from the covariance of the fit.
"""

import math

import numpy as np

from rtrls.control.plant.model import Plant
from rtrls.control.plant.polynomials import (
    MOST_ORDER,
    Complexes,
    over,
    squared,
    times,
    value_at,
)
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

POINTS = 160
_LOWEST = 1 / 24  # of the loop's speed
_DEVIATIONS = 2.5


class Grid(State):
    """A plant at `POINTS` frequencies, evenly spaced in their logarithm."""

    peak: float  # of the sensitivity, on the model
    worst_peak: float  # on the worst of the plants like it; infinite if that one is unstable
    noise_gain: float  # from the sensor to the command, as a root mean square
    load_error: float
    widths: Vector  # the share of all frequencies that each point stands for
    deltas: Complexes
    delays: Complexes  # z⁻ᵈ
    a: Complexes
    b: Complexes  # with the delay
    a_doubt: Vector  # E|ΔA/A|²
    b_doubt: Vector  # E|ΔB|²
    joint_doubt: Complexes  # E[ΔA/A·conj(z⁻ᵈ·ΔB)]
    closed: Complexes  # S/P, which a law fills in before it is judged
    slopes: Complexes


def new_grid() -> Grid:
    reals = dict.fromkeys(("widths", "a_doubt", "b_doubt"), np.zeros(POINTS))
    names = ("deltas", "delays", "a", "b", "joint_doubt", "closed")
    slopes = np.zeros(2 * MOST_ORDER + 1, complex)
    return Grid(**reals, **dict.fromkeys(names, np.zeros(POINTS, complex)), slopes=slopes)


@kernel
def spread_out(grid: Grid, plant: Plant, speed: float) -> None:
    order, slopes, below = plant.order, grid.slopes, 0.0
    for point in range(POINTS):
        angle = math.pi * math.exp(math.log(_LOWEST * speed / math.pi) * (1 - point / (POINTS - 1)))
        delta = complex(1.0 - math.cos(angle), math.sin(angle))
        delay = complex(math.cos(angle * plant.delay), -math.sin(angle * plant.delay))
        a = value_at(plant.a, order, delta)
        grid.deltas[point], grid.delays[point], grid.a[point] = delta, delay, a
        grid.b[point] = times(delay, value_at(plant.b, order, delta))
        grid.widths[point], below = (angle - below) / math.pi, angle
        for index in range(2 * order + 1):
            first = over(1.0 - delta, a) if index == 0 else delay
            slopes[index] = times(slopes[index - 1], delta) if 0 != index != order else first
        a_doubt, b_doubt, joint_doubt = 0.0, 0.0, 0.0j
        for row in range(2 * order + 1):
            of_a = of_b = 0.0j
            for column in range(2 * order + 1):
                share, slope = plant.covariance[row, column], slopes[column]
                term = complex(share * slope.real, -share * slope.imag)
                of_a, of_b = (of_a + term, of_b) if column < order else (of_a, of_b + term)
            if row < order:
                a_doubt += times(slopes[row], of_a).real
                joint_doubt += times(slopes[row], of_b)
            else:
                b_doubt += times(slopes[row], of_b).real
        grid.a_doubt[point], grid.b_doubt[point] = a_doubt, b_doubt
        grid.joint_doubt[point] = joint_doubt


@kernel
def judge(grid: Grid) -> None:
    """The loop must be known to be stable on the model itself."""
    peak = worst = noise = load = 0.0
    for point in range(POINTS):
        closed, width = grid.closed[point], grid.widths[point]
        sensitivity = 1.0 - times(grid.b[point], closed)
        size, a_size = squared(sensitivity), squared(grid.a[point])
        joint = times(grid.joint_doubt[point], closed.conjugate())
        of_a, of_b = grid.a_doubt[point], grid.b_doubt[point] * squared(closed)
        doubt = of_a * size + of_b + 2.0 * times(joint, sensitivity).real
        # An error that A and B share leaves the plant as it is. The error of B/A does not count it.
        complement = 1.0 - sensitivity
        doubt = min(doubt, of_a * squared(complement) + of_b - 2.0 * times(joint, complement).real)
        spare = 1.0 - _DEVIATIONS * math.sqrt(abs(doubt))
        peak = max(peak, size)
        worst = max(worst, size / (spare * spare)) if spare > 0.0 else math.inf
        noise += width * a_size * squared(closed)
        load += width * size * squared(grid.b[point]) / (a_size * squared(grid.deltas[point]))
    grid.peak, grid.worst_peak = math.sqrt(peak), math.sqrt(worst)
    grid.noise_gain, grid.load_error = math.sqrt(noise), math.sqrt(load)
