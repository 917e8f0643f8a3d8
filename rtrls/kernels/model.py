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
from rtrls.jit.lanes import WIDTH, load, splat, store, total
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.blocks import Blocks
from rtrls.kernels.change import ChangeDetector, watch_residual
from rtrls.kernels.factor import Factor, add_sized_row, clear_factor, copy_lanes, has_full_rank
from rtrls.kernels.huber import Huber
from rtrls.kernels.input_noise import InputNoise
from rtrls.kernels.lags import Lags
from rtrls.kernels.solve import NO_BASIS, Solver, back_substitute_sized, dot
from rtrls.kernels.window import Window, slide

# A row whose squares pass this would overflow the sums, and is rejected like an infinite one.
LARGEST_ENERGY = 1e280
# After a jump, automatic forgetting keeps the worth of this many rows a parameter, over z².
_ROWS_KEPT_AFTER_JUMP = 2.0
_STRONGEST_FORGETTING = 1e-12
_LARGEST_UNROLLED = 16


class Model(State):
    inputs: int
    offset: bool
    forgetting: float
    auto_forgetting: bool
    windowed: bool
    frozen: bool  # predict and keep the lags, but learn nothing
    same_measurement: bool  # this row continues a block: no time has passed since the last one
    learn_admits: bool  # a sample is a row as it stands, so `step` is `learn` itself
    samples: int
    rejected: int
    rank: int
    provisional: bool  # a window is being rebuilt, or the noise outweighs the inputs

    step: Callable[[Any, float, float], None]  # (model, weight, forgetting)
    learn: Callable[[Any, float, float], None]
    pass_over: Callable[[Any, float], None]
    start_over: Callable[[Any], None]
    refine: Callable[[Any], None]  # what a method does to the least-squares θ
    solve_deficient: Callable[[Solver, Factor, Matrix, Vector], int]
    slide: Callable[[Any, float, float], float]
    huber_weight: Callable[[Huber, Factor, Vector, Vector, float], float]
    let_drift: Callable[[Factor, Matrix], None]

    row: Vector
    error: Vector  # (outputs,) before the update; NaN if the sample made no row
    residual: Vector  # (outputs,) recursive residuals; NaN if the row raised the rank
    theta: Matrix  # (outputs, size)
    factor: Factor
    detector: ChangeDetector
    noise: InputNoise
    lags: Lags
    solver: Solver
    huber: Huber
    blocks: Blocks
    drift: Matrix
    prior_rows: Matrix
    window: Window  # last, so that a live snapshot can leave out its stored rows


@inline_kernel
def is_usable(row: Vector, weight: float) -> bool:
    energy = splat(0.0)
    for at in range(0, len(row), WIDTH):
        values = load(row, at)
        energy += values * values
    return total(energy) * (1.0 + weight) < LARGEST_ENERGY


@inline_kernel
def admit(model: Model, row: Vector, weight: float, forgetting: float) -> bool:
    """Count the sample in `row`, which is `model.row`, as accepted or rejected."""
    if is_usable(row, weight):
        model.samples += 1
        if model.offset:
            row[model.factor.n - 1] = 1.0
        return True
    model.rejected += 1
    model.pass_over(model, forgetting)
    return False


@inline_kernel
def error_of(model: Model, output: int) -> float:
    return model.row[model.factor.size + output] - dot(model.theta[output], model.row)


@inline_kernel
def _solve_sized(model: Model, size: int, width: int, outputs: int) -> None:
    factor = model.factor
    if has_full_rank(factor, size):
        back_substitute_sized(factor, model.theta, size, width, outputs)
        model.rank, model.solver.spanned = factor.n, NO_BASIS
    else:
        model.rank = model.solve_deficient(model.solver, factor, model.theta, model.row)


@kernel
def _solve(model: Model) -> None:
    _solve_sized(model, model.factor.size, model.factor.width, len(model.error))


@kernel
def slide_and_solve(model: Model, weight: float, forgetting: float) -> float:
    window = model.window
    oldest = window.oldest
    variance = slide(window, model.factor, model.row, weight, forgetting)
    if window.entered == window.stored:
        if window.oldest != oldest or window.stride > 1 or model.provisional:
            model.solver.spanned = NO_BASIS
        model.provisional = window.covered_from > window.oldest
        _solve(model)
    return variance


@kernel
def pass_over(model: Model, forgetting: float) -> None:
    """A sample that makes no row. In a window it still takes its slot, with weight 0."""
    for output in range(len(model.error)):
        model.error[output] = model.residual[output] = math.nan
    if model.windowed and not model.frozen:
        for at in range(0, len(model.row), WIDTH):
            store(model.row, at, splat(0.0))
        model.slide(model, 0.0, forgetting)


