"""The time update of a Kalman filter whose state is θ, in square-root information form.

    θ(k+1) = θ(k) + Σ gᵢ·ωᵢ,    ωᵢ of unit variance,    so  P ← P + Σ gᵢ·gᵢᵀ

Each ωᵢ is joined to the factor as an unknown and eliminated, bottom row first, which keeps the
triangle. It needs no inverse, so it holds at any rank. Each direction g costs O(n²).
"""

from collections.abc import Callable

from rtrls.jit.compile import kernel
from rtrls.jit.lanes import WIDTH, load, splat, store, total
from rtrls.jit.state import State
from rtrls.jit.types import Matrix
from rtrls.kernels.factor import Factor


class Drift(State):
    spread: Callable[[Factor, Matrix], None]
    directions: Matrix  # none when θ is taken to be constant


def new_drift(directions: Matrix) -> Drift:
    drift = Drift(directions=directions)
    if len(directions):
        drift.spread = let_drift
    return drift


@kernel
def let_drift(factor: Factor, directions: Matrix) -> None:
    """`directions` is (any, size), one g in each row."""
    triangle, pivots, scales, width = factor.triangle, factor.pivots, factor.scales, factor.width
    step = factor.work  # the row of ω, whose own entry is an implicit 1
    for index in range(len(directions)):
        direction = directions[index]
        for at in range(0, width, WIDTH):
            store(step, at, splat(0.0))
        information = 1.0
        for column in range(factor.n - 1, -1, -1):
            if pivots[column] == 0.0:
                continue
            start, first = column * width, column - column % WIDTH
            sums = splat(0.0)
            for at in range(first, factor.size, WIDTH):
                sums += load(triangle, start + at) * load(direction, at)
            effect = direction[column] + total(sums)
            grown = information + pivots[column] * effect * effect
            gain = pivots[column] * effect / grown
            pivots[column] *= information / grown
            information = grown
            for at in range(first, width, WIDTH):
                reduced = load(triangle, start + at) - effect * load(step, at)
                store(triangle, start + at, reduced)
                store(step, at, load(step, at) + gain * reduced)
            step[column] = gain

    for column in range(factor.n):
        scales[column] = pivots[column]
    for column in range(factor.n):
        for at in range(column - column % WIDTH, factor.size, WIDTH):
            entries = load(triangle, column * width + at)
            store(scales, at, load(scales, at) + pivots[column] * entries * entries)
