"""Reading θ out of a factor, at any rank.

Among all least-squares solutions, θ is the one nearest the attraction point (Slabospitsky, eq. 3):

    θ = X⁺y + (I − X⁺X)·θ*

    theta, attraction  (outputs, size)
    basis              (n, size)        orthonormal rows that span the data, below full rank
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, lanes, load, padded, splat, store, total
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import (
    Factor,
    copy_factor,
    fold_dependent,
    has_full_rank,
    is_independent,
    new_factor,
)

NO_BASIS = -1
_ROUNDING = 1e-15
_MOST_PASSES = 20


class Solver(State):
    spanned: int  # rows of `basis` that describe the current θ, or NO_BASIS
    solve_deficient: Callable[[Any, Factor, Matrix, Vector], int]
    attraction: Matrix
    constraint: Vector
    basis: Matrix
    folded: Factor


def new_solver(n: int, outputs: int) -> Solver:
    folded = new_factor(n, outputs)
    return Solver(
        solve_deficient=solve_deficient,
        attraction=np.zeros((outputs, padded(n))),
        constraint=np.zeros(folded.width),
        basis=np.zeros((n, padded(n))),
        folded=folded,
    )


@inline_kernel
def dot(short: Vector, long: Vector) -> float:
    sums = splat(0.0)
    for at in range(0, len(short), WIDTH):
        sums += load(short, at) * load(long, at)
    return total(sums)


@inline_kernel
def add_multiple(target: Vector, multiple: float, source: Vector) -> None:
    for at in range(0, len(target), WIDTH):
        store(target, at, load(target, at) + multiple * load(source, at))


@inline_kernel
def back_substitute_sized(
    factor: Factor, theta: Matrix, size: int, width: int, outputs: int
) -> None:
    """Solve U·θ = Z from the bottom, four rows at a time."""
    triangle = factor.triangle
    for output in range(outputs):
        solved = theta[output]
        for first in range(size - WIDTH, -1, -WIDTH):
            row0 = first * width
            row1, row2, row3 = row0 + width, row0 + 2 * width, row0 + 3 * width
            sum0, sum1, sum2, sum3 = splat(-0.0), splat(-0.0), splat(-0.0), splat(-0.0)
            # Backwards, so that the lanes solved last are needed last.
            for at in range(size - WIDTH, first, -WIDTH):
                known = load(solved, at)
                sum0 += load(triangle, row0 + at) * known
                sum1 += load(triangle, row1 + at) * known
                sum2 += load(triangle, row2 + at) * known
                sum3 += load(triangle, row3 + at) * known
            u0, u1 = load(triangle, row0 + first), load(triangle, row1 + first)
            u2 = load(triangle, row2 + first)
            z = size + output
            x3 = triangle[row3 + z] - total(sum3)
            x2 = triangle[row2 + z] - total(sum2) - u2[3] * x3
            x1 = triangle[row1 + z] - total(sum1) - u1[3] * x3 - u1[2] * x2
            x0 = triangle[row0 + z] - total(sum0) - u0[3] * x3 - u0[2] * x2 - u0[1] * x1
            store(solved, first, lanes(x0, x1, x2, x3))


@kernel
def back_substitute(factor: Factor, theta: Matrix) -> None:
    back_substitute_sized(factor, theta, factor.size, factor.width, len(theta))


@kernel
def _constrain(solver: Solver, row: Vector, theta: Matrix) -> None:
    """Make θ fit one more independent row exactly, by the shortest move that spares the others.

    This is Slabospitsky's eq. 4, with the projector kept as an orthonormal basis.
    """
    direction = solver.basis[solver.spanned]
    size = len(direction)
    largest = 0.0
    for column in range(size):
        largest = max(largest, abs(row[column]))
    for at in range(0, size, WIDTH):
        store(direction, at, load(row, at) / largest)
    # Each pass removes what rounding left of the one before. Two do, unless columns in very
    # different units leave only a sliver of the row.
    rounding_left = 1.0
    for _ in range(_MOST_PASSES):
        for earlier in range(solver.spanned):
            add_multiple(direction, -dot(solver.basis[earlier], direction), solver.basis[earlier])
        length = math.sqrt(dot(direction, direction))
        rounding_left *= _ROUNDING
        if rounding_left < _ROUNDING * min(length * length, 0.5):
            break
    solver.spanned += 1
    if length == 0.0:
        return
    for at in range(0, size, WIDTH):
        store(direction, at, load(direction, at) / length)
    for output in range(len(theta)):
        error = row[size + output] - dot(theta[output], row)
        add_multiple(theta[output], error / (length * largest), direction)


@kernel
def solve_deficient(solver: Solver, factor: Factor, theta: Matrix, newest: Vector) -> int:
    """Solve below full rank, and return the rank.

    `newest` is the row just added, and is used only if `solver.spanned` is not NO_BASIS: whoever
    changes the factor in another way clears that first. It makes the start O(n²) a row. Any other
    lasting dependence among non-zero columns costs O(n·rank²).
    """
    independent = empty = unseen = 0
    for column in range(factor.n):
        independent += is_independent(factor, column)
        empty += factor.pivots[column] == 0.0
        unseen += factor.pivots[column] == 0.0 and factor.scales[column] == 0.0
    # Such an offset has emerged from many rows, not from the newest alone.
    has_faint_offset = independent == factor.n and not has_full_rank(factor, factor.size)
    is_one_more = independent + empty == factor.n and independent - 1 == solver.spanned != NO_BASIS
    if is_one_more and not has_faint_offset:
        _constrain(solver, newest, theta)
        return independent

    only_unseen = independent + unseen == factor.n
    if only_unseen:
        back_substitute(factor, theta)
    for output in range(len(theta)):
        for column in range(factor.n):
            if not (only_unseen and is_independent(factor, column)):
                theta[output, column] = solver.attraction[output, column]
    if only_unseen:
        solver.spanned = NO_BASIS if independent else 0
        return independent

    folded, constraint = solver.folded, solver.constraint
    copy_factor(factor, folded)
    rank = fold_dependent(folded)
    solver.spanned = 0
    for column in range(factor.n):
        if folded.pivots[column] > 0.0:
            for at in range(0, factor.width, WIDTH):
                store(constraint, at, load(folded.triangle, column * factor.width + at))
            constraint[column] = 1.0
            _constrain(solver, constraint, theta)
    return rank


@kernel
def prediction_variance(factor: Factor, row: Vector) -> float:
    """xᵀPx, without changing the factor; infinite if the row would raise the rank."""
    work, width = factor.work, factor.width
    for at in range(0, factor.size, WIDTH):
        store(work, at, load(row, at))
    variance = 0.0
    for column in range(factor.n):
        x = work[column]
        if factor.pivots[column] > 0.0:
            variance += x * x / factor.pivots[column]
            for at in range(column - column % WIDTH, factor.size, WIDTH):
                store(work, at, load(work, at) - x * load(factor.triangle, column * width + at))
        elif abs(x) > 1e-11 * abs(row[column]):
            return math.inf
    return variance
