"""The numerical core: a triangular factor of the weighted rows, updated by Gentleman's rotations.

    Σ w·[x y]ᵀ[x y] = [U Z]ᵀ·D·[U Z] + [0 0; 0 rss],    U unit upper triangular, D diagonal

so θ solves U·θ = Z. With `size` = n padded to whole lanes, and `width` = size + padded outputs:

    a row     (width,)       regressors, padding, outputs, padding
    triangle  (size·width,)  row i is [U Z][i]; zero on and below the diagonal
    pivots    (width,)       D, then the residual sum of each output
    scales    (width,)       Σ w·x² of each column, against which its pivot is judged

Nothing is discarded to find the rank; `deficient` judges it when it reads θ out.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import (
    WIDTH,
    all_of,
    entry,
    fused,
    lanes,
    load,
    padded,
    rounded,
    select,
    splat,
    store,
    total,
    whole,
)
from rtrls.jit.state import State
from rtrls.jit.types import Vector

# A column depends on the earlier ones when under 1e-11 of its norm is its own. NIST's Filip has
# 5e-8, and rounding leaves about 1e-15.
DEPENDENT = 1e-22
# The offset's 1 is exact, and beside a Unix time only 1e-12 of it may be its own. So it is judged
# by what rounding can build up in the rows remembered, down to this share.
_OFFSET_DEPENDENT = 2e-13**2
NO_COLUMN = -1
# Forgetting stops in a direction that is not excited once this share of its information is left.
# Much lower, and rounding errors in x times noise in y would start to move θ.
FADED = 1e-10
# Taking a row out is refused if it would leave less than this share of a pivot.
CANCELLED = 1e-4
NEGLIGIBLE = 1e-280
# A signal that decays to this counts as zero, in time to be held before it becomes negligible.
_SILENT = 1e-220
# U += gain·(reduced row) saves a multiplication and is stable while a pivot changes less than this.
_CALM_GROWTH = 4.0
_ROWS_BETWEEN_FLUSHES = 256
_EPSILON = 2.0**-52
_ROUNDING = 2e-13


class Factor(State):
    n: int
    size: int
    width: int
    added: int
    offset_column: int  # or NO_COLUMN
    may_hold: bool  # stop forgetting in a direction that repeated rows do not excite
    discard: float  # an empty pivot ignores a row under this share of its `rounding_pivot`
    count: float  # rows that had weight, discounted as the rows are
    pivots: Vector
    scales: Vector
    kept_while_zero: Vector  # share of a column's information left since it was last non-zero
    is_faint: Vector  # 1 where a pivot is under FADED and yet the rows still excite it
    rates: Vector  # the forgetting that the current row applies to each column
    work: Vector  # the current row, as the rotations reduce it
    triangle: Vector
    gains: Vector  # what `add_row_beside` has added to each row, as a multiple of the work row


def new_factor(n: int, outputs: int) -> Factor:
    size = padded(n)
    width = size + padded(outputs)
    # Padding columns are ones with perfect information, always zero and so never forgotten.
    padding = np.zeros(width)
    padding[n:size] = 1.0
    return Factor(
        n=n,
        size=size,
        width=width,
        offset_column=NO_COLUMN,
        may_hold=True,
        pivots=padding,
        scales=np.zeros(width),
        kept_while_zero=np.zeros(size),
        is_faint=np.zeros(size),
        rates=np.zeros(size),
        work=np.zeros(width),
        triangle=np.zeros(size * width),
        gains=np.zeros(size),
    )


@kernel
def clear_factor(factor: Factor) -> None:
    for column in range(factor.width):
        factor.pivots[column] = 1.0 if factor.n <= column < factor.size else 0.0
        factor.scales[column] = 0.0
    for column in range(0, factor.size, WIDTH):
        store(factor.kept_while_zero, column, splat(0.0))
        store(factor.is_faint, column, splat(0.0))
    for at in range(0, len(factor.triangle), WIDTH):
        store(factor.triangle, at, splat(0.0))
    factor.count = 0.0
    factor.added = 0


@inline_kernel
def copy_lanes(source: Vector, target: Vector) -> None:
    for at in range(0, len(source), WIDTH):
        store(target, at, load(source, at))


@kernel
def copy_factor(source: Factor, target: Factor) -> None:
    copy_lanes(source.pivots, target.pivots)
    copy_lanes(source.scales, target.scales)
    copy_lanes(source.kept_while_zero, target.kept_while_zero)
    copy_lanes(source.is_faint, target.is_faint)
    before, after, width = source.triangle, target.triangle, source.width
    for first in range(0, source.size, WIDTH):
        for at in range(first * width + first, (first + 1) * width, WIDTH):
            for k in range(WIDTH):
                store(after, at + k * width, load(before, at + k * width))
    target.count = source.count
    target.added = source.added


@inline_kernel
def rounding_pivot(factor: Factor, column: int) -> float:
    """The largest pivot that may be made of rounding errors."""
    share = DEPENDENT
    if column == factor.offset_column:
        share = min(max((16.0 * _EPSILON * factor.count) ** 2, _OFFSET_DEPENDENT), DEPENDENT)
    return share * factor.scales[column]


@inline_kernel
def is_independent(factor: Factor, column: int) -> bool:
    return factor.pivots[column] > rounding_pivot(factor, column)


@inline_kernel
def _is_held(factor: Factor, column: int, x: float, left: float, entry_variance: float) -> bool:
    """Whether a faded column is spared. `left` is what the earlier ones leave of the row's x."""
    typical = math.sqrt(factor.scales[column] / (factor.count + 1.0) * entry_variance)
    # With slow forgetting, what is left of a repeated row stalls further above rounding.
    rounding = min(max(_ROUNDING, 4.0 * _EPSILON / (1.0 - factor.rates[column])), 1e-7)
    is_repeat = abs(left) <= rounding * max(abs(x), typical)
    factor.is_faint[column] = not is_repeat
    return is_repeat and factor.may_hold and is_independent(factor, column)


