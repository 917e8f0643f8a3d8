"""Two ways in which steady noise differs from white noise of one size, and the evidence for each.

    colour:      r(t) = ρ·r(t−1) + white,   ρ = sin(π/2 · mean of sign r(t)·sign r(t−1))
    proportion:  var r = a + b·ŷ²,   which is at most  var r · max(1, ŷ² / mean ŷ²)

Both rest on bounded terms, so neither an outlier nor the first rows of a real change can sway them,
and each counts only once it is significant.
"""

import math

from rtrls.jit.compile import inline_kernel
from rtrls.jit.types import Vector

# The entries of a record of one output's residuals. They start at zero.
FIELDS = (
    *("rows", "previous", "agreement", "variance", "level"),
    *("mean_size", "mean_height", "covariance", "size_variance", "height_variance"),
)
_ROWS, _PREVIOUS, _AGREEMENT, _VARIANCE, _LEVEL = range(5)
_MEAN_SIZE, _MEAN_HEIGHT, _COVARIANCE, _SIZE_VARIANCE, _HEIGHT_VARIANCE = range(5, len(FIELDS))
# In squared standard errors: white noise passes 3.5 of them once in 2,000 looks.
_SIGNIFICANT = 3.5**2
_EVIDENCE_ROWS = 2048.0
_LEVEL_ROWS = 256.0
_FEWEST_ROWS = 32.0
_CLIP = 4.0**2
# Whitening by 1 would hide a lasting shift altogether.
_MOST_COLOUR = 0.98


@inline_kernel
def colour(record: Vector) -> float:
    """ρ, or 0 while the residuals may be white."""
    agreement = record[_AGREEMENT]
    if agreement * agreement * record[_ROWS] < _SIGNIFICANT:
        return 0.0
    return max(-_MOST_COLOUR, min(math.sin(0.5 * math.pi * agreement), _MOST_COLOUR))


@inline_kernel
def whitened(record: Vector, residual: float, rho: float) -> float:
    """The part of the residual that is new, scaled to the variance of the whole."""
    return (residual - rho * record[_PREVIOUS]) / math.sqrt(1.0 - rho * rho)


@inline_kernel
def is_proportional(record: Vector) -> bool:
    covariance, by_chance = record[_COVARIANCE], record[_SIZE_VARIANCE] * record[_HEIGHT_VARIANCE]
    return covariance > 0.0 and covariance * covariance * record[_ROWS] > _SIGNIFICANT * by_chance


@inline_kernel
def proportional_variance(record: Vector, prediction: float) -> float:
    level = record[_LEVEL]
    return record[_VARIANCE] * (prediction * prediction / level) if level > 0.0 else 0.0


@inline_kernel
def note_residual(record: Vector, residual: float, prediction: float) -> None:
    rows = record[_ROWS] = min(record[_ROWS] + 1.0, _EVIDENCE_ROWS)
    rate, product = 1.0 / rows, residual * record[_PREVIOUS]
    record[_AGREEMENT] += rate * (1.0 * (product > 0.0) - (product < 0.0) - record[_AGREEMENT])
    record[_PREVIOUS] = residual

    energy, square = residual * residual, prediction * prediction
    variance, level = record[_VARIANCE], record[_LEVEL]
    if variance > 0.0 and level > 0.0:
        # How large the residual and the prediction are for their kind, each from 0 to 1.
        size = energy / (energy + variance) - record[_MEAN_SIZE]
        height = square / (square + level) - record[_MEAN_HEIGHT]
        record[_MEAN_SIZE] += rate * size
        record[_MEAN_HEIGHT] += rate * height
        record[_COVARIANCE] += rate * (size * height - record[_COVARIANCE])
        record[_SIZE_VARIANCE] += rate * (size * size - record[_SIZE_VARIANCE])
        record[_HEIGHT_VARIANCE] += rate * (height * height - record[_HEIGHT_VARIANCE])
        if rows > _FEWEST_ROWS:
            energy = min(energy, _CLIP * max(variance, proportional_variance(record, prediction)))
    else:
        record[_MEAN_SIZE], record[_MEAN_HEIGHT] = 0.35, 0.35  # as for Gaussian signals
    rate = max(rate, 1.0 / _LEVEL_ROWS)
    record[_VARIANCE] += rate * (energy - variance)
    record[_LEVEL] += rate * (square - level)
