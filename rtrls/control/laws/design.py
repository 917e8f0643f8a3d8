"""Where a plant A·y = B·u becomes a law R·Δu = T·setpoint − S·y, with Δ = 1 − q."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.control.laws.polynomials import Complexes
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import Factor, new_factor

# Rows of `Design.trial` and `Design.kept`. B includes the delay, and R starts with 1.
# GAINS holds kp, ki and kd, with time in samples, if the law is a PID.
A, B, R, S, T, GAINS = range(6)
# Rows of `Design.work`.
LEFT, RIGHT, WANTED, SERIES, CLOSED, SPARE = range(6)

FILTER_SPEED = 4.0  # times the requested decay
MOST_FILTERS = 2


class Design(State):
    decay: float  # of the requested poles, in nepers a sample
    filters: int  # more quick poles, which keep the sensor's noise out of the command
    may_filter: bool
    derivative: bool
    make: Callable[[Any], bool]  # fills R, S and T of `trial` from its A and B
    place: Callable[[Any, float], bool]
    # Steps of `place`. Through a pointer, each is compiled only once.
    sort_roots: Callable[[Any, float], int]
    solve_equation: Callable[[Any], None]
    find_roots: Callable[[Vector, Complexes], int]
    times_roots: Callable[[Vector, Complexes, Complexes], None]
    clear: Callable[[Factor], None]
    add_row: Callable[[Factor, Vector, float, float], float]
    solve: Callable[[Factor, Matrix], None]
    kept: Matrix  # the law in force
    trial: Matrix
    work: Matrix
    poles: Complexes  # of the plant; then those that the law moves
    zeros: Complexes
    left_alone: Complexes
    targets: Complexes
    slow_zeros: Complexes
    product: Complexes
    equation: Vector
    unknowns: Matrix
    equations: Factor


def new_design(order: int, input_terms: int, delay: int, **fields: Any) -> Design:
    """Room for a plant with up to `order` poles and `input_terms` coefficients in B."""
    length = 2 * (order + input_terms) + delay + MOST_FILTERS + 2
    equations = new_factor(order + 1, 1)
    roots = np.zeros(max(order, input_terms), complex)
    return Design(
        kept=np.zeros((GAINS + 1, length)),
        trial=np.zeros((GAINS + 1, length)),
        work=np.zeros((SPARE + 1, length)),
        poles=roots,
        zeros=roots,
        left_alone=roots,
        targets=roots,
        slow_zeros=roots,
        product=np.zeros(length, complex),
        equation=np.zeros(equations.width),
        unknowns=np.zeros((1, equations.size)),
        equations=equations,
        **fields,
    )
