"""The controller's own view of the plant, which the user's model has to agree with.

Plain ARX is biased by an offset that it lacks, by noise on the sensor and by too low an order, and
a load step misleads it. So the same samples are also fitted to

    A·y = B·u + offset + C·e

for a few fixed noise polynomials C. Each C has one triangular factor, with the columns

    1, u(t−d), −y(t−1), u(t−d−1), −y(t−2), …

Every leading set of columns is a model whose residual sum the factor already holds, so choosing
the order and C by a penalised likelihood costs one pass over the pivots.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State, shifted
from rtrls.jit.types import Bytes, Integers, Matrix, Vector
from rtrls.kernels.drift import let_drift
from rtrls.kernels.factor import DEPENDENT, Factor, add_row, clear_factor, new_factor

# The roots of each C: from noise that enters the equation, to noise on a slow plant's sensor.
_NOISE_ROOTS = ((0.0, 0.0), (0.6, 0.0), (0.9, 0.0), (0.6, 0.6), (0.9, 0.5), (0.9, 0.9))
_SPARE_ORDERS = 2
_SPARE_DELAYS = 2
_SMALLEST = 3  # columns
_LEAST_FREEDOM = 3.0
_COLUMN_COST = 4.0  # and as much again beyond the user's order
_INCUMBENT_BONUS = 4.0
_OFFSET_KEPT = 1e-12
# A polynomial has a root at about 1 if its value there is under this share of its value nearby.
ROOT_AT_ONE = 0.3


class View(State):
    """The samples as seen through one 1/C, by the innovations recursion, which has no start-up."""

    c1: float
    c2: float
    gain: float  # of the last row in this one
    weight: float
    last_weight: float
    log_spread: float  # Σ log(1/weight): the likelihood's price for rows that count for less
    row: Vector
    last_row: Vector
    factor: Factor


class Companion(State):
    views: int
    spacing_bytes: int
    most_columns: int
    least_columns: int
    dropped_columns: int  # the last ones, which are left out of the choice for now
    own_columns: int  # those that cover the user's model
    chosen: int  # the view
    columns: int  # of the chosen model, or 0
    rows: float
    floor: float  # the variance below which an error is rounding
    variance: float  # of the noise
    near: float  # a value of q below 1, at about the speed of the loop
    a_sum: float  # A(1)
    b_sum: float
    evidence: float  # twice the log likelihood ratio against a gain of 0
    response: float  # the same against no response at all, roughly
    take_row: Callable[[Any, Vector, Vector, bool], float]
    learn: Callable[[Any, float], None]
    doubt: Callable[[Any, float, float], None]
    forget: Callable[[Any], None]
    evidence_at: Callable[[Any, float], tuple[float, float, float]]
    leverage: Callable[[Factor, Vector, int], float]
    clear: Callable[[Factor], None]
    add_row: Callable[[Factor, Vector, float, float], float]
    let_drift: Callable[[Factor, Matrix], None]
    lags: Integers  # of each column: positive for y, negative for u, 0 for the offset
    theta: Vector
    work: Vector
    direction: Matrix
    first: View
    others: Bytes  # the other views, which `view_at` reaches


def _column_lags(na: int, nb: int, delay: int) -> list[int]:
    """The user's terms first, as far as the nesting allows, and then those that they may lack."""
    order = max(na, 1)
    inputs = iter(range(-delay, -delay - max(nb, order) - _SPARE_ORDERS - _SPARE_DELAYS, -1))
    lags = [0, *(next(inputs) for _ in range(nb - order))]
    for lag in range(1, order + _SPARE_ORDERS + 1):
        lags += [next(inputs), lag]
        if lag == order and delay > 1:
            lags.append(1 - delay)
    return [*lags, *inputs]


