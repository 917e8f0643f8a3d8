"""The calm path of `add_sized_row` and `back_substitute_sized`, for a pack of members.

Every operation is the lone kernel's, in its order and fused where the compiler fuses it there.
A row reads the vector of packs `old` and writes `new`, so a member that turns out to need care
still has its state from before the row. With the output as column `size`, each of them holds

    COUNT, then PIVOT, SCALE, KEPT and THETA for each column, then [U Z] column by column.

`work` holds DUE to VARIANCE, from ROW the row as the rotations reduce it, and from _FADED_PIVOT
the discounted pivots.
"""

from rtrls.jit.compile import inline_kernel
from rtrls.jit.lanes import WIDTH
from rtrls.jit.packs import Mask, Pack, choose, filled, fused, get, put, root
from rtrls.jit.types import Vector
from rtrls.kernels.factor import _CALM_GROWTH, _SILENT, FADED
from rtrls.kernels.model import LARGEST_ENERGY

COUNT = 0
PIVOT, SCALE, KEPT, THETA = range(1, 5)
PER_COLUMN = 4
# DUE is the sample before which a member must leave the packs. READING is the row's output, and
# ERROR_SCALE turns its error into a recursive residual.
DUE, WEIGHT, READING, ERROR, ERROR_SCALE, VARIANCE, ROW = range(7)
# Beyond this, a lone factor's rows keep the registers busy, and a team outgrows the cache.
MOST_PARAMETERS = 16
_FADED_PIVOT = ROW + MOST_PARAMETERS + 1
WORK_PACKS = _FADED_PIVOT + MOST_PARAMETERS
# Rows near the limit are left to `is_usable`, so that the order of this sum does not matter.
_SURELY_USABLE = 0.5 * LARGEST_ENERGY


@inline_kernel
def entry(size: int, row: int, column: int) -> int:
    """Where an entry of [U Z] lies."""
    return 1 + PER_COLUMN * (size + 1) + column * size + row


@inline_kernel
def _predict(old: Vector, work: Vector, size: int) -> None:
    sum0 = sum1 = sum2 = sum3 = filled(0.0)
    for first in range(0, size, WIDTH):
        theta, x = THETA + PER_COLUMN * first, ROW + first
        sum0 = fused(get(old, theta), get(work, x), sum0)
        sum1 = fused(get(old, theta + PER_COLUMN), get(work, x + 1), sum1)
        sum2 = fused(get(old, theta + 2 * PER_COLUMN), get(work, x + 2), sum2)
        sum3 = fused(get(old, theta + 3 * PER_COLUMN), get(work, x + 3), sum3)
    put(work, ERROR, get(work, READING) - ((sum0 + sum2) + (sum1 + sum3)))


@inline_kernel
def _fade(old: Vector, new: Vector, work: Vector, size: int, forgetting: float) -> Mask:
    """Discount the pivots and add the row to the scales. Returns who may go on."""
    weight, y = get(work, WEIGHT), get(work, READING)
    is_calm, squares = weight > 0.0, y * y
    for column in range(size):
        at, x = PER_COLUMN * column, get(work, ROW + column)
        energy, kept = weight * x * x, get(old, KEPT + at)
        is_heard = energy > _SILENT
        rate = choose(~is_heard & (kept < FADED), 1.0, forgetting)
        scale, pivot = fused(rate, get(old, SCALE + at), energy), get(old, PIVOT + at) * rate
        put(new, KEPT + at, choose(is_heard, 1.0, kept * rate))
        put(new, SCALE + at, scale)
        put(work, _FADED_PIVOT + column, pivot)
        is_calm, squares = is_calm & (FADED * scale < pivot), fused(x, x, squares)
    at = SCALE + PER_COLUMN * size
    put(new, at, fused(forgetting, get(old, at), weight * y * y))
    put(new, COUNT, fused(forgetting, get(old, COUNT), 1.0))
    put(work, ROW + size, y)
    put(work, VARIANCE, 1.0 / weight)
    return is_calm & (squares * (1.0 + weight) < _SURELY_USABLE)


@inline_kernel
def _rotate_entry(old: Vector, new: Vector, at: int, x: Pack, gain: Pack, incoming: Pack) -> Pack:
    stored = get(old, at)
    reduced = fused(-x, stored, incoming)
    put(new, at, fused(gain, reduced, stored))
    return reduced


@inline_kernel
def _grow_pivot(new: Vector, work: Vector, column: int, x: Pack, variance: Pack) -> Pack:
    """Returns x over the pivot as it was."""
    pivot = get(work, _FADED_PIVOT + column)
    slope = x * (1.0 / pivot)
    put(new, PIVOT + PER_COLUMN * column, pivot + x * x / variance)
    return slope


