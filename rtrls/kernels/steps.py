"""The step of the estimators whose regressors are past samples."""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.kernels.lags import advance, fill_regressors, stabilise_noise_model
from rtrls.kernels.model import Model, admit, error_of, is_usable, refine

# A residual this far below the output is rounding, and must not become a regressor.
_ROUNDING = 1e-12


@kernel
def keep_noise_model_stable(state: State, model: Model) -> None:
    if stabilise_noise_model(model.lags, model.theta[0]):
        model.solver.is_amended = True


@kernel
def lagged_step(model: Model, weight: float, forgetting: float) -> None:
    lags, row, size = model.lags, model.row, model.factor.size
    outputs = len(model.error)
    advance(lags)
    now = lags.history[lags.newest]
    for column in range(model.inputs):
        now[column] = row[column]
    for output in range(outputs):
        now[model.inputs + output] = row[size + output]
        now[model.inputs + outputs + output] = math.nan
    for column in range(model.inputs, size):
        row[column] = 0.0

    if admit(model, model.row, weight, forgetting):
        fill_regressors(lags, row, 0)
        if is_usable(row, weight):
            rank = model.rank
            model.learn(model, weight, forgetting, False)
            if lags.nc > 0:
                # Taken after the update and before C is stabilised, as least squares bounds it.
                residual = error_of(model, 0)
                is_real = abs(residual) > _ROUNDING * (abs(row[size]) + abs(model.error[0]))
                now[model.inputs + outputs] = residual if is_real else 0.0
                lags.residuals_seen += is_real and model.rank <= rank
        elif lags.since_gap < model.samples + model.rejected or lags.since_gap >= len(lags.history):
            model.pass_over(model, forgetting)
        else:
            # The very first samples only fill the lags, and take no slot in a window.
            for output in range(outputs):
                model.error[output] = model.residual[output] = math.nan
    if lags.nc > 0:
        refine(model)
