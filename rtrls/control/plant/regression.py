"""Least squares on the record, seen through a noise filter 1/C.

With C taken from the last estimate of A, repeating this is the method of Steiglitz and McBride,
which sensor noise does not bias. The four signals y, u, d and an impulse are filtered side by side
in one set of lanes, so column 4·j + lane is the j-th difference of one of them. The impulse's
columns stand for the unknown state at the start of a stretch, and the last of them for its load.

A search makes some hundred such fits, so they use sums of products and Beaton's sweep, which are
about 20 times as quick as rotations. Filtered differences are nearly orthogonal, and lose little.
"""

import math

import numpy as np

from rtrls.control.plant.model import Plant
from rtrls.control.plant.polynomials import MOST_ORDER, TERMS, Factoring, new_factoring
from rtrls.control.plant.record import (
    DISTURBANCE,
    MARK,
    NEW_HISTORY,
    NEW_LOAD,
    NEW_STATE,
    READING,
    SENT,
    Record,
    new_record,
    slot,
)
from rtrls.jit.compile import kernel
from rtrls.jit.lanes import WIDTH, lanes, load, splat, store
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector

Y, U, D, START = range(WIDTH)
_COLUMNS = WIDTH * (MOST_ORDER + 1)
_BLOCK = 4  # rows that are added at once
# A column of which less than this share is its own is left out.
_DEPENDENT = 1e-11
# Errors under this share of the output's range count as none, so exact data prefer small models.
_EXACT = 1e-5
# What a parameter costs, beside log(rows), in −2·log likelihood.
_PARAMETER_COST = 3.0
# Nominal times, which pace the work without a clock, so that a run can be repeated.
_FIT_NS, _COLUMN_NS = 4000.0, 1.5


class Regression(State):
    width: int
    rows: int  # in the sums
    spent: int  # of those, on starts and loads
    start_cost: float  # log det of the starts' sums: slow filters would otherwise win by chance
    reach: float  # the furthest that the output went in a stretch
    quantum: float  # the sensor's least step
    floor: float  # a variance that is only rounding
    work_ns: float
    resting_command: float
    disturbance_delay: int  # or −1 if there is no such signal
    state: Vector
    sizes: Vector  # of each column, before any sweep
    pending: Matrix
    sums: Matrix
    factoring: Factoring
    record: Record


def new_regression() -> Regression:
    return Regression(
        disturbance_delay=-1,
        state=np.zeros(_COLUMNS),
        sizes=np.zeros(_COLUMNS),
        pending=np.zeros((_BLOCK, _COLUMNS)),
        sums=np.zeros((_COLUMNS, _COLUMNS)),
        factoring=new_factoring(),
        record=new_record(),
    )


@kernel
def _add_pending(regression: Regression, count: int) -> None:
    pending, sums, width = regression.pending, regression.sums, regression.width
    for at in range(0, width, WIDTH):
        for row in range(count, _BLOCK):
            store(pending[row], at, splat(0.0))
        first, second = load(pending[0], at), load(pending[1], at)
        third, fourth = load(pending[2], at), load(pending[3], at)
        squares = first * first + second * second + third * third + fourth * fourth
        store(regression.sizes, at, load(regression.sizes, at) + squares)
        for column in range(at + WIDTH):
            added = pending[0, column] * first + pending[1, column] * second
            added += pending[2, column] * third + pending[3, column] * fourth
            store(sums[column], at, load(sums[column], at) + added)


@kernel
def sweep(regression: Regression, column: int) -> bool:
    """Fit this column too, unless the others explain it.

    Then sums[column, target] is its coefficient, and the swept block is minus the inverse.
    """
    sums, width, pivot = regression.sums, regression.width, regression.sums[column, column]
    if not pivot > _DEPENDENT * regression.sizes[column]:
        for other in range(width):
            sums[column, other] = sums[other, column] = 0.0
        return False
    for row in range(width):
        if row != column:
            share = sums[row, column] / pivot
            for at in range(0, width, WIDTH):
                store(sums[row], at, load(sums[row], at) - share * load(sums[column], at))
            sums[row, column] = share
    for other in range(width):
        sums[column, other] = sums[other, column]
    sums[column, column] = -1.0 / pivot
    return True


@kernel
def _close_stretch(regression: Regression, pending: int, mark: int) -> None:
    """Fit the columns that this mark makes new, and free them for the rows to come."""
    _add_pending(regression, pending)
    sums, width = regression.sums, regression.width
    for row in range(width):
        for column in range(row):
            sums[row, column] = sums[column, row]
    for column in range(START, width if mark >= NEW_LOAD else width - WIDTH, WIDTH):
        pivot = sums[column, column]
        if sweep(regression, column):
            regression.spent += 1
            regression.start_cost += math.log(pivot) * (column < width - 1)
        for other in range(width):
            sums[column, other] = sums[other, column] = 0.0
        regression.sizes[column] = regression.state[column] = 0.0


