"""Noise on the inputs as well as the output (Jaaksoo), and the removal of the bias that it causes.

ω = 1 / (σ² + θᵀQθ),  with the previous θ
debiased θ = (XᵀΩX − Σω·Q)⁻¹ XᵀΩy

roots  (rank of Q, width)  rows r with Σ rᵀr = Q, laid out as rows of the factor
"""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix
from rtrls.kernels.factor import Factor, add_row, copy_factor, copy_lanes, fold_dependent
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import Model, admit, count_row, refine
from rtrls.kernels.row_space import UNSPANNED
from rtrls.kernels.solve import NO_BASIS, back_substitute, dot

_EARLY_ROWS = 10
_MOST_IMBALANCE = 4.0


class InputNoise(State):
    output_var: float
    debias: bool
    total_weight: float  # Σω, discounted as the rows are
    input_energy: float  # Σ‖u‖²
    rows: int
    roots: Matrix


def input_noise_method(noise: InputNoise) -> Method:
    method = new_method(noise, step=_step, start_over=_start_over)
    if noise.debias:
        method.refine = _remove_bias
    return method


@inline_kernel
def _noise_weight(noise: InputNoise, model: Model) -> float:
    theta = model.theta
    if noise.debias and model.rank == model.factor.n:
        # The debiased θ is wild while the noise nearly outweighs the signal, and weights made from
        # it would shut out the rows that could correct it. At full rank the basis is spare.
        theta = model.solver.basis[:1]
        back_substitute(model.factor, theta)
    variance = noise.output_var
    for index in range(len(noise.roots)):
        spread = dot(theta[0, : model.factor.size], noise.roots[index])
        variance += spread * spread
    return 1.0 / variance


@kernel
def _subtract_noise(noise: InputNoise, factor: Factor, corrected: Factor) -> bool:
    """Take the noise's share out of a copy of the factor. False if it outweighs the signal."""
    copy_factor(factor, corrected)
    if fold_dependent(corrected) < factor.n:
        return False
    for index in range(len(noise.roots)):
        if math.isnan(add_row(corrected, noise.roots[index], -noise.total_weight, 1.0)):
            return False
    return True


@kernel
def _remove_bias(noise: InputNoise, model: Model) -> None:
    corrected = model.solver.folded  # At full rank it is spare.
    is_deficient = model.rank < model.factor.n or model.solver.spanned <= UNSPANNED
    model.provisional = is_deficient or not _subtract_noise(noise, model.factor, corrected)
    if not is_deficient:
        model.solver.spanned = NO_BASIS
    if not model.provisional:
        back_substitute(corrected, model.theta)
        if model.is_bounded:
            model.confine(model.bounds, model, corrected)


@inline_kernel
def _balanced(noise: InputNoise, model: Model, weight: float, forgetting: float) -> float:
    """Rows weighted while θ was still near zero must not outweigh all that follows."""
    if noise.debias and 0 < noise.rows < _EARLY_ROWS * model.factor.n:
        return forgetting * min(1.0, _MOST_IMBALANCE * weight * noise.rows / noise.total_weight)
    return forgetting


@inline_kernel
def _learn(
    noise: InputNoise, model: Model, weight: float, forgetting: float, same_measurement: bool
) -> None:
    model.learn(model, weight, forgetting, same_measurement)
    if not model.frozen:
        noise.rows += 1
        for column in range(model.inputs):
            noise.input_energy += model.row[column] * model.row[column]
        noise.total_weight = noise.total_weight * (1.0 if same_measurement else forgetting)
        noise.total_weight += weight
        if noise.debias:
            refine(model)


@kernel
def _step(noise: InputNoise, model: Model, given_weight: float, forgetting: float) -> None:
    weight = given_weight * _noise_weight(noise, model)
    if admit(model, model.row, weight, forgetting):
        if given_weight == 1.0:
            forgetting = _balanced(noise, model, weight, forgetting)
        _learn(noise, model, weight, forgetting, False)


@kernel
def feed_noisy_block(noise: InputNoise, model: Model, rows: Matrix) -> None:
    """`feed_block`, with each row weighted."""
    for index in range(len(rows)):
        copy_lanes(rows[index], model.row)
        weight = _noise_weight(noise, model)
        if count_row(model, model.row, weight, model.forgetting):
            forgetting = _balanced(noise, model, weight, model.forgetting)
            _learn(noise, model, weight, forgetting, index > 0)
    refine(model)


@kernel
def _start_over(noise: InputNoise, model: Model) -> None:
    noise.total_weight = 0.0
