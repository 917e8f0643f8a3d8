"""A moving window of weighted rows (Cichocki; Kritsyna), at a cost that does not grow with it.

Rows are numbered from the start of the stream and kept in a ring:

    oldest ≤ covered_from ≤ fresh_from ≤ entered ≤ stored

The main factor holds rows [covered_from, entered) and has rows taken out of it, which lets
rounding errors build up. A second, `fresh` factor holds [fresh_from, entered) and is only added
to; it replaces the main one when the older rows have left. It also replaces it when taking a row
out cancels badly, as after a spike, and the missing rows are then added from the ring, newest
first. Until that is done, covered_from > oldest and the estimate is provisional.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, load, select, store
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import (
    CANCELLED,
    FADED,
    Factor,
    add_row,
    clear_factor,
    copy_factor,
    copy_lanes,
    fold_dependent,
    has_full_rank,
    new_factor,
    rounding_pivot,
)

# Columns of `Window.weighting`. The product of all forgetting factors up to a row would underflow,
# so it is kept as DISCOUNT · EPOCH_SPAN^EPOCH.
WEIGHT, FORGETTING, DISCOUNT, EPOCH = range(4)
EPOCH_SPAN = 2.0**-256
UNLIMITED = 0
# A window's factors must be folded before a row can leave. So they make no pivot of rounding errors
# in the first place: of under 1e-13 of a column's norm, a hundredth of the tolerance of the rank.
DISCARD = 1e-4
_FADES_WITHIN = -math.log(FADED)


class Window(State):
    horizon: int  # 0 when there is no window
    stride: int
    rebuild_rows: int  # the most rows that one step adds back, or UNLIMITED
    oldest: int
    covered_from: int
    fresh_from: int
    entered: int
    stored: int
    rebuilds: int  # counted only so that a caller can tell that one has begun
    discount: float
    epoch: float
    slide: Callable[[Any, float, float], float]  # (model, weight, forgetting)
    peaks: Vector  # the largest that each pivot has been since the main factor was replaced
    fresh: Factor
    weighting: Matrix
    rows: Matrix


def new_window(n: int, outputs: int, horizon: int, stride: int, slots: int) -> Window:
    fresh = new_factor(n, outputs)
    return Window(
        horizon=horizon,
        stride=stride,
        discount=1.0,
        peaks=np.zeros(fresh.width),
        fresh=fresh,
        weighting=np.zeros((slots, EPOCH + 1)),
        rows=np.zeros((slots, fresh.width)),
    )


@inline_kernel
def _decay(window: Window, slot: int) -> float:
    """How much forgetting has discounted a stored row since it entered."""
    decay = window.discount / window.weighting[slot, DISCOUNT]
    for _ in range(min(int(window.epoch - window.weighting[slot, EPOCH]), 5)):
        decay *= EPOCH_SPAN
    return decay


@kernel
def _adopt_fresh(window: Window, factor: Factor) -> None:
    copy_factor(window.fresh, factor)
    copy_lanes(factor.pivots, window.peaks)
    clear_factor(window.fresh)
    window.covered_from = window.fresh_from
    window.fresh_from = window.entered


@inline_kernel
def _store(window: Window, row: Vector, weight: float, forgetting: float) -> None:
    slot = window.stored % len(window.rows)
    copy_lanes(row, window.rows[slot])
    window.weighting[slot, WEIGHT] = weight
    window.weighting[slot, FORGETTING] = forgetting
    window.stored += 1


@inline_kernel
def _enter(window: Window, factor: Factor) -> float:
    slot = window.entered % len(window.rows)
    weight, forgetting = window.weighting[slot, WEIGHT], window.weighting[slot, FORGETTING]
    window.discount *= max(forgetting, EPOCH_SPAN)
    if window.discount < EPOCH_SPAN:
        window.discount /= EPOCH_SPAN
        window.epoch += 1.0
    window.weighting[slot, DISCOUNT] = window.discount
    window.weighting[slot, EPOCH] = window.epoch
    window.entered += 1
    # What is held cannot be taken out exactly, so hold only where rows fade before they leave.
    factor.may_hold = window.fresh.may_hold = (1.0 - forgetting) * window.horizon > _FADES_WITHIN
    for at in range(0, factor.width, WIDTH):
        store(window.peaks, at, forgetting * load(window.peaks, at))
    add_row(window.fresh, window.rows[slot], weight, forgetting)
    return add_row(factor, window.rows[slot], weight, forgetting)


@inline_kernel
def _take_out(window: Window, factor: Factor, slot: int) -> bool:
    """Take a stored row out of the main factor, and say whether the factor is still accurate."""
    if window.weighting[slot, WEIGHT] == 0.0:
        return True
    if not has_full_rank(factor, factor.size):
        # Nothing can be subtracted from a pivot that is made of rounding errors.
        fold_dependent(factor)
    pivots, peaks = factor.pivots, window.peaks
    for at in range(0, factor.width, WIDTH):
        now, peak = load(pivots, at), load(peaks, at)
        store(peaks, at, select(peak < now, now, peak))
    decay = _decay(window, slot)
    factor.count -= decay
    if math.isnan(add_row(factor, window.rows[slot], -decay * window.weighting[slot, WEIGHT], 1.0)):
        return False
    for column in range(factor.width):
        if pivots[column] < CANCELLED * peaks[column]:
            if peaks[column] > rounding_pivot(factor, column):
                return False
            pivots[column] = max(pivots[column], 0.0)
    return True


@inline_kernel
def _add_back(window: Window, factor: Factor) -> None:
    missing = window.covered_from - window.oldest
    for _ in range(
        missing if window.rebuild_rows == UNLIMITED else min(missing, window.rebuild_rows)
    ):
        window.covered_from -= 1
        slot = window.covered_from % len(window.rows)
        weight = window.weighting[slot, WEIGHT]
        if weight > 0.0:
            decay, count = _decay(window, slot), factor.count
            add_row(factor, window.rows[slot], decay * weight, 1.0)
            factor.count = count + decay


@kernel
def keep_newest(window: Window, factor: Factor, rows: int) -> None:
    """Let the oldest rows leave until at most `rows` are in the window."""
    while window.entered - window.oldest > rows:
        if window.oldest == window.fresh_from:
            _adopt_fresh(window, factor)
        leaving = window.oldest
        window.oldest += 1
        if leaving == window.covered_from:
            window.covered_from += 1
            is_last_old_row = window.oldest == window.fresh_from
            if is_last_old_row or not _take_out(window, factor, leaving % len(window.rows)):
                window.rebuilds += not is_last_old_row
                _adopt_fresh(window, factor)
    _add_back(window, factor)


@kernel
def slide(window: Window, factor: Factor, row: Vector, weight: float, forgetting: float) -> float:
    """Store a row. Once `stride` rows wait, they enter and as many as needed leave.

    Returns the row's variance as `add_row` does, or NaN while it waits.
    """
    _store(window, row, weight, forgetting)
    variance = math.nan
    if window.stored - window.entered >= window.stride:
        while window.entered < window.stored:
            variance = _enter(window, factor)
        keep_newest(window, factor, window.horizon)
    return variance


@kernel
def restart_window(window: Window, factor: Factor, first_rows: Matrix) -> None:
    """Drop every row and enter these into a cleared factor, whatever the stride and the horizon."""
    clear_factor(window.fresh)
    window.oldest = window.covered_from = window.fresh_from = window.entered = window.stored
    for column in range(len(window.peaks)):
        window.peaks[column] = 0.0
    for index in range(len(first_rows)):
        _store(window, first_rows[index], 1.0, 1.0)
        _enter(window, factor)