@kernel
def _watch_frozen(model: Model, weight: float) -> None:
    """An estimate that is held can still stop fitting."""
    model.detector.surprise = 0.0
    for output in range(len(model.error)):
        size = abs(model.row[model.factor.size + output]) * math.sqrt(weight)
        watch_residual(model.detector, output, model.error[output] * math.sqrt(weight), size)


@inline_kernel
def _learn(model: Model, weight: float, forgetting: float, size: int, outputs: int) -> None:
    """Predict the row in `model.row`, add it, solve, and watch for a change."""
    factor, detector, row, theta = model.factor, model.detector, model.row, model.theta
    width = size + (outputs + WIDTH - 1) // WIDTH * WIDTH
    if model.learn_admits and not admit(model, row[:width], weight, forgetting):
        return
    error, residual = model.error, model.residual
    for output in range(outputs):
        error[output] = row[size + output] - dot(theta[output, :size], row)
        residual[output] = math.nan
    if model.frozen:
        _watch_frozen(model, weight)
        return
    if model.huber.threshold > 0.0:
        weight = model.huber_weight(model.huber, factor, row, error, weight)
    if model.auto_forgetting and detector.surprise > 0.0:
        kept = _ROWS_KEPT_AFTER_JUMP * factor.n / (detector.surprise * factor.count)
        forgetting = min(forgetting, max(kept, _STRONGEST_FORGETTING))
    detector.surprise = 0.0

    rank = model.rank
    if model.windowed:
        variance = model.slide(model, weight, forgetting)
    else:
        if model.same_measurement:
            forgetting = 1.0
        elif len(model.drift) > 0:
            model.let_drift(factor, model.drift)
            model.solver.spanned = NO_BASIS
        variance = add_sized_row(factor, row, weight, forgetting, size, width)
        _solve_sized(model, size, width, outputs)

    if model.rank > rank or weight == 0.0:
        return
    for output in range(outputs):
        if rank < factor.n and not model.windowed:
            # Pivots made of rounding errors distort the variance, but not the two errors.
            variance = max(error[output] / error_of(model, output), 1.0) / weight
        scale = math.sqrt(1.0 / variance)
        residual[output] = error[output] * scale
        watch_residual(detector, output, residual[output], abs(row[size + output]) * scale)


@kernel
def _learn_any(model: Model, weight: float, forgetting: float) -> None:
    _learn(model, weight, forgetting, model.factor.size, len(model.error))


@functools.cache
def learn_kernel(size: int, outputs: int) -> Kernel[[Model, float, float], None]:
    """For a small model, a kernel in which the sizes are constants and the loops unroll."""
    if outputs > 1 or size > _LARGEST_UNROLLED:
        return _learn_any

    def learn(model: Model, weight: float, forgetting: float) -> None:
        _learn(model, weight, forgetting, size, 1)

    learn.__name__ = learn.__qualname__ = f"learn_{size}"
    return kernel(learn)


@kernel
def solve_again(model: Model) -> None:
    """Read θ out after a change that was not a sample."""
    model.solver.spanned = NO_BASIS
    model.provisional = model.window.covered_from > model.window.oldest
    _solve(model)
    model.refine(model)


@kernel
def start_over(model: Model) -> None:
    """Forget every sample and go back to the prior. The lags and the counts are kept."""
    window, detector = model.window, model.detector
    clear_factor(model.factor)
    clear_factor(window.fresh)
    window.oldest = window.covered_from = window.fresh_from = window.entered = window.stored
    horizon, stride, frozen, admits = (
        window.horizon,
        window.stride,
        model.frozen,
        model.learn_admits,
    )
    window.horizon, window.stride = max(horizon, len(model.prior_rows)), 1
    model.frozen, model.learn_admits, model.same_measurement, model.rank = False, False, True, 0
    detector.surprise, model.solver.spanned = 0.0, NO_BASIS
    for index in range(len(model.prior_rows)):
        copy_lanes(model.prior_rows[index], model.row)
        model.learn(model, 1.0, 1.0)
    window.horizon, window.stride = horizon, stride
    model.frozen, model.learn_admits, model.same_measurement = frozen, admits, False

    for column in range(len(window.peaks)):
        window.peaks[column] = 0.0
    for output in range(len(detector.sums)):
        for column in range(detector.sums.shape[1]):
            detector.sums[output, column] = 0.0
    for output in range(len(model.huber.seen)):
        model.huber.seen[output] = 0
    detector.surprise = model.noise.total_weight = 0.0
    model.lags.residuals_seen = 0
    solve_again(model)
