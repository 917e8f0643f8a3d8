"""Noise on the inputs as well as the output (Jaaksoo), and the removal of the bias that it causes.

ω = 1 / (σ² + θᵀQθ),  with the previous θ
debiased θ = (XᵀΩX − Σω·Q)⁻¹ XᵀΩy

roots  (rank of Q, width)  rows r with Σ rᵀr = Q, laid out as rows of the factor
"""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.factor import Factor, add_row, copy_factor, fold_dependent
from rtrls.kernels.solve import dot


class InputNoise(State):
    output_var: float
    debias: bool
    total_weight: float  # Σω, discounted as the rows are
    input_energy: float  # Σ‖u‖²
    rows: int
    roots: Matrix


@inline_kernel
def noise_weight(noise: InputNoise, theta: Vector) -> float:
    variance = noise.output_var
    for index in range(len(noise.roots)):
        spread = dot(theta, noise.roots[index])
        variance += spread * spread
    return 1.0 / variance


@kernel
def subtract_noise(noise: InputNoise, factor: Factor, corrected: Factor) -> bool:
    """Take the noise's share out of a copy of the factor. False if it outweighs the signal."""
    copy_factor(factor, corrected)
    if fold_dependent(corrected) < factor.n:
        return False
    for index in range(len(noise.roots)):
        if math.isnan(add_row(corrected, noise.roots[index], -noise.total_weight, 1.0)):
            return False
    return True