@kernel
def _rotate_block_with_care(
    factor: Factor, row: Vector, first: int, variance: float, entry_variance: float
) -> float:
    """`rotate_block` for any four columns: at the start, near rank loss, or on a spike.

    A negative variance takes the row out; the result is NaN if that would cancel a pivot.
    """
    work, triangle, pivots, width = factor.work, factor.triangle, factor.pivots, factor.width
    weight, incoming, order = 1.0 / variance, load(work, first), lanes(0.0, 1.0, 2.0, 3.0)
    xs = keeps = leads = gains = splat(0.0)
    # Four empty rows that are sure to stay so, which is common where `discard` is set.
    ignored = factor.discard * _OFFSET_DEPENDENT * load(factor.scales, first)
    ignored = select(load(pivots, first) > 0.0, splat(0.0), ignored)
    if weight >= 0.0 and all_of(weight * incoming * incoming < ignored):
        store(factor.gains, first, gains)
        return variance
    has_moved = False
    for k in range(WIDTH):
        column = first + k
        x, before, rate = incoming[k], pivots[column], factor.rates[column]
        has_faded = rate < 1.0 and before < FADED * factor.scales[column]
        if has_faded and _is_held(factor, column, row[column], x, entry_variance):
            x, rate = 0.0, 1.0
        before *= rate
        after = before + weight * x * x
        # The row becomes keep·stored + gain·(incoming − lead·stored).
        keep, lead, gain = 1.0, 0.0, 0.0
        is_empty = before == 0.0 and not (
            after >= NEGLIGIBLE and after > factor.discard * rounding_pivot(factor, column)
        )
        if x == 0.0 or weight == 0.0 or is_empty:
            x, after = 0.0, before
        elif after > CANCELLED * before:
            keep, gain, has_moved = before / after, weight * x / after, True
            weight *= keep
            if keep * _CALM_GROWTH > 1.0:
                keep, lead = 1.0, x
        else:
            return math.nan
        pivots[column] = after
        stored = load(triangle, column * width + first)
        incoming = select(order > float(k), incoming, splat(0.0))
        store(triangle, column * width + first, keep * stored + gain * (incoming - lead * stored))
        incoming = incoming - x * stored
        is_earlier = order < float(k)
        xs, keeps = select(is_earlier, xs, splat(x)), select(is_earlier, keeps, splat(keep))
        leads = select(is_earlier, leads, splat(lead))
        gains = select(is_earlier, gains, splat(gain))
    store(factor.gains, first, gains)
    for at in range(first + WIDTH, width if has_moved else 0, WIDTH):
        incoming = load(work, at)
        for k in range(WIDTH):
            stored = load(triangle, (first + k) * width + at)
            moved = keeps[k] * stored + gains[k] * (incoming - leads[k] * stored)
            store(triangle, (first + k) * width + at, moved)
            incoming = incoming - xs[k] * stored
        store(work, at, incoming)
    return math.inf if weight == 0.0 else 1.0 / weight


