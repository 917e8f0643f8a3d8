"""Telling when the rows hold only noise, so that learning and forgetting can wait.

A run is the rows since the signals last moved. With σ² the noise variance of the fit, or of
the sensor's rounding if that is more, it ends when

    an output leaves its mean over the run by 5σ, or its variance over the run passes 6σ², or
    an input leaves its own scatter, by a step that is large for it or that matters to an output.

The data are at rest once a run has lasted 16 rows, while some signal is far quieter than it was
in the rows that were learned. That last rule tells rest from excitation that is merely weak.
Only differences count, so the level of the signals does not matter.

    moments  (4, width)    the mean and variance of each column: over the run, and while learning
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.model import Model
from rtrls.kernels.resolution import STEP

_RUN_MEAN, _RUN_VARIANCE, _LEARNED_MEAN, _LEARNED_VARIANCE = range(4)
MEMORY_ROWS = 256
_SETTLING_ROWS = 16
# All of these are ratios of variances.
_OUTLYING = 5.0**2  # Gaussian noise passes this once in two million rows.
_WANDERING = 6.0  # Noise that has gone through a pole of 0.9 has 5.3.
_QUIETER = 16.0  # Sixteen rows of unchanged excitation show this once in 1e8 runs.
_LARGE_STEP = 0.1**2  # against the excitation, to tell a step from a sensor's last digit
_ROUNDING = 1e-12**2


class Rest(State):
    run_rows: int
    learned_rows: int
    moments: Matrix


def new_rest(width: int) -> Rest:
    return Rest(moments=np.zeros((4, width)))


@inline_kernel
def _include(means: Vector, variances: Vector, row: Vector, rows: int) -> None:
    for column in range(len(row)):
        step = row[column] - means[column]
        means[column] = row[column] if rows == 1 else means[column] + step / rows
        variances[column] = (1.0 - 1.0 / rows) * (variances[column] + step * step / rows)


@inline_kernel
def _has_moved(rest: Rest, model: Model, weight: float) -> bool:
    factor, row, signals = model.factor, model.row, model.lags.signals
    means, variances = rest.moments[_RUN_MEAN], rest.moments[_RUN_VARIANCE]
    freedom = factor.count - model.rank
    if freedom < 1.0:
        return True
    for output in range(len(model.error)):
        at = factor.size + output
        noise = max(factor.pivots[at] / (freedom * weight), _ROUNDING * row[at] * row[at])
        noise = max(noise, model.detector.readings[output, STEP] ** 2 / 12.0)
        if (row[at] - means[at]) ** 2 > _OUTLYING * max(noise, variances[at]):
            return True
        if variances[at] > _WANDERING * noise:
            return True
        # A short run has not yet shown the scatter of the regressors.
        for column in range(factor.n if rest.run_rows >= _SETTLING_ROWS // 2 else 0):
            if column < len(signals) and signals[column] >= model.inputs:
                continue  # A past output was judged when it was new.
            step = (row[column] - means[column]) ** 2
            is_large = step > _LARGE_STEP * rest.moments[_LEARNED_VARIANCE, column]
            matters = step * model.theta[output, column] ** 2 > _OUTLYING * noise
            if step > _OUTLYING * variances[column] and (is_large or matters):
                return True
    return False


@kernel
def is_at_rest(rest: Rest, model: Model, weight: float) -> bool:
    """Whether the row in `model.row` should be left unlearned."""
    if weight == 0.0:
        return model.at_rest
    moments, row = rest.moments, model.row
    rest.run_rows = 1 if _has_moved(rest, model, weight) else min(rest.run_rows + 1, MEMORY_ROWS)
    _include(moments[_RUN_MEAN], moments[_RUN_VARIANCE], row, rest.run_rows)
    if rest.run_rows >= _SETTLING_ROWS:
        for column in range(len(row)):
            if _QUIETER * moments[_RUN_VARIANCE, column] < moments[_LEARNED_VARIANCE, column]:
                return True
    rest.learned_rows = min(rest.learned_rows + 1, MEMORY_ROWS)
    _include(moments[_LEARNED_MEAN], moments[_LEARNED_VARIANCE], row, rest.learned_rows)
    return False