def new_companion(na: int, nb: int, delay: int) -> Companion:
    lags = _column_lags(na, nb, delay)
    factor = new_factor(len(lags), 1)
    row = np.zeros(factor.width)
    views = [
        View(c1=-(first + second), c2=first * second, row=row, last_row=row, factor=factor)
        for first, second in _NOISE_ROOTS
    ]
    return Companion(
        views=len(views),
        spacing_bytes=views[0].block.size,
        most_columns=len(lags),
        least_columns=_SMALLEST,
        near=1.0,
        own_columns=lags.index(max(na, 1)) + 1,
        take_row=_take_row,
        learn=_learn,
        doubt=_doubt,
        forget=_forget,
        evidence_at=_evidence_at,
        leverage=_leverage,
        clear=clear_factor,
        add_row=add_row,
        let_drift=let_drift,
        lags=lags,
        theta=np.zeros(len(lags)),
        work=row,
        direction=np.zeros((1, factor.size)),
        first=views[0],
        others=np.concatenate([view.block for view in views[1:]]),
    )


@kernel
def view_at(companion: Companion, index: int) -> View:
    return shifted(companion.first, index * companion.spacing_bytes)


@kernel
def column_cost(companion: Companion, columns: int) -> float:
    return _COLUMN_COST * (columns + max(columns - companion.own_columns, 0))


@kernel
def _leverage(factor: Factor, work: Vector, columns: int) -> float:
    """xᵀPx for the row in `work`, over the leading columns. Its output becomes its error."""
    leverage, triangle = 0.0, factor.triangle
    for column in range(columns):
        x = work[column]
        if x != 0.0:
            leverage += x * x / factor.pivots[column]
            for later in range(column + 1, factor.size + 1):
                work[later] -= x * triangle[column * factor.width + later]
    return leverage


@kernel
def _take_row(companion: Companion, outputs: Vector, inputs: Vector, follows_last: bool) -> float:
    """Pass the newest row through every 1/C, and return its error in standard deviations.

    The error is that of the largest model, so that a change is not confused with too low an order.
    """
    work, lags, size = companion.work, companion.lags, companion.first.factor.size
    for column in range(len(lags)):
        work[column] = -outputs[lags[column]] if lags[column] > 0 else inputs[-lags[column]]
    work[0], work[size] = 1.0, outputs[0]
    for index in range(companion.views):
        view = view_at(companion, index)
        c1, c2, row, last_row = view.c1, view.c2, view.row, view.last_row
        if not follows_last:
            view.weight = view.last_weight = view.gain = 0.0
        older_gain = c2 * view.last_weight
        shared = c1 + c1 * c2 - c2 * view.gain
        view.gain, view.last_weight = shared * view.weight, view.weight
        view.weight = 1.0 / (1.0 + c1 * c1 + c2 * c2 - shared * view.gain - c2 * older_gain)
        for column in range(size + 1):
            filtered = work[column] - view.gain * row[column] - older_gain * last_row[column]
            row[column], last_row[column] = filtered, row[column]

    view = view_at(companion, companion.chosen)
    for column in range(size + 1):
        work[column] = view.row[column]
    spread = 1.0 / view.weight + companion.leverage(view.factor, work, len(lags))
    return work[size] / math.sqrt(spread * companion.variance)


