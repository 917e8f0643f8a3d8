"""Solving with the triangle of a factor. `theta` is (outputs, size)."""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, Lanes, entry, fused, lanes, load, splat, store, total, whole
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import Factor

# A solver's `spanned` at full rank, and whenever its basis does not describe the factor.
NO_BASIS = -1


@inline_kernel
def dot(short: Vector, long: Vector) -> float:
    sums = splat(0.0)
    for at in range(0, len(short), WIDTH):
        sums = fused(load(short, at), load(long, at), sums)
    return total(sums)


@inline_kernel
def add_multiple(target: Vector, multiple: float, source: Vector) -> None:
    for at in range(0, len(target), WIDTH):
        store(target, at, load(target, at) + multiple * load(source, at))


@inline_kernel
def solve_block(
    triangle: Vector, solved: Vector, first: int, size: int, width: int, sides: Lanes
) -> None:
    """Four entries of U⁻¹·v, from those after them and these four of v."""
    row0 = first * width
    row1, row2, row3 = row0 + width, row0 + 2 * width, row0 + 3 * width
    sum0, sum1, sum2, sum3 = splat(-0.0), splat(-0.0), splat(-0.0), splat(-0.0)
    # Backwards, so that the lanes solved last are needed last.
    for at in range(size - WIDTH, first, -WIDTH):
        known = load(solved, at)
        sum0 = fused(load(triangle, row0 + at), known, sum0)
        sum1 = fused(load(triangle, row1 + at), known, sum1)
        sum2 = fused(load(triangle, row2 + at), known, sum2)
        sum3 = fused(load(triangle, row3 + at), known, sum3)
    u0, u1 = load(triangle, row0 + first), load(triangle, row1 + first)
    u2 = load(triangle, row2 + first)
    x3 = sides[3] - total(sum3)
    x2 = fused(-u2[3], x3, sides[2] - total(sum2))
    x1 = fused(-u1[2], x2, fused(-u1[3], x3, sides[1] - total(sum1)))
    x0 = fused(-u0[1], x1, fused(-u0[2], x2, fused(-u0[3], x3, sides[0] - total(sum0))))
    store(solved, first, whole(lanes(x0, x1, x2, x3)))


@inline_kernel
def targets_of(triangle: Vector, start: int, width: int) -> Lanes:
    """Four entries of a column of Z, downwards from `start`."""
    below = start + 2 * width
    return lanes(
        entry(triangle, start),
        entry(triangle, start + width),
        entry(triangle, below),
        entry(triangle, below + width),
    )


@inline_kernel
def back_substitute_sized(
    factor: Factor, theta: Matrix, size: int, width: int, outputs: int
) -> None:
    """Solve U·θ = Z from the bottom, four rows at a time."""
    triangle = factor.triangle
    for output in range(outputs):
        solved = theta[output]
        for first in range(size - WIDTH, -1, -WIDTH):
            sides = targets_of(triangle, first * width + size + output, width)
            solve_block(triangle, solved, first, size, width, sides)


@kernel
def back_substitute(factor: Factor, theta: Matrix) -> None:
    back_substitute_sized(factor, theta, factor.size, factor.width, len(theta))


@kernel
def substitute(factor: Factor, vector: Vector) -> None:
    """Replace v by U⁻¹·v."""
    triangle, size, width = factor.triangle, factor.size, factor.width
    for first in range(size - WIDTH, -1, -WIDTH):
        solve_block(triangle, vector, first, size, width, load(vector, first))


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
