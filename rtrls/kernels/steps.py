"""What a sample is, for each kind of estimator: the kernels behind `Model.step` and `refine`."""

import math

from rtrls.jit.compile import kernel
from rtrls.kernels.blocks import next_place, whiten
from rtrls.kernels.input_noise import noise_weight, subtract_noise
from rtrls.kernels.lags import advance, fill_regressors, stabilise_noise_model
from rtrls.kernels.model import Model, admit, error_of, is_usable
from rtrls.kernels.solve import NO_BASIS, back_substitute

# A residual this far below the output is rounding, and must not become a regressor.
_ROUNDING = 1e-12
_EARLY_ROWS = 10
_MOST_IMBALANCE = 4.0


@kernel
def keep_theta(model: Model) -> None:
    """Plain least squares needs no refinement."""


@kernel
def block_step(model: Model, weight: float, forgetting: float) -> None:
    blocks = model.blocks
    if admit(model, model.row, weight, forgetting):
        model.same_measurement = blocks.kept > 0
        for output in range(len(model.error)):
            blocks.errors[output] = error_of(model, output)
        for column in range(len(model.row)):
            model.row[column] *= math.sqrt(weight)
        whiten(blocks, model.row)
        model.learn(model, 1.0, forgetting)
        for output in range(len(model.error)):
            model.error[output] = blocks.errors[output]
        model.same_measurement = False
    next_place(blocks)


@kernel
def remove_bias(model: Model) -> None:
    corrected = model.solver.folded
    model.provisional = not subtract_noise(model.noise, model.factor, corrected)
    if not model.provisional:
        back_substitute(corrected, model.theta)


@kernel
def noisy_input_step(model: Model, weight: float, forgetting: float) -> None:
    noise, theta = model.noise, model.theta
    if noise.debias and model.rank == model.factor.n:
        # The debiased θ is wild while the noise nearly outweighs the signal, and weights made from
        # it would shut out the rows that could correct it. At full rank the basis is spare.
        theta = model.solver.basis[:1]
        back_substitute(model.factor, theta)
    is_early = weight == 1.0 and 0 < noise.rows < _EARLY_ROWS * model.factor.n
    weight *= noise_weight(noise, theta[0])
    if not admit(model, model.row, weight, forgetting):
        return
    if noise.debias and is_early:
        # Rows weighted while θ was still near zero must not outweigh all that follows.
        forgetting *= min(1.0, _MOST_IMBALANCE * weight * noise.rows / noise.total_weight)
    model.learn(model, weight, forgetting)
    if not model.frozen:
        noise.rows += 1
        for column in range(model.inputs):
            noise.input_energy += model.row[column] * model.row[column]
        noise.total_weight = noise.total_weight * (1.0 if model.same_measurement else forgetting)
        noise.total_weight += weight
        model.refine(model)


@kernel
def keep_noise_model_stable(model: Model) -> None:
    if stabilise_noise_model(model.lags, model.theta[0]):
        model.solver.spanned = NO_BASIS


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
            model.learn(model, weight, forgetting)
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
        model.refine(model)