@kernel
def _learn(companion: Companion, forgetting: float) -> None:
    """Add the newest row, pick the view and the order, and solve."""
    best, chosen, chosen_columns = math.inf, 0, 0
    most = max(companion.most_columns - companion.dropped_columns, _SMALLEST)
    least = _SMALLEST if companion.dropped_columns else companion.least_columns
    volumes, plain = companion.work, companion.first.factor.pivots
    for index in range(companion.views):
        view = view_at(companion, index)
        factor = view.factor
        companion.add_row(factor, view.row, view.weight, forgetting)
        pivots, companion.rows = factor.pivots, factor.count
        view.log_spread = forgetting * view.log_spread - math.log(view.weight)
        # A filter makes the columns longer, so that they fit more by chance. This is its price.
        volume = 1.0
        for column in range(factor.n):
            volume *= pivots[column] / plain[column]
            volumes[column] = volume
        rss = pivots[factor.size]
        for column in range(factor.n - 1, 0, -1):
            columns, freedom = column + 1, factor.count - column - 1.0
            if pivots[column] <= DEPENDENT * factor.scales[column]:
                if chosen == index:
                    best, chosen_columns = math.inf, 0
            elif freedom >= _LEAST_FREEDOM and least <= columns <= most:
                variance = max(rss / freedom, companion.floor)
                score = factor.count * math.log(variance) + view.log_spread
                score += math.log(volumes[column]) + column_cost(companion, columns)
                score -= _INCUMBENT_BONUS * (columns == companion.columns)
                score -= _INCUMBENT_BONUS * (index == companion.chosen)
                if score < best:
                    best, chosen, chosen_columns = score, index, columns
                    companion.variance = variance
            explained = factor.triangle[column * factor.width + factor.size]
            rss += pivots[column] * explained * explained
    companion.chosen, companion.columns = chosen, chosen_columns

    factor, theta = view_at(companion, chosen).factor, companion.theta
    for column in range(factor.n - 1, -1, -1):
        value = factor.triangle[column * factor.width + factor.size]
        for later in range(column + 1, chosen_columns):
            value -= factor.triangle[column * factor.width + later] * theta[later]
        theta[column] = value if column < chosen_columns else 0.0
    companion.a_sum, companion.b_sum, companion.evidence = companion.evidence_at(companion, 1.0)
    a_near, b_near, evidence = companion.evidence_at(companion, companion.near)
    companion.response = max(companion.evidence, companion.evidence_at(companion, 0.5)[2])
    if max(abs(companion.a_sum / a_near), abs(companion.b_sum / b_near)) < ROOT_AT_ONE:
        # A root at 1 in both A and B is a drifting load, which says nothing against the gain.
        companion.evidence = evidence


@kernel
def _evidence_at(companion: Companion, q: float) -> tuple[float, float, float]:
    """A(q), B(q), and twice the log likelihood ratio against B(q) = 0."""
    work, a, b = companion.work, 1.0, 0.0
    for column in range(companion.most_columns):
        lag = companion.lags[column]
        power = math.exp(abs(lag) * math.log(q))
        work[column] = power * (lag < 0)
        a += power * (lag > 0) * companion.theta[column]
        b += work[column] * companion.theta[column]
    factor, freedom = (
        view_at(companion, companion.chosen).factor,
        companion.rows - companion.columns,
    )
    spread = freedom * companion.variance * companion.leverage(factor, work, companion.columns)
    return a, b, freedom * math.log(1.0 + b * b / spread) if companion.columns > 0 else 0.0


@kernel
def _doubt(companion: Companion, gain_share: float, kept: float) -> None:
    """Forget the offset, let the gain be off by this share, and keep this much of all the rest.

    What is not kept counts as noise, in case that is what has changed.
    """
    companion.variance /= kept
    size = gain_share / math.sqrt(companion.variance) if companion.columns > 0 else 0.0
    for column in range(companion.most_columns):
        companion.direction[0, column] = (
            size * companion.theta[column] * (companion.lags[column] < 0)
        )
    for index in range(companion.views):
        factor = view_at(companion, index).factor
        pivots = factor.pivots
        for column in range(factor.n):
            pivots[column] *= kept if column else _OFFSET_KEPT
        pivots[factor.size] /= kept
        companion.let_drift(factor, companion.direction)
    if gain_share > 0.0 and companion.columns > 0:
        # The few rows after a change would fit a lower order, which would be wrong elsewhere.
        companion.least_columns = companion.columns


@kernel
def excess_misfit(companion: Companion, theta: Vector) -> float:
    """How much worse θ, with the best offset, fits than the chosen model, in noise variances."""
    factor, excess = view_at(companion, companion.chosen).factor, 0.0
    triangle = factor.triangle
    for column in range(1, factor.n):
        whole = triangle[column * factor.width + factor.size]
        error = whole - theta[column]
        for later in range(column + 1, factor.n):
            error -= triangle[column * factor.width + later] * theta[later]
        excess += factor.pivots[column] * (
            error * error - whole * whole * (column >= companion.columns)
        )
    return excess / companion.variance


@kernel
def _forget(companion: Companion) -> None:
    for index in range(companion.views):
        view = view_at(companion, index)
        companion.clear(view.factor)
        view.log_spread = 0.0
    companion.columns, companion.least_columns = 0, _SMALLEST
    companion.rows = companion.evidence = companion.response = 0.0