@inline_kernel
def rotate_block(
    source: Factor, factor: Factor, first: int, width: int, variance: float, notes_gains: bool
) -> float:
    """Fade and eliminate four columns of the work row in one pass over the triangle.

    Carrying the variance, 1/weight, makes the chain between columns a sum, so that the divisions
    do not wait for each other. Returns 0, and changes nothing, if these columns need care.
    It reads the pivots and the triangle of `source`, which may be `factor` itself.
    """
    work, before, triangle = factor.work, source.triangle, factor.triangle
    row0 = first * width
    row1, row2 = row0 + width, row0 + 2 * width
    u0, u1, u2 = load(before, row0 + first), load(before, row1 + first), load(before, row2 + first)
    x0 = entry(work, first)
    x1 = fused(-x0, u0[1], entry(work, first + 1))
    x2 = fused(-x1, u1[2], fused(-x0, u0[2], entry(work, first + 2)))
    half_reduced = fused(-x1, u1[3], fused(-x0, u0[3], entry(work, first + 3)))
    x3 = fused(-x2, u2[3], half_reduced)
    x = lanes(x0, x1, x2, x3)

    pivots = whole(load(source.pivots, first) * load(factor.rates, first))
    # One by one, since the next row waits for this chain and moves between lanes would lengthen it.
    inverses = 1.0 / pivots
    slope0, slope1 = x0 * inverses[0], x1 * inverses[1]
    slope2, slope3 = x2 * inverses[2], x3 * inverses[3]
    variance0 = variance + rounded(slope0 * x0)
    variance1 = variance0 + rounded(slope1 * x1)
    share2 = rounded(slope2 * x2)
    variance2 = variance1 + share2
    variance3 = variance1 + (share2 + rounded(slope3 * x3))
    # The variance of a row that is being taken out is negative, and rises towards zero.
    is_calm = variance3 < max(variance * _CALM_GROWTH, variance / _CALM_GROWTH)
    if not (is_calm and all_of(FADED * load(factor.scales, first) < pivots)):
        return 0.0
    gains = lanes(slope0 / variance0, slope1 / variance1, slope2 / variance2, slope3 / variance3)
    if notes_gains:
        store(factor.gains, first, gains)
    store(factor.pivots, first, pivots + x * x / lanes(variance, variance0, variance1, variance2))

    reduced = fused(-x0, u0, load(work, first))
    reduced = lanes(0.0, reduced[1], reduced[2], reduced[3])
    store(triangle, row0 + first, fused(gains[0], reduced, u0))
    store(triangle, row1 + first, fused(gains[1], lanes(0.0, 0.0, x2, half_reduced), u1))
    store(triangle, row2 + first, fused(gains[2], lanes(0.0, 0.0, 0.0, x3), u2))
    for at in range(first + WIDTH, width, WIDTH):
        reduced = load(work, at)
        for k in range(WIDTH):
            stored = load(before, row0 + k * width + at)
            reduced = fused(-x[k], stored, reduced)
            store(triangle, row0 + k * width + at, fused(gains[k], reduced, stored))
        store(work, at, reduced)
    return variance3


@kernel
def _flush_vanishing(factor: Factor) -> None:
    """Zero what forgetting is about to make denormal, which is slow on many processors."""
    for values in (factor.triangle, factor.pivots, factor.scales):
        for at in range(0, len(values), WIDTH):
            kept = select(load(values, at) > NEGLIGIBLE, load(values, at), splat(0.0))
            store(values, at, select(load(values, at) < -NEGLIGIBLE, load(values, at), kept))


@inline_kernel
def begin_row(
    source: Factor,
    factor: Factor,
    row: Vector,
    weight: float,
    forgetting: float,
    size: int,
    width: int,
) -> None:
    """Make it the work row, and set the rates and the scales from those of `source`."""
    work, before, scales = factor.work, source.scales, factor.scales
    for at in range(0, size, WIDTH):
        x = load(row, at)
        energy, kept, rates = weight * x * x, splat(1.0), splat(forgetting)
        if not all_of(energy > _SILENT):
            kept = select(energy > _SILENT, kept, load(source.kept_while_zero, at))
            rates = select(kept < FADED, splat(1.0), rates)
            kept = select(energy > _SILENT, kept, kept * rates)
        store(factor.kept_while_zero, at, kept)
        store(factor.rates, at, rates)
        store(scales, at, fused(rates, load(before, at), energy))
        store(work, at, x)
    for at in range(size, width, WIDTH):
        y = load(row, at)
        store(scales, at, fused(forgetting, load(before, at), weight * y * y))
        store(work, at, y)


@inline_kernel
def end_row(
    source: Factor, factor: Factor, variance: float, forgetting: float, size: int, width: int
) -> None:
    """Add what the rotations have left of the outputs to their residual sums."""
    weight_left = 1.0 / variance
    for at in range(size, width, WIDTH):
        error, before = load(factor.work, at), load(source.pivots, at)
        store(factor.pivots, at, fused(forgetting, before, weight_left * error * error))


