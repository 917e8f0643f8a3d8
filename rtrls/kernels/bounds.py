"""Least squares within a box, by an active set (Stark and Parker's BVLS) on the factor.

    minimise Σ dᵢ·(Uᵢ·θ − zᵢ)²    subject to  low ≤ θ ≤ high

A step fixes some parameters at their bounds and solves for the others, at O(n³). It goes as far
towards that solution as the box allows; if all the way, it frees the fixed parameter that would
gain most. The set starts as the last sample left it, so one step is the rule.

    low, high, point  (outputs, n)    `point` is the last bounded θ, and is always in the box
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.kernels.deficient import REPLACED, new_solver
from rtrls.kernels.factor import (
    DEPENDENT,
    NO_COLUMN,
    Factor,
    add_row,
    clear_factor,
    fold_dependent,
    new_factor,
)
from rtrls.kernels.model import Model, is_rebuilding
from rtrls.kernels.row_space import Solver

MOST_STEPS = 32
# A gain under this share of the outputs' energy is rounding.
_ROUNDING = 1e-28
# What a parameter is in the current step. One that was freed in vain is not tried again.
_FREE, _FIXED, _TRIED = range(3)


class Bounds(State):
    most_steps: int  # for each output, in one sample
    unfinished: bool
    low: Matrix
    high: Matrix
    point: Matrix
    roles: Integers
    order: Integers  # the parameter in each column of `reduced`: the free ones, then the fixed
    row: Vector
    solution: Matrix
    reduced: Factor
    solver: Solver


def new_bounds(low: Matrix, high: Matrix) -> Bounds:
    n = low.shape[1]
    reduced = new_factor(n, 1)
    return Bounds(
        most_steps=MOST_STEPS,
        low=low,
        high=high,
        point=np.clip(0.0, low, high),
        roles=np.zeros(n),
        order=np.zeros(n),
        row=np.zeros(reduced.width),
        solution=np.zeros((1, reduced.size)),
        reduced=reduced,
        solver=new_solver(n, 1),
    )


@inline_kernel
def _reduce(bounds: Bounds, factor: Factor, output: int) -> int:
    """Factor the problem anew, with the fixed parameters last. Returns how many are free."""
    n, order, reduced, row = factor.n, bounds.order, bounds.reduced, bounds.row
    free, fixed = 0, n
    reduced.offset_column = NO_COLUMN
    for column in range(n):
        if bounds.roles[column] == _FREE:
            if column == factor.offset_column:
                reduced.offset_column = free
            order[free] = column
            free += 1
        else:
            fixed -= 1
            order[fixed] = column
    clear_factor(reduced)
    for index in range(n):
        if factor.pivots[index] > 0.0:
            start = index * factor.width
            target = factor.triangle[start + factor.size + output]
            for at in range(n):
                row[at] = 1.0 if order[at] == index else factor.triangle[start + order[at]]
                if at >= free:
                    target -= row[at] * bounds.point[output, order[at]]
            row[reduced.size] = target
            add_row(reduced, row, factor.pivots[index], 1.0)
    fold_dependent(reduced)
    return free


@inline_kernel
def _best_to_free(bounds: Bounds, output: int, free: int, energy: float) -> int:
    """The fixed parameter whose move into the box would lower the cost most, or NO_COLUMN.

    The last rows hold only what the free columns cannot explain, so the slopes do not cancel.
    """
    reduced, best = bounds.reduced, NO_COLUMN
    most = _ROUNDING * (energy + reduced.scales[reduced.size])
    for at in range(free, reduced.n):
        column, pull, own = bounds.order[at], 0.0, 0.0
        for index in range(free, at + 1):
            start = index * reduced.width
            entry = 1.0 if index == at else reduced.triangle[start + at]
            pull += reduced.pivots[index] * entry * reduced.triangle[start + reduced.size]
            own += reduced.pivots[index] * entry * entry
        towards = bounds.high[output, column] if pull > 0.0 else bounds.low[output, column]
        may_move = bounds.roles[column] == _FIXED and bounds.point[output, column] != towards
        if may_move and own > DEPENDENT * reduced.scales[at] and pull / own * pull > most:
            best, most = column, pull / own * pull
    return best


@inline_kernel
def _solve_free(bounds: Bounds, free: int, attraction: Vector) -> None:
    reduced, solver = bounds.reduced, bounds.solver
    for at in range(reduced.n):
        solver.attraction[0, at] = attraction[bounds.order[at]] if at < free else 0.0
    for at in range(free, reduced.n):
        reduced.pivots[at] = reduced.scales[at] = 0.0
        reduced.triangle[at * reduced.width + reduced.size] = 0.0
        for index in range(at):
            reduced.triangle[index * reduced.width + at] = 0.0
    solver.solve_deficient(solver, reduced, bounds.solution, bounds.row, 0.0, REPLACED)


@inline_kernel
def _advance(bounds: Bounds, output: int, free: int) -> int:
    """Move towards the solution. Returns the parameter whose bound stopped that, or NO_COLUMN."""
    point, low, high = bounds.point[output], bounds.low[output], bounds.high[output]
    share, stopped, stop = 2.0, NO_COLUMN, 0.0
    for at in range(free):
        column, wanted = bounds.order[at], bounds.solution[0, at]
        allowed = min(max(wanted, low[column]), high[column])
        if allowed != wanted:
            reach = (allowed - point[column]) / (wanted - point[column])
            if reach < share:
                share, stopped, stop = reach, column, allowed
    for at in range(free):
        column, wanted = bounds.order[at], bounds.solution[0, at]
        if stopped != NO_COLUMN:
            wanted = stop if column == stopped else point[column] + share * (wanted - point[column])
        point[column] = min(max(wanted, low[column]), high[column])
    return stopped


@kernel
def _search(bounds: Bounds, factor: Factor, output: int, attraction: Vector) -> bool:
    """Move `point` to the solution, and say whether the steps sufficed."""
    point, roles = bounds.point[output], bounds.roles
    for column in range(factor.n):
        is_inside = bounds.low[output, column] < point[column] < bounds.high[output, column]
        roles[column] = _FREE if is_inside else _FIXED
    freed, freed_from = NO_COLUMN, 0.0
    for _ in range(bounds.most_steps):
        free = _reduce(bounds, factor, output)
        best = _best_to_free(bounds, output, free, factor.scales[factor.size + output])
        _solve_free(bounds, free, attraction)
        stopped = _advance(bounds, output, free)
        if freed != NO_COLUMN and point[freed] != freed_from:
            for column in range(factor.n):
                roles[column] = min(roles[column], _FIXED)
        if stopped != NO_COLUMN:
            roles[stopped] = _TRIED if stopped == freed and point[freed] == freed_from else _FIXED
            freed = NO_COLUMN
        elif best == NO_COLUMN:
            return True
        else:
            roles[best], freed, freed_from = _FREE, best, point[best]
    return False


@kernel
def confine(bounds: Bounds, model: Model, factor: Factor) -> None:
    """Replace θ, which solves `factor` without bounds, by the solution within them."""
    bounds.unfinished = False
    for output in range(len(bounds.point)):
        theta, point, is_inside = model.theta[output], bounds.point[output], True
        for column in range(factor.n):
            is_inside &= bounds.low[output, column] <= theta[column] <= bounds.high[output, column]
        if not is_inside:
            model.solver.is_amended = True
            if not _search(bounds, factor, output, model.solver.attraction[output]):
                bounds.unfinished = True
        for column in range(factor.n):
            theta[column] = point[column] = theta[column] if is_inside else point[column]
    model.provisional = bounds.unfinished or is_rebuilding(model)
