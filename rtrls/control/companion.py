"""The controller's own view of the plant, which the user's model has to agree with.

Plain ARX is biased by an offset that it lacks, by noise on the sensor and by too low an order, and
a load step misleads it. So the same samples are also fitted to

    A·y = B·u + offset + C·e

for a few fixed noise polynomials C. Each C has one triangular factor, with the columns

    1, u(t−d), −y(t−1), u(t−d−1), −y(t−2), …

Every leading set of columns is a model whose residual sum the factor already holds, so choosing
the order and C by Schwarz's criterion costs one pass over the pivots.
"""

import math
from collections.abc import Callable

import numpy as np

from rtrls.kernels.compile import kernel
from rtrls.kernels.drift import let_drift
from rtrls.kernels.factor import DEPENDENT, Factor, add_row, clear_factor, new_factor
from rtrls.kernels.state import State, shifted
from rtrls.kernels.types import Bytes, Integers, Matrix, Vector

# The roots of each C: from noise that enters the equation, to noise on a slow plant's sensor.
_NOISE_ROOTS = ((0.0, 0.0), (0.6, 0.0), (0.9, 0.0), (0.6, 0.6), (0.9, 0.5), (0.9, 0.9))
_SPARE_ORDERS = 2
_SMALLEST = 3  # columns
_LEAST_FREEDOM = 3.0
COLUMN_COST = 8.0
_INCUMBENT_BONUS = 4.0
# Rows of `View.rows`.
NOW, LAST, OLDER = range(3)


class View(State):
    """The samples as seen through one 1/C, by the innovations recursion, which has no start-up."""

    c1: float
    c2: float
    gain: float  # of the last row in this one
    weight: float
    last_weight: float
    rows: Matrix
    factor: Factor


class Companion(State):
    count: int  # of views
    spacing_bytes: int
    chosen: int  # the view
    columns: int  # of the chosen model, or 0
    least_columns: int
    floor: float  # the variance below which an error is rounding
    variance: float  # of the noise
    freedom: float  # rows less columns
    confidence: float  # (B(1) over its standard error)²
    clear: Callable[[Factor], None]
    add_row: Callable[[Factor, Vector, float, float], float]
    let_drift: Callable[[Factor, Matrix], None]
    lags: Integers  # of each column: positive for y, negative for u, 0 for the offset
    row: Vector
    theta: Vector
    work: Vector
    direction: Matrix
    first: View
    others: Bytes  # the other views, which `shifted` reaches


def new_companion(na: int, nb: int, delay: int) -> Companion:
    lags = [0, *range(-delay, -delay - max(nb - max(na, 1), 0), -1)]
    next_input = -delay - len(lags) + 1
    for lag in range(max(na, 1) + _SPARE_ORDERS):
        lags += [next_input - lag, lag + 1]
    factor = new_factor(len(lags), 1)
    views = [
        View(
            c1=-(first + second), c2=first * second, rows=np.zeros((3, factor.width)), factor=factor
        )
        for first, second in _NOISE_ROOTS
    ]
    return Companion(
        count=len(views),
        spacing_bytes=views[0].block.size,
        least_columns=_SMALLEST,
        clear=clear_factor,
        add_row=add_row,
        let_drift=let_drift,
        lags=lags,
        row=np.zeros(factor.width),
        theta=np.zeros(factor.size),
        work=np.zeros(factor.width),
        direction=np.zeros((1, factor.size)),
        first=views[0],
        others=np.concatenate([view.block for view in views[1:]]),
    )


@kernel
def view_at(companion: Companion, index: int) -> View:
    return shifted(companion.first, index * companion.spacing_bytes)


@kernel
def filter_row(companion: Companion, follows_last: bool) -> None:
    """Pass `companion.row` through every 1/C. A sum of true equations is a true equation."""
    row = companion.row
    for index in range(companion.count):
        view = view_at(companion, index)
        c1, c2, rows = view.c1, view.c2, view.rows
        if not follows_last:
            view.weight = view.last_weight = view.gain = 0.0
        older_gain = c2 * view.last_weight
        shared = c1 + c1 * c2 - c2 * view.gain
        view.gain, view.last_weight = shared * view.weight, view.weight
        view.weight = 1.0 / (1.0 + c1 * c1 + c2 * c2 - shared * view.gain - c2 * older_gain)
        for column in range(len(row)):
            last, older = rows[NOW, column], rows[LAST, column]
            rows[NOW, column] = row[column] - view.gain * last - older_gain * older
            rows[LAST, column] = last