@inline_kernel
def _rotate_block(old: Vector, new: Vector, work: Vector, size: int, first: int) -> Mask:
    """Eliminate four columns. Returns for whom that was calm."""
    variance, x0 = get(work, VARIANCE), get(work, ROW + first)
    slope = _grow_pivot(new, work, first, x0, variance)
    variance0 = variance + slope * x0
    gain0 = slope / variance0

    at = entry(size, first, first + 1)
    x1 = _rotate_entry(old, new, at, x0, gain0, get(work, ROW + first + 1))
    slope = _grow_pivot(new, work, first + 1, x1, variance0)
    variance1 = variance0 + slope * x1
    gain1 = slope / variance1

    x2 = _rotate_entry(old, new, at + size, x0, gain0, get(work, ROW + first + 2))
    x2 = _rotate_entry(old, new, at + size + 1, x1, gain1, x2)
    slope = _grow_pivot(new, work, first + 2, x2, variance1)
    share2 = slope * x2
    variance2 = variance1 + share2
    gain2 = slope / variance2

    x3 = _rotate_entry(old, new, at + 2 * size, x0, gain0, get(work, ROW + first + 3))
    x3 = _rotate_entry(old, new, at + 2 * size + 1, x1, gain1, x3)
    x3 = _rotate_entry(old, new, at + 2 * size + 2, x2, gain2, x3)
    slope = _grow_pivot(new, work, first + 3, x3, variance2)
    variance3 = variance1 + (share2 + slope * x3)
    gain3 = slope / variance3

    for column in range(first + WIDTH, size + 1):
        at = entry(size, first, column)
        reduced = _rotate_entry(old, new, at, x0, gain0, get(work, ROW + column))
        reduced = _rotate_entry(old, new, at + 1, x1, gain1, reduced)
        reduced = _rotate_entry(old, new, at + 2, x2, gain2, reduced)
        put(work, ROW + column, _rotate_entry(old, new, at + 3, x3, gain3, reduced))
    put(work, VARIANCE, variance3)
    return variance3 < variance * _CALM_GROWTH


@inline_kernel
def _add_residual(old: Vector, new: Vector, work: Vector, size: int, forgetting: float) -> None:
    at, left = PIVOT + PER_COLUMN * size, get(work, ROW + size)
    weight = 1.0 / get(work, VARIANCE)
    put(new, at, fused(forgetting, get(old, at), weight * left * left))
    put(work, ERROR_SCALE, root(weight))


@inline_kernel
def _lane_sum(new: Vector, size: int, row: int, lowest: int) -> Pack:
    """Σ U·θ over every fourth column, from the last down to `lowest`."""
    total = filled(-0.0)
    for column in range(size - WIDTH + lowest % WIDTH, lowest - 1, -WIDTH):
        known = get(new, THETA + PER_COLUMN * column)
        total = fused(get(new, entry(size, row, column)), known, total)
    return total


@inline_kernel
def _less_later_blocks(new: Vector, size: int, row: int, later: int) -> Pack:
    z = get(new, entry(size, row, size))
    if later == size:
        return z + 0.0  # The lone kernel's empty sum turns −0 into 0.
    even = _lane_sum(new, size, row, later) + _lane_sum(new, size, row, later + 2)
    return z - (
        even + (_lane_sum(new, size, row, later + 1) + _lane_sum(new, size, row, later + 3))
    )


@inline_kernel
def _back_substitute(new: Vector, size: int) -> None:
    for first in range(size - WIDTH, -1, -WIDTH):
        for row in range(first + WIDTH - 1, first - 1, -1):
            theta = _less_later_blocks(new, size, row, first + WIDTH)
            for column in range(first + WIDTH - 1, row, -1):
                known = get(new, THETA + PER_COLUMN * column)
                theta = fused(-get(new, entry(size, row, column)), known, theta)
            put(new, THETA + PER_COLUMN * row, theta)


@inline_kernel
def learn_rows(old: Vector, new: Vector, work: Vector, size: int, forgetting: float) -> Mask:
    """Predict, add the row and solve. Returns the members for whom the result is right."""
    _predict(old, work, size)
    is_calm = _fade(old, new, work, size, forgetting)
    for first in range(0, size, WIDTH):
        is_calm = is_calm & _rotate_block(old, new, work, size, first)
    _add_residual(old, new, work, size, forgetting)
    _back_substitute(new, size)
    return is_calm
