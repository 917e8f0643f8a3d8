"""Between polynomials in δ = 1 − z⁻¹, which the kernels use, and in z⁻¹, which users read."""

import math

import numpy as np

from rtrls.control.plant.model import EQUATION_NOISE, Plant
from rtrls.control.plant.polynomials import TERMS
from rtrls.estimators.checks import Array


def swapping(count: int) -> Array:
    """The matrix that takes this many coefficients from either variable to the other."""
    return np.array([[(-1.0) ** k * math.comb(j, k) for j in range(count)] for k in range(count)])


def swapped(coefficients: Array) -> Array:
    return swapping(len(coefficients)) @ coefficients


def in_shifts(plant: Plant) -> tuple[Array, Array]:
    """A, and B with its delay's zeros."""
    a, b = swapped(plant.a[: plant.order + 1]), swapped(plant.b[: plant.terms])
    return np.r_[1.0, a[1:]], np.r_[np.zeros(plant.delay), b]


def output_error_covariance(plant: Plant) -> Array:
    """Of [b…, f…], given that the terms which the fit left out are zero."""
    order, count = plant.order, plant.order + plant.terms
    whole = plant.covariance[: 2 * order + 1, : 2 * order + 1]
    kept, cross, rest = whole[:count, :count], whole[:count, count:], whole[count:, count:]
    slopes = np.zeros((count, count))
    slopes[: plant.terms, order:], slopes[plant.terms :, :order] = (
        swapping(plant.terms),
        swapping(order),
    )
    return slopes @ (kept - cross @ np.linalg.pinv(rest, hermitian=True) @ cross.T) @ slopes.T


def set_from_shifts(plant: Plant, a: Array, b: Array, delay: int) -> None:
    """Take it as certain. `b` has no leading zeros."""
    plant.order, plant.terms, plant.delay = max(len(a) - 1, len(b) - 1, 1), len(b), delay
    plant.a, plant.b = (np.pad(swapped(each), (0, TERMS - len(each))) for each in (a, b))
    plant.c, plant.colour = np.eye(TERMS)[0], EQUATION_NOISE
