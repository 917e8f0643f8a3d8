"""Reading θ out of a factor below full rank.

Among all least-squares solutions, θ is the one nearest the attraction point (Slabospitsky, eq. 3):

    θ = X⁺y + (I − X⁺X)·θ*  =  θ* + QᵀQ·(any solution − θ*),    Q the basis of `row_space`

    theta, attraction  (outputs, size)
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import EIGHT, WIDTH, lanes, load, select, splat, store, total
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.basis import add_projection
from rtrls.kernels.factor import (
    DEPENDENT,
    NO_COLUMN,
    Factor,
    copy_factor,
    copy_lanes,
    count_columns,
    fold_dependent,
    new_factor,
)
from rtrls.kernels.row_space import (
    IDLE,
    ON_AXES,
    SPANNING,
    UNFOLDED,
    UNSPANNED,
    Solver,
    advance_draft,
    extend,
    fetch_row,
    follow_row,
    has_folded,
    settle,
    start_rebuild,
    take_folded,
    take_new_lead,
)
from rtrls.kernels.solve import NO_BASIS, add_multiple, dot, substitute, targets_of

# What has happened to the factor since θ was last read out of it.
UNCHANGED = 0
ONE_ROW = 1  # It has taken the newest row.
SLID = 2  # That, and earlier rows that `follow_row` has seen; and some may have left.
LOST_FULL_RANK = 3  # Either of those, from full rank.
REPLACED = 4  # Anything.
# The shares of θ's terms, and of the outputs, that a misfit may owe to discards and to rounding.
_DISCARDED = 100.0 * DEPENDENT
_ROUNDING = 1e-16
# Rounding cannot make this share of a row look new.
_SURELY_NEW = 1e-6**2
# A basis whose rank² is under this many times n takes a few samples' time to make, and never waits.
_QUICK_TO_SPAN = 6


def new_solver(n: int, outputs: int) -> Solver:
    folded, length = new_factor(n, outputs), n + -n % EIGHT
    folded.discard = 1.0
    return Solver(
        spanned=ON_AXES,
        solve_deficient=solve_deficient,
        attraction=np.zeros((outputs, folded.size)),
        leads=folded.pivots[: folded.size],
        row=np.zeros(folded.width),
        away=np.zeros(length),
        spare=np.zeros(length),
        shares=np.zeros(length),
        basis=np.zeros((n, length)),
        folded=folded,
        draft_basis=np.zeros((n, length)),
        draft=folded,
    )


@kernel
def _fit_row(solver: Solver, length: float, theta: Matrix) -> None:
    """Fit the row that has just extended the basis, by the shortest move (Slabospitsky, eq. 4)."""
    for output in range(len(theta) if length > 0.0 else 0):
        error = solver.row[theta.shape[1] + output] - dot(theta[output], solver.row)
        add_multiple(theta[output], error / length, solver.basis[solver.spanned - 1])


@kernel
def _complete(factor: Factor, output: int, point: Vector) -> None:
    """Make `point` a least-squares solution, by moving only the columns that have a pivot."""
    for first in range(0, len(point), WIDTH):
        start = first * factor.width + len(point) + output
        sides = targets_of(factor.triangle, start, factor.width)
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


@kernel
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
            for at in range(0, basis.shape[1], WIDTH):
                store(basis[solver.spanned], at, splat(0.0))
            basis[solver.spanned, column] = 1.0
            solver.spanned += 1
    copy_factor(factor, solver.folded)
    copy_lanes(newest, solver.row)
    solver.took_sample = True
    return 0.0 if take_new_lead(solver) == NO_COLUMN else extend(solver)


@kernel
def _span_afresh(solver: Solver, theta: Matrix) -> None:
    """Make the basis and θ from `folded` alone, at O(n·rank²)."""
    folded = solver.folded
    for output in range(len(theta)):
        copy_lanes(solver.attraction[output], theta[output])
    solver.spanned, solver.stage = 0, IDLE if solver.stage == SPANNING else solver.stage
    for column in range(folded.n):
        solver.leads[column] = folded.pivots[column] > 0.0
        if folded.pivots[column] > 0.0:
            fetch_row(solver, column)
            _fit_row(solver, extend(solver), theta)


@inline_kernel
def _fits(solver: Solver, output: int, point: Vector) -> bool:
    """Whether θ misses `folded` by no more than its discards explain, or than one row's noise."""
    folded, attraction = solver.folded, solver.attraction[output]
    triangle, width = folded.triangle, folded.width
    misfit, terms, pull, explained = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for first in range(0, len(point), WIDTH):
        start, values = first * width, load(point, first)
        sum0, sum1, sum2, sum3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for at in range(first, len(point), WIDTH):
            known = load(point, at)
            sum0 += load(triangle, start + at) * known
            sum1 += load(triangle, start + width + at) * known
            sum2 += load(triangle, start + 2 * width + at) * known
            sum3 += load(triangle, start + 3 * width + at) * known
        targets = targets_of(triangle, start + len(point) + output, width)
        miss = targets - values - lanes(total(sum0), total(sum1), total(sum2), total(sum3))
        pivots, scales = load(folded.pivots, first), load(folded.scales, first)
        misfit, explained = misfit + pivots * miss * miss, explained + pivots * targets * targets
        terms += scales * values * values
        pull += scales * load(attraction, first) * load(attraction, first)
    # Rows that are held can outlast the outputs' own energy.
    energy = max(folded.scales[len(point) + output], total(explained))
    noise = (energy - total(explained)) / max(folded.count - solver.spanned, 1.0)
    # The first limit alone would let a θ that has grown wild excuse itself.
    by_discards = _DISCARDED * total(terms + pull)
    return total(misfit) <= min(by_discards, noise + _ROUNDING * (energy + total(pull)))


