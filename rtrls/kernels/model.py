"""The state of any estimator, and what one regression row does to it.

A caller puts a sample in `row`, inputs first and outputs from `factor.size`, and calls `step`.
Python's `update` and `run` and the live loop all reach the same machine code through that pointer,
which is why they agree bit for bit.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from rtrls.jit.compile import Kernel, inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, fused, load, splat, store, total
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.change import ChangeDetector, answer_alarm, clear_detector, watch_error
from rtrls.kernels.deficient import LOST_FULL_RANK, ONE_ROW, REPLACED, SLID, UNCHANGED
from rtrls.kernels.drift import Drift
from rtrls.kernels.factor import Factor, add_row, add_sized_row, clear_factor, has_full_rank
from rtrls.kernels.huber import Huber, clear_huber
from rtrls.kernels.lags import Lags, clear_residuals
from rtrls.kernels.method import Method
from rtrls.kernels.row_space import UNSPANNED, Solver, follow_row, start_rebuild
from rtrls.kernels.solve import NO_BASIS, back_substitute_sized, dot
from rtrls.kernels.window import WEIGHT, Window, restart_window, slide

# A row whose squares pass this would overflow the sums, and is rejected like an infinite one.
LARGEST_ENERGY = 1e280
_LARGEST_UNROLLED = 16


class Absent(State):
    """In place of the state of an option that is off."""

    spare: int  # A nested state needs a size.


class Model(State):
    inputs: int
    offset: bool
    forgetting: float
    frozen: bool  # predict and keep the lags, but learn nothing
    samples: int
    rejected: int
    rank: int
    provisional: bool  # see `is_rebuilding`; or noise outweighs the inputs; or see `bounds`
    is_bounded: bool
    holds_at_rest: bool
    at_rest: bool  # the last row held only noise, and was not learned
    drive: float  # a fingerprint of the lagged inputs in the last row
    steady_rows: int  # learned since that last changed

    step: Callable[[Any, float, float], None]  # (model, weight, forgetting)
    learn: Callable[[Any, float, float, bool], None]  # `_learn`, for a step that builds its own row
    pass_over: Callable[[Any, float], None]
    start_over: Callable[[Any], None]  # bound by whoever sends a reset, as few runs need it
    confine: Callable[[Any, Any, Factor], None]  # (bounds, model, factor), if `is_bounded`
    is_at_rest: Callable[[Any, Any, float], bool]  # (rest, model, weight), if `holds_at_rest`

    row: Vector
    error: Vector  # (outputs,) before the update; NaN if the sample made no row
    residual: Vector  # (outputs,) recursive residuals; NaN if the row raised the rank
    theta: Matrix  # (outputs, size)
    factor: Factor
    solver: Solver
    detector: ChangeDetector
    huber: Huber
    drift: Drift
    lags: Lags
    prior_rows: Matrix
    method: Method
    bounds: State
    rest: State
    window: Window  # last, so that a live snapshot can leave out its stored rows


@inline_kernel
def is_usable_sized(row: Vector, weight: float, width: int) -> bool:
    energy = splat(0.0)
    for at in range(0, width, WIDTH):
        values = load(row, at)
        energy += values * values
    return total(energy) * (1.0 + weight) < LARGEST_ENERGY


@inline_kernel
def is_usable(row: Vector, weight: float) -> bool:
    return is_usable_sized(row, weight, len(row))


@inline_kernel
def count_row(model: Model, row: Vector, weight: float, forgetting: float) -> bool:
    """Count the sample in `row`, which is `model.row`, as accepted or rejected."""
    if is_usable(row, weight):
        model.samples += 1
        return True
    model.rejected += 1
    model.pass_over(model, forgetting)
    return False


@inline_kernel
def admit(model: Model, row: Vector, weight: float, forgetting: float) -> bool:
    """`count_row`, for a sample that still lacks the offset's 1."""
    if not count_row(model, row, weight, forgetting):
        return False
    if model.offset:
        row[model.factor.n - 1] = 1.0
    return True


@inline_kernel
def refine(model: Model) -> None:
    model.method.refine(model.method.state, model)


@kernel
def step_by_method(model: Model, weight: float, forgetting: float) -> None:
    """The `step` of a kind that has a state of its own."""
    model.method.step(model.method.state, model, weight, forgetting)