@inline_kernel
def rows_before_flush(factor: Factor) -> int:
    return ~factor.added & (_ROWS_BETWEEN_FLUSHES - 1)


@inline_kernel
def add_sized_row(
    factor: Factor, row: Vector, weight: float, forgetting: float, size: int, width: int
) -> float:
    """`add_row`, for callers that know the factor's size and width when they are compiled."""
    begin_row(factor, factor, row, weight, forgetting, size, width)
    variance = 1.0 / weight
    for first in range(0, size, WIDTH):
        variance = rotate_block(
            factor, factor, first, width, variance, False
        ) or _rotate_block_with_care(factor, row, first, variance, 1.0 / weight)
    end_row(factor, factor, variance, forgetting, size, width)
    factor.count = fused(forgetting, factor.count, 1.0 if weight > 0.0 else 0.0)
    factor.added += 1
    if factor.added & (_ROWS_BETWEEN_FLUSHES - 1) == 0 and forgetting < 1.0:
        _flush_vanishing(factor)
    return variance


@kernel
def add_row(factor: Factor, row: Vector, weight: float, forgetting: float) -> float:
    """Discount the factor by `forgetting`, then add a row; a negative weight takes it out.

    Returns 1/weight + xᵀPx, the variance of the prediction error in units of the noise: infinite
    if the row raised the rank, NaN if taking it out failed, which leaves the factor unusable.
    """
    return add_sized_row(factor, row, weight, forgetting, factor.size, factor.width)


@kernel
def add_row_beside(factor: Factor, leader: Factor, row: Vector, weight: float) -> float:
    """`add_row` for a copy of `leader`, which has just taken this row. It keeps no rss."""
    copy_lanes(leader.rates, factor.rates)
    copy_lanes(leader.scales, factor.scales)
    copy_lanes(row, factor.work)
    factor.count, factor.may_hold = leader.count, leader.may_hold
    variance = entry_variance = 1.0 / weight
    for first in range(0, factor.size, WIDTH):
        calm = rotate_block(factor, factor, first, factor.width, variance, True)
        variance = calm or _rotate_block_with_care(factor, row, first, variance, entry_variance)
    return variance


@kernel
def fold_column(factor: Factor, column: int) -> None:
    """Empty the row of a dependent column.

    A pivot made of rounding errors still swallows real information about the later columns, so
    its row is added to theirs.
    """
    work, triangle, width = factor.work, factor.triangle, factor.width
    weight, factor.pivots[column] = factor.pivots[column], 0.0
    for at in range(column & -WIDTH, width, WIDTH):
        store(work, at, load(triangle, column * width + at))
        store(triangle, column * width + at, splat(0.0))
    variance, first = 1.0 / weight, column & -WIDTH
    while first < factor.size and 0.0 < variance < math.inf:
        store(factor.rates, first, splat(1.0))
        variance = _rotate_block_with_care(factor, work, first, variance, 1.0)
        first += WIDTH
    for output in range(factor.size, width if 0.0 < variance < math.inf else 0):
        factor.pivots[output] += work[output] * work[output] / variance


@kernel
def fold_dependent(factor: Factor) -> int:
    """Fold every dependent column, and return the rank."""
    rank = 0
    for column in range(factor.n):
        if is_independent(factor, column):
            rank += 1
        else:
            fold_column(factor, column)
    return rank


@inline_kernel
def has_full_rank(factor: Factor, size: int) -> bool:
    """A quick test. Where it fails, `is_independent` may still pass the offset."""
    full = True
    for at in range(0, size, WIDTH):
        full &= all_of(DEPENDENT * load(factor.scales, at) < load(factor.pivots, at))
    return full


@inline_kernel
def count_columns(factor: Factor) -> tuple[int, int]:
    """How many are independent, and how many have never been anything but zero."""
    independent, seen = splat(0.0), splat(0.0)
    for at in range(0, factor.size, WIDTH):
        pivots, scales = load(factor.pivots, at), load(factor.scales, at)
        independent += select(DEPENDENT * scales < pivots, splat(1.0), splat(0.0))
        seen += select(
            pivots + select(scales < 0.0, 0.0 - scales, scales) > 0.0, splat(1.0), splat(0.0)
        )
    count, offset = int(total(independent)) - (factor.size - factor.n), factor.offset_column
    if offset != NO_COLUMN and not DEPENDENT * factor.scales[offset] < factor.pivots[offset]:
        count += is_independent(factor, offset)
    return count, factor.size - int(total(seen))