@kernel
def _all_fit(solver: Solver, theta: Matrix) -> bool:
    fits = True
    for output in range(len(theta)):
        fits &= _fits(solver, output, theta[output])
    return fits


@kernel
def _project(solver: Solver, theta: Matrix) -> None:
    folded, away, nearest = solver.folded, solver.away, solver.spare
    for output in range(len(theta)):
        point, attraction = theta[output], solver.attraction[output]
        # The solution next to the last θ, since one far from it would cancel in the projection.
        _complete(folded, output, point)
        for at in range(0, len(point), WIDTH):
            store(away, at, load(point, at) - load(attraction, at))
            store(nearest, at, load(attraction, at))
        add_projection(solver.basis, solver.spanned, solver.shares, away, 1.0, nearest)
        copy_lanes(nearest[: len(point)], point)


@kernel
def solve_deficient(
    solver: Solver, factor: Factor, theta: Matrix, newest: Vector, weight: float, change: int
) -> int:
    """Solve below full rank, or leave θ as it is while a rebuild may wait. Returns the rank."""
    independent, unseen = count_columns(factor)
    is_amended, solver.is_amended, solver.has_changed = solver.is_amended, False, False
    if independent + unseen == factor.n:
        _solve_on_axes(solver, factor, theta)
        return independent

    length, was_waiting = 0.0, solver.spanned <= UNSPANNED
    if change == REPLACED:
        solver.spanned = NO_BASIS
    elif change == LOST_FULL_RANK and independent + unseen < factor.n - 1:
        start_rebuild(solver)
    elif change == LOST_FULL_RANK or solver.spanned == ON_AXES:
        length = _leave_axes(solver, factor, newest, change == ONE_ROW)
    elif change != UNCHANGED:
        length = follow_row(solver, factor, newest, weight)
    # A few columns that fall at once are rare, and not worth holding θ for.
    may_wait = solver.may_wait and (was_waiting or change == SLID or solver.spanned == UNFOLDED)
    if change == SLID and solver.spanned != NO_BASIS:
        take_folded(solver, factor)
    is_settled = has_folded(solver) and settle(solver)
    if is_settled and length > 0.0 and change == ONE_ROW and not is_amended:
        _fit_row(solver, length, theta)
        is_surely_new = length * length > _SURELY_NEW * dot(newest[: factor.size], newest)
        if (solver.took_sample and is_surely_new) or _all_fit(solver, theta):
            return solver.spanned
    if change != UNCHANGED:
        is_quiet = solver.spanned >= 0 and not solver.has_changed
        if is_quiet or (solver.spanned <= UNSPANNED and solver.may_wait):
            advance_draft(solver, factor)

    if solver.spanned >= 0:
        # A second try starts nearer. No basis stays true to rows that are dependent but for
        # rounding and yet count as independent, so those are solved afresh.
        for _ in range(2):
            _project(solver, theta)
            if _all_fit(solver, theta):
                return solver.spanned
    elif solver.spanned == UNSPANNED:
        rank = count_columns(solver.folded)[0]
        if may_wait and rank * rank > _QUICK_TO_SPAN * factor.n:
            return rank
    elif solver.spanned == UNFOLDED and solver.may_wait:
        return independent
    else:
        copy_factor(factor, solver.folded)
        fold_dependent(solver.folded)
        solver.stage = IDLE
    _span_afresh(solver, theta)
    return solver.spanned