@kernel
def gather(regression: Regression, plant: Plant, start: int, end: int) -> None:
    """Sum these rows for the plant's order, delay and C, with starts and loads already fitted."""
    values, state, order = regression.record.values, regression.state, plant.order
    width = regression.width = WIDTH * (order + 1)
    top, c = width - WIDTH, plant.c
    for column in range(width):
        state[column] = regression.sizes[column] = 0.0
        for at in range(0, width, WIDTH):
            store(regression.sums[column], at, splat(0.0))
    regression.rows = regression.spent = pending = 0
    regression.start_cost = y = y_base = u_base = d_base = reach = 0.0
    origin, mark, d_delay = start, NEW_HISTORY, max(regression.disturbance_delay, 0)
    for row in range(start, end):
        now = values[slot(row)]
        origin = row if now[MARK] == NEW_HISTORY else origin
        # A reading that is missing makes no row, and leaves the state after it unknown.
        is_read, mark = not math.isnan(now[READING]), max(mark, int(now[MARK]))
        if mark >= NEW_LOAD and not is_read:
            continue
        u = values[slot(max(row + 1 - plant.delay, origin)), SENT]
        u -= min(max(u - regression.resting_command, -plant.dead_band), plant.dead_band)
        d = values[slot(max(row - d_delay, origin)), DISTURBANCE]
        if mark > 0 and is_read and regression.rows > 0:
            _close_stretch(regression, pending, mark)
            pending = 0
        if mark >= NEW_LOAD:
            y_base, u_base, d_base = now[READING], u, d
            for at in range(0, width, WIDTH):
                store(state, at, splat(0.0))
        y = now[READING] - y_base if is_read else y
        newest, partial = lanes(y, u - u_base, d - d_base, 1.0 * (mark > 0)), 0.0
        for power in range(order):
            partial += c[power]
            newest -= partial * load(state, WIDTH * power)
        columns = regression.pending[pending]
        store(columns, top, lanes(newest[Y], newest[U], newest[D], 1.0))
        for at in range(top - WIDTH, -1, -WIDTH):
            before = load(state, at)
            newest += before
            store(state, at, newest)
            store(columns, at, lanes(before[Y], newest[U], newest[D], newest[START]))
        mark, reach = 0 if is_read else NEW_STATE, max(reach, abs(y))
        regression.rows, pending = regression.rows + is_read, pending + is_read
        if pending == _BLOCK:
            _add_pending(regression, pending)
            pending = 0
    _close_stretch(regression, pending, NEW_LOAD)
    least = max(_EXACT * reach, regression.quantum / math.sqrt(12.0), 1e-100)
    regression.reach, regression.floor = reach, least * least
    regression.work_ns += _FIT_NS + _COLUMN_NS * width * (end - start)


@kernel
def parameter_cost(regression: Regression) -> float:
    return _PARAMETER_COST + math.log(regression.rows + 1.0)


@kernel
def fit(regression: Regression, plant: Plant, start: int, end: int) -> None:
    """Find A and the best number of terms of B, given the plant's order, delay and C."""
    gather(regression, plant, start, end)
    sums, order = regression.sums, plant.order
    target, freedom = WIDTH * order, regression.rows - regression.spent
    for power in range(order + 1):
        freedom -= sweep(regression, WIDTH * power + D)
    for power in range(order):
        freedom -= sweep(regression, WIDTH * power + Y)
    unexplained = max(sums[target, target], regression.floor * freedom)
    plant.score, plant.rows, plant.evidence = math.inf, regression.rows, 0.0
    for terms in range(1, order + 2):
        freedom -= sweep(regression, WIDTH * (terms - 1) + U)
        variance = max(sums[target, target] / freedom, regression.floor)
        score = regression.rows * math.log(variance) + regression.start_cost
        score += parameter_cost(regression) * (order + terms)
        # With fewer spare rows than parameters, any model fits.
        if freedom > order + terms + 2 and score < plant.score and sums[U, target] != 0.0:
            plant.score, plant.terms, plant.variance = score, terms, variance
            plant.evidence = freedom * math.log(unexplained / (freedom * variance))
            before = 0.0
            for power in range(TERMS):
                alpha = -sums[WIDTH * power + Y, target] if power < order else 1.0
                plant.a[power], before = alpha - before, alpha
                plant.b[power] = sums[WIDTH * power + U, target] if power < terms else 0.0
    for row in range(2 * order + 1):
        first = WIDTH * row + Y if row < order else WIDTH * (row - order) + U
        for column in range(2 * order + 1):
            second = WIDTH * column + Y if column < order else WIDTH * (column - order) + U
            sign = -1.0 if (row < order) == (column < order) else 1.0
            plant.covariance[row, column] = sign * plant.variance * sums[first, second]


@kernel
def take_errors(regression: Regression, plant: Plant) -> float:
    """Make the plant's errors the target of what was gathered; return the energy of B/C·u."""
    sums, width, target = regression.sums, regression.width, WIDTH * plant.order
    effect = alpha = 0.0
    for power in range(plant.terms):
        for other in range(plant.terms):
            effect += plant.b[power] * plant.b[other] * sums[WIDTH * power + U, WIDTH * other + U]
    for column in range(width):
        power, lane = column // WIDTH, column % WIDTH
        alpha += plant.a[power] * (lane == Y)
        if column != target and lane <= U:
            share = alpha if lane == Y else -plant.b[power]
            for other in range(width):
                sums[target, other] += share * sums[column, other]
            for other in range(width):
                sums[other, target] += share * sums[other, column]
    return effect


@kernel
def foresee(
    regression: Regression, plant: Plant, start: int, split: int, end: int
) -> tuple[float, float, float]:
    """Sums of squares: the errors from `split` on, the command's effect there, and all errors."""
    errors = effect = errors_before = effect_before = 0.0
    for last in (split, end):
        errors_before, effect_before = errors, effect
        gather(regression, plant, start, last)
        effect = take_errors(regression, plant)
        for power in range(plant.order + 1):
            sweep(regression, WIDTH * power + D)
        errors = regression.sums[WIDTH * plant.order, WIDTH * plant.order]
    return errors - errors_before, effect - effect_before, errors