@inline_kernel
def error_of(model: Model, output: int) -> float:
    return model.row[model.factor.size + output] - dot(model.theta[output], model.row)


@inline_kernel
def is_rebuilding(model: Model) -> bool:
    """A live loop is still at work on the window, or on the row space."""
    return model.window.covered_from > model.window.oldest or model.solver.spanned <= UNSPANNED


@inline_kernel
def _solve_sized(
    model: Model, weight: float, change: int, size: int, width: int, outputs: int
) -> None:
    """`weight` is the newest row's, and `change` is one of those in `deficient`."""
    factor, solver = model.factor, model.solver
    if has_full_rank(factor, size):
        back_substitute_sized(factor, model.theta, size, width, outputs)
        model.rank = factor.n
        if solver.spanned != NO_BASIS:
            solver.spanned = NO_BASIS
            model.provisional = is_rebuilding(model)
    else:
        if model.rank == factor.n and solver.spanned == NO_BASIS and change != REPLACED:
            change = LOST_FULL_RANK
        model.rank = solver.solve_deficient(solver, factor, model.theta, model.row, weight, change)
        model.provisional = is_rebuilding(model)
    if model.is_bounded:
        model.confine(model.bounds, model, factor)


@kernel
def _solve(model: Model, weight: float, change: int) -> None:
    _solve_sized(model, weight, change, model.factor.size, model.factor.width, len(model.error))


@kernel
def slide_and_solve(model: Model, weight: float, forgetting: float) -> float:
    window, factor, solver = model.window, model.factor, model.solver
    oldest, entered, rebuilds = window.oldest, window.entered, window.rebuilds
    was_partial = window.covered_from > oldest
    variance = slide(window, factor, model.row, weight, forgetting)
    if window.entered < window.stored:
        return variance
    change = ONE_ROW if window.oldest == oldest and window.stride == 1 else SLID
    if was_partial or window.rebuilds != rebuilds:
        change = SLID
        start_rebuild(solver)
    for earlier in range(entered, window.entered - 1 if solver.spanned != NO_BASIS else 0):
        slot = earlier % len(window.rows)
        follow_row(solver, factor, window.rows[slot], window.weighting[slot, WEIGHT])
    model.provisional = window.covered_from > window.oldest
    # The last θ is better than one from the few rows that a rebuild has so far.
    has_enough = window.entered - window.covered_from >= 2 * factor.n
    if not model.provisional or (has_enough and has_full_rank(factor, factor.size)):
        _solve(model, weight, change)
    return variance


@kernel
def pass_over(model: Model, forgetting: float) -> None:
    """A sample that makes no row. In a window it still takes its slot, with weight 0."""
    for output in range(len(model.error)):
        model.error[output] = model.residual[output] = math.nan
    if model.window.horizon > 0 and not (model.frozen or model.at_rest):
        for at in range(0, len(model.row), WIDTH):
            store(model.row, at, splat(0.0))
        model.window.slide(model, 0.0, forgetting)


@kernel
def _watch_frozen(model: Model, weight: float) -> None:
    """An estimate that is held can still stop fitting."""
    model.detector.surprise = 0.0
    for output in range(len(model.error)):
        error, reading = model.error[output], model.row[model.factor.size + output]
        watch_error(model.detector, output, error, reading, math.sqrt(weight), model.factor.n)


@inline_kernel
def _count_steady_rows(model: Model, forgetting: float) -> None:
    """For the warning that a model which forgets has had nothing but noise to learn from."""
    drive, signals = 0.0, model.lags.signals
    if len(signals) > 0 and (forgetting < 1.0 or model.window.horizon > 0) and not model.frozen:
        for term in range(len(signals)):
            if signals[term] < model.inputs:
                drive += (term + math.pi) * model.row[term]
        model.steady_rows = model.steady_rows + 1 if drive == model.drive else 0
        model.drive = drive


@inline_kernel
def _width(size: int, outputs: int) -> int:
    return size + (outputs + WIDTH - 1) // WIDTH * WIDTH


