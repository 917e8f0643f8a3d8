"""An orthonormal basis Q that gains or loses one direction at a time, each at O(n·rows).

These passes are most of a sample's work below full rank, so they take eight lanes at a time.
With `length` = n padded to that:

    basis   (n, length)  of which the first `rows` count
    shares  (length,)    scratch, for the coordinates Q·v of a vector
"""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.lanes import (
    EIGHT,
    WIDTH,
    eight_zeros,
    fused,
    halves_added,
    lanes,
    load,
    load_eight,
    select,
    splat,
    store,
    total,
)
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.solve import add_multiple, dot

_ROUNDING = 1e-15
_MOST_PASSES = 20


@kernel
def add_projection(
    basis: Matrix, rows: int, shares: Vector, source: Vector, sign: float, target: Vector
) -> None:
    """target += sign·QᵀQ·source, four rows at a time. The two may be one vector."""
    size, last = basis.shape[1], rows - 1
    for first in range(0, rows, WIDTH):
        q0, q1 = basis[first], basis[min(first + 1, last)]
        q2, q3 = basis[min(first + 2, last)], basis[min(first + 3, last)]
        sum0 = sum1 = sum2 = sum3 = eight_zeros()
        for at in range(0, size, EIGHT):
            values = load_eight(source, at)
            sum0 = fused(load_eight(q0, at), values, sum0)
            sum1 = fused(load_eight(q1, at), values, sum1)
            sum2 = fused(load_eight(q2, at), values, sum2)
            sum3 = fused(load_eight(q3, at), values, sum3)
        found = lanes(
            total(halves_added(sum0)),
            total(halves_added(sum1)),
            total(halves_added(sum2)),
            total(halves_added(sum3)),
        )
        found = select(lanes(0.0, 1.0, 2.0, 3.0) < float(rows - first), found, splat(0.0))
        store(shares, first, found)
        found = sign * found
        for at in range(0, size, EIGHT):
            values = fused(found[0], load_eight(q0, at), load_eight(target, at))
            values = fused(found[1], load_eight(q1, at), values)
            values = fused(found[2], load_eight(q2, at), values)
            store(target, at, fused(found[3], load_eight(q3, at), values))


@kernel
def _normalise(source: Vector, target: Vector) -> float:
    """Scale to unit length, with no square that could overflow, and return the length."""
    peaks = splat(0.0)
    for at in range(0, len(target), WIDTH):
        values = load(source, at)
        values = select(values < 0.0, 0.0 - values, values)
        peaks = select(peaks < values, values, peaks)
    largest = max(max(peaks[0], peaks[1]), max(peaks[2], peaks[3]), 1e-300)
    sums, shrink = splat(0.0), 1.0 / largest
    for at in range(0, len(target), WIDTH):
        values = shrink * load(source, at)
        sums += values * values
    length = math.sqrt(total(sums)) * largest
    shrink = 1.0 / length if length > 1e-300 else 0.0
    for at in range(0, len(target), WIDTH):
        store(target, at, shrink * load(source, at))
    return length


@kernel
def add_direction(basis: Matrix, rows: int, shares: Vector, row: Vector) -> float:
    """Make `basis[rows]` of the part of `row` that is new, and return that part's length.

    `row` has only regressors, and may lack the last four lanes of padding.
    """
    direction = basis[rows]
    store(direction, len(direction) - WIDTH, splat(0.0))
    length = _normalise(row, direction[: len(row)])
    # Each pass removes what rounding left of the one before. Two do, unless columns in very
    # different units leave only a sliver of the row.
    rounding_left, left = 1.0, 1.0
    for _ in range(_MOST_PASSES):
        add_projection(basis, rows, shares, direction, -1.0, direction)
        rounding_left *= _ROUNDING
        if rounding_left < _ROUNDING:
            left = dot(direction, direction)
            if rounding_left < _ROUNDING * left:
                break
    shrink = 1.0 / math.sqrt(left) if left > 0.0 else 0.0
    for at in range(0, len(direction), WIDTH):
        store(direction, at, shrink * load(direction, at))
    return length * math.sqrt(left)


@kernel
def drop_direction(basis: Matrix, rows: int, shares: Vector, gone: Vector, spare: Vector) -> bool:
    """Reflect so that the first `rows` − 1 are orthogonal to `gone`. False if all of them are."""
    for at in range(0, len(spare), WIDTH):
        store(spare, at, splat(0.0))
    add_projection(basis, rows, shares, gone, 1.0, spare)
    length = _normalise(spare, spare)
    if not 1e-300 < length < math.inf:
        return False
    # Giving up the nearest row moves the others least, which spares their small entries.
    nearest = 0
    for index in range(rows):
        nearest = index if abs(shares[index]) > abs(shares[nearest]) else nearest
    add_multiple(spare, math.copysign(1.0, shares[nearest]), basis[nearest])
    scale = -1.0 / (length + abs(shares[nearest]))
    for index in range(rows - 1):
        source = rows - 1 if index == nearest else index
        kept, moved, multiple = basis[source], basis[index], scale * shares[source]
        for at in range(0, len(spare), EIGHT):
            store(moved, at, fused(multiple, load_eight(spare, at), load_eight(kept, at)))
    return True
