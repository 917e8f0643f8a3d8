"""The poles, zeros and step responses of a dynamic model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.estimators.transition import StateTransition
from rtrls.files.samples import Floats
from rtrls.report.reductions import drawable

_FEWEST_STEPS, _MOST_STEPS = 20, 20_000
_TIME_CONSTANTS_SHOWN = 5.0
_FREQUENCIES = 400


class Dynamics(NamedTuple):
    poles: NDArray[Any]
    zeros: NDArray[Any]
    steps: list[Floats]
    """The response, (samples, outputs), to a unit step in each of the first inputs."""

    @property
    def radius(self) -> float:
        return float(np.abs(self.poles).max(initial=0.0))


def dynamics_of(model: Estimator, most_inputs: int) -> Dynamics | None:
    """None for a plain regression, and for an estimate that is absent or not finite."""
    if not isinstance(model, PolynomialModel | StateTransition):
        return None
    if not model.theta.any() or np.isnan(drawable(model.theta)).any():
        return None
    if isinstance(model, PolynomialModel):
        found, delay = Dynamics(model.poles, _zeros(model), []), model.b.shape[-1]
    else:
        found, delay = Dynamics(np.linalg.eigvals(model.A), np.zeros(0), []), 1
    resting = np.zeros((delay + _steps_to_show(found.radius), model.inputs))
    for unit in np.eye(model.inputs)[:most_inputs]:
        # The difference leaves out what the offset does.
        with np.errstate(all="ignore"):
            response = model.simulate(resting + unit) - model.simulate(resting)
        found.steps.append(drawable(response).reshape(len(resting), -1))
    return found


def frequency_response(model: Estimator, found: Dynamics) -> tuple[Floats, NDArray[Any]]:
    """Frequencies in cycles a sample, and the response at each: (frequencies, outputs, inputs)."""
    lowest = np.clip(abs(math.log(found.radius or 0.5)) / math.tau / 30.0, 1e-7, 0.005)
    frequencies = np.geomspace(lowest, 0.5, _FREQUENCIES)
    z = np.exp(1j * math.tau * frequencies)[:, None, None]
    if isinstance(model, StateTransition):
        left, right = z * np.eye(model.outputs) - model.A, np.ones_like(z) * model.B
    else:
        assert isinstance(model, PolynomialModel)
        left, right = (
            np.tensordot(z.ravel()[:, None] ** -np.arange(each.shape[-1]), each, (1, 2))
            for each in (
                model.a.reshape(model.outputs, model.outputs, -1),
                model.b.reshape(model.outputs, model.inputs, -1),
            )
        )
    return frequencies, np.linalg.pinv(left) @ right


def _zeros(model: PolynomialModel) -> NDArray[Any]:
    if (model.inputs, model.outputs) != (1, 1):
        return np.zeros(0)
    try:
        with np.errstate(all="ignore"):
            return model.zeros
    except np.linalg.LinAlgError:  # b₁ is so small that the roots overflow.
        return np.zeros(0)


def _steps_to_show(radius: float) -> int:
    """Until the slowest pole has died away, or the fastest-growing one has shown itself."""
    change_per_step = abs(math.log(radius)) if radius else math.inf
    steps = _TIME_CONSTANTS_SHOWN / max(change_per_step, 1e-12)
    return int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
