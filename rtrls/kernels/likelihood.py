"""A Gauss–Newton estimate beside ARMAX's own, from which its errors are judged.

Extended least squares takes its past residuals for the noise itself. Its covariance thus misses
their errors, which die out slowly when C has a root near the circle. To first order in them,

    (y + (C − 1)·ε) / C = (x / C)ᵀ·θ + e

is a regression with white noise e, whose solution is that of maximum likelihood.

    filtered  (nc + 1, width)    the newest rows of that regression, newest first
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import Factor, add_row, clear_factor, copy_lanes, new_factor
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import Model, is_usable
from rtrls.kernels.solve import add_multiple
from rtrls.kernels.steps import keep_noise_model_stable, lagged_step

# The first rows are filtered by a C that is far off, so they fade, by a rate that itself fades.
_FIRST_FADING = 0.05
_FADING_LEFT = 0.98
_NO_FADING = 1e-9


class Likelihood(State):
    fading: float
    c: Vector  # as it was before the current row
    filtered: Matrix
    factor: Factor


def likelihood_method(n: int, nc: int) -> Method:
    factor = new_factor(n, 1)
    state = Likelihood(
        fading=_FIRST_FADING,
        c=np.zeros(nc),
        filtered=np.zeros((nc + 1, factor.width)),
        factor=factor,
    )
    return new_method(state, step=_step, refine=keep_noise_model_stable, start_over=_start_over)


@inline_kernel
def _clear_filter(state: Likelihood) -> None:
    for lag in range(len(state.filtered)):
        for column in range(state.filtered.shape[1]):
            state.filtered[lag, column] = 0.0


@inline_kernel
def _filter_row(state: Likelihood, model: Model) -> None:
    filtered, c = state.filtered, state.c
    for lag in range(len(c), 0, -1):
        copy_lanes(filtered[lag - 1], filtered[lag])
    copy_lanes(model.row, filtered[0])
    for lag in range(len(c)):
        filtered[0, model.factor.size] += c[lag] * model.row[model.lags.first_residual + lag]
        add_multiple(filtered[0], -c[lag], filtered[lag + 1])


@kernel
def _step(state: Likelihood, model: Model, weight: float, forgetting: float) -> None:
    for lag in range(len(state.c)):
        state.c[lag] = model.theta[0, model.lags.first_residual + lag]
    rows_before = model.factor.count
    lagged_step(model, weight, forgetting)
    _filter_row(state, model)
    if math.isnan(model.error[0]) or not is_usable(state.filtered[0], weight):
        _clear_filter(state)
    elif not (model.frozen or model.at_rest):
        if model.window.horizon > 0:
            # A memory as long as the window spares a second ring of rows.
            forgetting *= 1.0 - 1.0 / (model.window.horizon + 1.0)
        elif model.detector.auto_forgetting and rows_before > 0.0:
            kept = (model.factor.count - (weight > 0.0)) / rows_before
            forgetting = min(forgetting, max(kept, _NO_FADING))
        forgetting *= 1.0 - state.fading
        state.fading *= _FADING_LEFT * (state.fading > _NO_FADING)
        add_row(state.factor, state.filtered[0], weight * model.huber.share, forgetting)


@kernel
def _start_over(state: Likelihood, model: Model) -> None:
    state.fading = _FIRST_FADING
    _clear_filter(state)
    clear_factor(state.factor)