@inline_kernel
def _learn(
    model: Model, weight: float, forgetting: float, same_measurement: bool, size: int, outputs: int
) -> None:
    """Predict the row in `model.row`, add it, solve, and watch for a change.

    With `same_measurement` the row continues a block: no time has passed since the last one.
    """
    factor, detector, row, theta = model.factor, model.detector, model.row, model.theta
    error, residual = model.error, model.residual
    for output in range(outputs):
        error[output] = row[size + output] - dot(theta[output, :size], row)
        residual[output] = math.nan
    if model.frozen:
        _watch_frozen(model, weight)
        return
    if model.holds_at_rest:
        model.at_rest = model.is_at_rest(model.rest, model, weight)
        if model.at_rest:
            _watch_frozen(model, weight)
            return
    if model.huber.threshold > 0.0:
        weight = model.huber.weigh(model.huber, factor, row, error, weight)
    forgetting = answer_alarm(detector, factor, forgetting)

    rank, windowed = model.rank, model.window.horizon > 0
    if windowed:
        variance = model.window.slide(model, weight, forgetting)
    else:
        if same_measurement:
            forgetting = 1.0
        elif len(model.drift.directions) > 0:
            model.drift.spread(factor, model.drift.directions)
            model.solver.spanned = NO_BASIS
        width = _width(size, outputs)
        variance = add_sized_row(factor, row, weight, forgetting, size, width)
        _solve_sized(model, weight, ONE_ROW, size, width, outputs)

    if model.rank > rank or weight == 0.0:
        return
    for output in range(outputs):
        if rank < factor.n and not windowed:
            # Pivots made of rounding errors distort the variance, but not the two errors.
            variance = max(error[output] / error_of(model, output), 1.0) / weight
        scale = math.sqrt(1.0 / variance)
        residual[output] = error[output] * scale
        reach = factor.count * fused(variance, weight, -1.0)
        watch_error(detector, output, error[output], row[size + output], scale, reach)


@functools.cache
def learn_kernel(size: int, outputs: int) -> Kernel[[Model, float, float, bool], None]:
    """For a small model, a kernel in which the sizes are constants and the loops unroll."""

    def learn(model: Model, weight: float, forgetting: float, same_measurement: bool) -> None:
        _count_steady_rows(model, forgetting)
        _learn(model, weight, forgetting, same_measurement, size, 1)

    return _sized_kernel(learn, size) if _is_small(size, outputs) else _learn_any


@functools.cache
def plain_step_kernel(size: int, outputs: int) -> Kernel[[Model, float, float], None]:
    """The `step` for a sample that is a row as it stands. It saves the call of `learn`."""

    def plain_step(model: Model, weight: float, forgetting: float) -> None:
        if admit(model, model.row[: _width(size, 1)], weight, forgetting):
            _learn(model, weight, forgetting, False, size, 1)

    return _sized_kernel(plain_step, size) if _is_small(size, outputs) else _plain_step_any


def _is_small(size: int, outputs: int) -> bool:
    return outputs == 1 and size <= _LARGEST_UNROLLED


def _sized_kernel(function: Any, size: int) -> Any:
    # The compile cache tells kernels apart by name.
    function.__name__ = function.__qualname__ = f"{function.__name__}_{size}"
    return kernel(function)


@kernel
def _learn_any(model: Model, weight: float, forgetting: float, same_measurement: bool) -> None:
    _count_steady_rows(model, forgetting)
    _learn(model, weight, forgetting, same_measurement, model.factor.size, len(model.error))


@kernel
def _plain_step_any(model: Model, weight: float, forgetting: float) -> None:
    if admit(model, model.row, weight, forgetting):
        _learn_any(model, weight, forgetting, False)


@kernel
def solve_again(model: Model) -> None:
    """Read θ out after a change that was not a sample."""
    model.solver.spanned = NO_BASIS
    model.provisional = is_rebuilding(model)
    _solve(model, 0.0, REPLACED)
    refine(model)


@kernel
def solve_for_attraction(model: Model) -> None:
    """`solve_again`, at O(n²), when only the attraction point has moved."""
    _solve(model, 0.0, UNCHANGED)
    refine(model)


@kernel
def start_over(model: Model) -> None:
    """Forget every sample and go back to the prior. The lags and the counts are kept."""
    clear_factor(model.factor)
    model.at_rest, model.steady_rows = False, 0
    if model.window.horizon > 0:
        restart_window(model.window, model.factor, model.prior_rows)
    else:
        for index in range(len(model.prior_rows)):
            add_row(model.factor, model.prior_rows[index], 1.0, 1.0)
    clear_detector(model.detector)
    clear_huber(model.huber)
    clear_residuals(model.lags)
    model.method.start_over(model.method.state, model)
    solve_again(model)
