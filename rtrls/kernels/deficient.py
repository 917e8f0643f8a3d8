"""Reading θ out of a factor below full rank.

Among all least-squares solutions, θ is the one nearest the attraction point (Slabospitsky, eq. 3):

    θ = X⁺y + (I − X⁺X)·θ*  =  θ* + QᵀQ·(any solution − θ*),    Q the basis of `row_space`

    theta, attraction  (outputs, size)
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, load, select, splat, store, total
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.basis import add_projection
from rtrls.kernels.factor import (
    Factor,
    copy_factor,
    copy_lanes,
    fold_dependent,
    is_independent,
    new_factor,
)
from rtrls.kernels.row_space import (
    IDLE,
    ON_AXES,
    UNSPANNED,
    Solver,
    advance_draft,
    extend,
    fetch_row,
    follow_row,
    has_folded,
    settle,
    take_folded,
    take_new_leads,
)
from rtrls.kernels.solve import NO_BASIS, add_multiple, dot, substitute, targets_of

# What has happened to the factor since θ was last read out of it.
UNCHANGED = 0
ONE_ROW = 1  # It has taken the newest row.
SLID = 2  # That, and earlier rows that `follow_row` has seen; and some may have left.
LOST_FULL_RANK = 3
REPLACED = 4  # Anything.
# θ may miss the rows by 1e-12 of the terms that it sums, which is under the tolerance of the rank.
_MISFIT = 1e-12**2


def new_solver(n: int, outputs: int) -> Solver:
    folded = new_factor(n, outputs)
    folded.discard = 1.0
    return Solver(
        spanned=ON_AXES,
        solve_deficient=solve_deficient,
        attraction=np.zeros((outputs, folded.size)),
        leads=np.zeros(folded.size),
        row=np.zeros(folded.width),
        spare=np.zeros(folded.size),
        shares=np.zeros(folded.size),
        basis=np.zeros((n, folded.size)),
        folded=folded,
        draft_basis=np.zeros((n, folded.size)),
        draft=folded,
    )


@kernel
def _fit_row(solver: Solver, row: Vector, length: float, theta: Matrix) -> None:
    """Fit the row that has just extended the basis, by the shortest move (Slabospitsky, eq. 4)."""
    for output in range(len(theta) if length > 0.0 else 0):
        error = row[theta.shape[1] + output] - dot(theta[output], row)
        add_multiple(theta[output], error / length, solver.basis[solver.spanned - 1])


@kernel
def _complete(factor: Factor, output: int, point: Vector) -> None:
    """Make `point` a least-squares solution, by moving only the columns that have a pivot."""
    for first in range(0, len(point), WIDTH):
        sides = targets_of(
            factor.triangle, first * factor.width + len(point) + output, factor.width
        )
        store(point, first, select(load(factor.pivots, first) > 0.0, sides, load(point, first)))
    substitute(factor, point)


@inline_kernel
def _solve_on_axes(solver: Solver, factor: Factor, theta: Matrix) -> None:
    for column in range(factor.n):
        solver.leads[column] = factor.pivots[column] > 0.0
    for output in range(len(theta)):
        point = theta[output]
        for at in range(0, len(point), WIDTH):
            store(point, at, splat(0.0))
        _complete(factor, output, point)
        for column in range(factor.n):
            if factor.pivots[column] == 0.0:
                point[column] = solver.attraction[output, column]
    solver.spanned = ON_AXES


@inline_kernel
def _leave_axes(solver: Solver, factor: Factor, newest: Vector, is_one_row: bool) -> float:
    """Start from the axes of the columns seen, before the newest row if that is known.

    Returns what `follow_row` does.
    """
    leads, basis, risen = solver.leads, solver.basis, 0
    for column in range(factor.n if is_one_row else 0):
        risen += factor.pivots[column] > 0.0 and leads[column] == 0.0
    solver.spanned, solver.stage, solver.has_changed = 0, IDLE, True
    for column in range(factor.n):
        if risen != 1:
            leads[column] = factor.scales[column] != 0.0 or factor.pivots[column] != 0.0
        if leads[column] > 0.0:
            for at in range(0, factor.size, WIDTH):
                store(basis[solver.spanned], at, splat(0.0))
            basis[solver.spanned, column] = 1.0
            solver.spanned += 1
    copy_factor(factor, solver.folded)
    return extend(solver, newest) if take_new_leads(solver) else 0.0


@inline_kernel
def _solve_afresh(solver: Solver, factor: Factor, theta: Matrix) -> None:
    """At O(n³)."""
    folded = solver.folded
    copy_factor(factor, folded)
    fold_dependent(folded)
    for output in range(len(theta)):
        copy_lanes(solver.attraction[output], theta[output])
    solver.spanned, solver.stage = 0, IDLE
    for column in range(factor.n):
        solver.leads[column] = folded.pivots[column] > 0.0
        if folded.pivots[column] > 0.0:
            fetch_row(solver, column)
            _fit_row(solver, solver.row, extend(solver, solver.row), theta)


@inline_kernel
def _fits(folded: Factor, output: int, point: Vector) -> bool:
    triangle, misfit, terms = folded.triangle, 0.0, 0.0
    for column in range(folded.n):
        terms += folded.scales[column] * point[column] * point[column]
        if folded.pivots[column] > 0.0:
            start, sums = column * folded.width, splat(0.0)
            for at in range(column & -WIDTH, len(point), WIDTH):
                sums += load(triangle, start + at) * load(point, at)
            miss = triangle[start + len(point) + output] - point[column] - total(sums)
            misfit += folded.pivots[column] * miss * miss
    return misfit <= _MISFIT * terms


@inline_kernel
def _project(solver: Solver, theta: Matrix) -> None:
    folded, away = solver.folded, solver.spare
    for output in range(len(theta)):
        point, attraction = theta[output], solver.attraction[output]
        # The solution next to the last θ, since one far from it would cancel in the projection.
        _complete(folded, output, point)
        for at in range(0, len(point), WIDTH):
            store(away, at, load(point, at) - load(attraction, at))
            store(point, at, load(attraction, at))
        add_projection(solver.basis, solver.spanned, solver.shares, away, 1.0, point)
        # Columns in very different units can blur the basis. The fit comes before the nearness.
        if not _fits(folded, output, point):
            _complete(folded, output, point)


@kernel
def solve_deficient(
    solver: Solver, factor: Factor, theta: Matrix, newest: Vector, weight: float, change: int
) -> int:
    """Solve below full rank, or leave θ as it is while a rebuild may wait. Returns the rank."""
    independent = unseen = 0
    for column in range(factor.n):
        independent += is_independent(factor, column)
        unseen += factor.pivots[column] == 0.0 and factor.scales[column] == 0.0
    is_amended, solver.is_amended, solver.has_changed = solver.is_amended, False, False
    if independent + unseen == factor.n:
        _solve_on_axes(solver, factor, theta)
        return independent

    length = 0.0
    if change == REPLACED:
        solver.spanned = NO_BASIS
    elif change == LOST_FULL_RANK or solver.spanned == ON_AXES:
        length = _leave_axes(solver, factor, newest, change == ONE_ROW)
    elif change != UNCHANGED:
        length = follow_row(solver, factor, newest, weight)
    if change == SLID and solver.spanned != NO_BASIS:
        take_folded(solver, factor)
    is_settled = has_folded(solver) and settle(solver)
    is_rebuilding = solver.spanned <= UNSPANNED
    if is_settled and length > 0.0 and change == ONE_ROW and not is_amended:
        _fit_row(solver, newest, length, theta)
        return solver.spanned

    has_time = solver.may_wait if is_rebuilding else solver.spanned >= 0 and not solver.has_changed
    if has_time and change != UNCHANGED:
        advance_draft(solver, factor)
    if solver.spanned >= 0:
        _project(solver, theta)
    elif solver.spanned == NO_BASIS or not solver.may_wait:
        _solve_afresh(solver, factor, theta)
    return solver.spanned if solver.spanned >= 0 else independent
