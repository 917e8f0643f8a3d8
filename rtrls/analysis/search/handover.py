"""From a fitted plant to the `OE` estimator, whose θ is [b…, f…, offset]."""

from typing import Any

import numpy as np

from rtrls.analysis.search.optimum import Fitted, solve
from rtrls.analysis.search.plant import Plant, basis
from rtrls.analysis.search.response import frame_of
from rtrls.analysis.search.structure import COLOURED
from rtrls.jit.types import Matrix, Vector

_UNSEEN = 1e-14  # An eigenvalue of a Gram matrix with a unit diagonal is rounding below this.


def settings_of(plant: Plant) -> dict[str, Any]:
    return {"oe": (per_input(plant.nb), plant.nf, per_input(plant.nk)), "offset": plant.has_offset}


def per_input(orders: tuple[int, ...]) -> Any:
    return orders if len(set(orders)) > 1 else orders[0]


def theta_of(fitted: Fitted) -> Vector:
    plant = fitted.plant
    b = _to_lags(plant)[: sum(plant.nb), : sum(plant.nb)] @ fitted.linear[:-1]
    return np.r_[b, plant.f[1:], [fitted.offset] * plant.has_offset]


def honest_inflation(fitted: Fitted) -> float:
    return fitted.inflation if fitted.inflation > COLOURED else 1.0


def information_root(fitted: Fitted) -> Matrix:
    """Upper triangular, with rootᵀ·root = JᵀJ for the gradients J of the simulation by θ."""
    plant, terms = fitted.plant, sum(fitted.plant.nb)
    order = [*_of_polynomials(plant), *[terms] * plant.has_offset]
    slopes = np.eye(len(order))  # ∂[β, α, constant]/∂[β, α, offset]
    if plant.has_offset:
        origin = frame_of(plant, fitted.record).inputs
        slopes[-1, :terms] = origin @ fitted.gain_map()
        slopes[-1, terms] = -(origin @ fitted.gains) / plant.alpha[0]
    to_lags = np.eye(len(order))
    to_lags[: terms + plant.nf, : terms + plant.nf] = _to_lags(plant)
    root = _root(fitted.gram[np.ix_(order, order)]) @ slopes @ np.linalg.inv(to_lags)
    return np.linalg.qr(root).R


def error_root(fitted: Fitted) -> Matrix:
    """A root of the covariance of [b…, f…], with the doubt that unknown delays add."""
    plant = fitted.plant
    free = len(fitted.gram) - 1 - len(plant.nb) * plant.has_whole_delays
    wanted = _of_polynomials(plant)
    covariance = solve(fitted.gram[:free, :free], np.eye(free))[np.ix_(wanted, wanted)]
    return _to_lags(plant) @ _root(covariance).T * np.sqrt(fitted.variance * fitted.inflation)


def _of_polynomials(plant: Plant) -> list[int]:
    """Where β and α are among the columns of a pass."""
    terms = sum(plant.nb)
    return [*range(terms), *range(terms + 1, terms + 1 + plant.nf)]


def _to_lags(plant: Plant) -> Matrix:
    """∂[b, f]/∂[β, α]."""
    sizes = [*plant.nb, plant.nf]
    slopes = np.zeros((sum(sizes), sum(sizes)))
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        slopes[end - size : end, end - size : end] = basis(plant.nf, size)
    return slopes


def _root(gram: Matrix) -> Matrix:
    """rootᵀ·root is `gram`, which may be singular."""
    sizes = np.sqrt(np.maximum(np.diag(gram), 0.0))
    sizes[sizes < 1e-75] = 0.0  # only the dither of a bank
    inverse = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0.0)
    strengths, directions = np.linalg.eigh(gram * inverse * inverse[:, None])
    return np.sqrt(np.where(strengths > _UNSEEN, strengths, 0.0))[:, None] * directions.T * sizes