@kernel
def learn_row(companion: Companion, forgetting: float) -> None:
    for index in range(companion.count):
        view = view_at(companion, index)
        companion.add_row(view.factor, view.rows[NOW], view.weight, forgetting)


@kernel
def _leverage(factor: Factor, work: Vector, columns: int) -> float:
    """xᵀPx for the row in `work`, over the leading columns. Its output becomes its error."""
    leverage = 0.0
    for column in range(columns):
        x = work[column]
        if x != 0.0:
            leverage += x * x / factor.pivots[column]
            for later in range(column + 1, factor.size + 1):
                work[later] -= x * factor.triangle[column * factor.width + later]
    return leverage


@kernel
def surprise(companion: Companion) -> float:
    """The newest row's prediction error in standard deviations, allowing for any order."""
    view, work = view_at(companion, companion.chosen), companion.work
    factor = view.factor
    for column in range(len(work)):
        work[column] = view.rows[NOW, column]
    spread = 1.0 / view.weight + _leverage(factor, work, factor.n)
    return work[factor.size] / math.sqrt(spread * companion.variance)


@kernel
def choose(companion: Companion) -> None:
    """Pick the view and the order, and solve for that model."""
    best, chosen, chosen_columns = math.inf, 0, 0
    for index in range(companion.count):
        factor = view_at(companion, index).factor
        rss, rows = factor.pivots[factor.size], factor.count
        for columns in range(factor.n, companion.least_columns - 1, -1):
            column = columns - 1
            if factor.pivots[column] <= DEPENDENT * factor.scales[column]:
                if chosen == index:
                    best, chosen_columns = math.inf, 0
            elif rows - columns >= _LEAST_FREEDOM:
                variance = max(rss / (rows - columns), companion.floor)
                score = rows * math.log(variance) + COLUMN_COST * columns
                score -= _INCUMBENT_BONUS * (columns == companion.columns)
                score -= _INCUMBENT_BONUS * (index == companion.chosen)
                if score < best:
                    best, chosen, chosen_columns = score, index, columns
                    companion.variance, companion.freedom = variance, rows - columns
            rss += factor.pivots[column] * factor.triangle[column * factor.width + factor.size] ** 2
    companion.chosen, companion.columns = chosen, chosen_columns

    factor, theta, work = view_at(companion, chosen).factor, companion.theta, companion.work
    gain = 0.0
    for column in range(factor.n - 1, -1, -1):
        value = factor.triangle[column * factor.width + factor.size]
        for later in range(column + 1, chosen_columns):
            value -= factor.triangle[column * factor.width + later] * theta[later]
        theta[column] = value if column < chosen_columns else 0.0
        work[column] = 1.0 * (companion.lags[column] < 0)
        gain += work[column] * theta[column]
    companion.confidence = (
        gain * gain / (companion.variance * _leverage(factor, work, chosen_columns))
    )


@kernel
def misfit(companion: Companion, theta: Vector) -> float:
    """How much θ, with the best offset, adds to the least residual sum, in noise variances."""
    factor, total = view_at(companion, companion.chosen).factor, 0.0
    for column in range(1, factor.n):
        error = factor.triangle[column * factor.width + factor.size] - theta[column]
        for later in range(column + 1, factor.n):
            error -= factor.triangle[column * factor.width + later] * theta[later]
        total += factor.pivots[column] * error * error
    return total / companion.variance


@kernel
def doubt(companion: Companion, gain_share: float, kept: float) -> None:
    """Forget the offset, let the gain be off by this share, and keep this much of all the rest.

    What is not kept counts as noise, in case that is what has changed.
    """
    for column in range(len(companion.lags)):
        is_input = companion.lags[column] < 0
        size = gain_share / math.sqrt(companion.variance)
        companion.direction[0, column] = size * companion.theta[column] if is_input else 0.0
    for index in range(companion.count):
        factor = view_at(companion, index).factor
        for column in range(factor.n):
            factor.pivots[column] *= kept if column else 1e-12
        factor.pivots[factor.size] /= kept
        companion.let_drift(factor, companion.direction)


@kernel
def forget_all(companion: Companion) -> None:
    for index in range(companion.count):
        companion.clear(view_at(companion, index).factor)
    companion.columns, companion.confidence, companion.least_columns = 0, 0.0, _SMALLEST
