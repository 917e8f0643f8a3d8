"""Pole placement with integral action: A·Δ·R + B·S = P.

P has a double pole at exp(−decay), and T cancels the rest of it, so that is what a change of set
point shows. The rest is chosen to ask as little of the model as possible:

- a pole of the plant that is fast enough stays where it is;
- a slow pole near 1 joins the requested ones, and brings a quicker one that filters the noise;
- a slow resonance is damped at its own frequency, and a very unstable pole is mirrored;
- a slow zero gets a pole on it, or on its mirror image if it is outside the unit circle;
- a slow pole and a zero that nearly coincide are both left out, as no command can move that pole.
"""

import math
from typing import Any

from rtrls.control.laws.design import (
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
    degree,
    divide,
    find_roots,
    magnitude,
    scaled,
    set_constant,
    times_root,
    times_roots,
    value_at,
)
from rtrls.jit.compile import kernel
from rtrls.kernels.factor import add_row, clear_factor
from rtrls.kernels.solve import back_substitute

# Distances in the z-plane, as multiples of that from the requested pole to 1.
_COINCIDENT = 0.25
_AT_ONE = 0.45
_NEAR_ONE = 1.5


@kernel
def sort_roots(design: Design, radius: float) -> int:
    """Decide what becomes of each root, and return how many poles join the requested ones."""
    poles, zeros, reach, joined = design.poles, design.zeros, 1.0 - radius, 0
    for index in range(len(poles)):
        pole, size = poles[index], magnitude(poles[index])
        for other in range(len(zeros)):
            from_one = max(magnitude(1.0 - pole), magnitude(1.0 - zeros[other]))
            coincide = magnitude(pole - zeros[other]) < _COINCIDENT * reach
            if size > radius and (coincide or from_one < _AT_ONE * reach):
                pole, size, zeros[other] = 0.0j, 0.0, 0.0j
        target = 0.0j
        if size * radius > 1.0:
            target = scaled(pole, 1.0 / (size * size))
        elif size > radius and magnitude(1.0 - pole) < _NEAR_ONE * reach:
            joined += 1
        elif size > radius:
            target = scaled(pole, radius / size)
        poles[index] = pole if size > radius else 0.0j
        design.left_alone[index] = pole - poles[index]
        design.targets[index] = target
    for index in range(len(zeros)):
        size = max(magnitude(zeros[index]), 1.0)
        inside = scaled(zeros[index], 1.0 / (size * size))
        design.slow_zeros[index] = inside if magnitude(1.0 - inside) < reach else 0.0j
    return joined


@kernel
def solve_equation(design: Design) -> None:
    """LEFT·R + RIGHT·S = WANTED. S is what makes the series (WANTED − RIGHT·S)/LEFT end, as R."""
    left, right, wanted = design.work[LEFT], design.work[RIGHT], design.work[WANTED]
    response, series = design.work[SERIES], design.work[SPARE]
    equations, equation = design.equations, design.equation
    count = degree(left)
    terms = max(degree(right), degree(wanted) - count + 1)
    copy(right, response)
    divide(response, left, terms + count)
    copy(wanted, series)
    divide(series, left, terms + count)
    design.clear(equations)
    for row in range(equations.n):
        for column in range(equations.n):
            power = terms + row - column
            is_used = row < count and column < count and power >= 0
            equation[column] = response[power] if is_used else 1.0 * (count <= row == column)
        equation[equations.size] = series[terms + row] if row < count else 0.0
        design.add_row(equations, equation, 1.0, 1.0)
    design.solve(equations, design.unknowns)
    copy(design.unknowns[0], design.trial[S])
    copy(wanted, design.trial[R])
    add_product(design.trial[R], -1.0, design.trial[S], right)
    divide(design.trial[R], left, terms)


@kernel
def place(design: Design, decay: float) -> bool:
    """Design for poles at exp(−decay). False if rounding has spoilt the result."""
    left, right, wanted = design.work[LEFT], design.work[RIGHT], design.work[WANTED]
    trial, product, radius = design.trial, design.product, math.exp(-decay)
    design.find_roots(trial[A], design.poles)
    delay = design.find_roots(trial[B], design.zeros)
    joined = design.sort_roots(design, radius)

    set_constant(left, 1.0)
    times_root(left, 1.0)
    design.times_roots(left, design.poles, product)
    set_constant(right, 0.0)
    right[delay] = trial[B, delay]
    design.times_roots(right, design.zeros, product)

    set_constant(wanted, 1.0)
    design.times_roots(wanted, design.targets, product)
    for _ in range(joined - 1):
        times_root(wanted, radius)
    for _ in range(max(joined - 1, 0) + design.filters):
        times_root(wanted, math.exp(-FILTER_SPEED * decay))
    copy(wanted, trial[T])
    times_root(wanted, radius)
    times_root(wanted, radius)
    design.times_roots(wanted, design.slow_zeros, product)

    design.solve_equation(design)
    balance = value_at(right, 1.0) * value_at(trial[S], 1.0) / value_at(wanted, 1.0)
    design.times_roots(trial[S], design.left_alone, product)
    design.times_roots(trial[T], design.left_alone, product)
    gain = value_at(trial[S], 1.0) / value_at(trial[T], 1.0)
    for power in range(len(left)):
        trial[T, power] *= gain
    return abs(balance - 1.0) < 0.1


def placement_stages() -> dict[str, Any]:
    """The fields of `Design` that `place` needs."""
    return {
        "place": place,
        "sort_roots": sort_roots,
        "solve_equation": solve_equation,
        "find_roots": find_roots,
        "times_roots": times_roots,
        "clear": clear_factor,
        "add_row": add_row,
        "solve": back_substitute,
    }


@kernel
def make_poles(design: Design) -> bool:
    return design.place(design, design.decay)
