"""A model on past samples as gains, delays and modes, with errors from the covariance of θ.

y(t) = Σ Aₖ·y(t−k) + Σ Bₖ·u(t−k),    gain = (I − ΣAₖ)⁻¹·ΣBₖ
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtrls.estimators.checks import Array
from rtrls.estimators.modes import Mode, describe_modes, is_integrator
from rtrls.estimators.readouts import Readouts

# A live view asks several times a second. Beyond these sizes, in turn, there are no modes, no error
# bars and no gains.
_MOST_STATES, _MOST_PARAMETERS, _MOST_OUTPUTS = 32, 256, 256
# A quantity is left open when this share of its slopes lies where the data say nothing.
_OPEN = 1e-4
# A zero hides a mode when it leaves under the first share of it; or under the second, if the data
# cannot tell that from nothing.
_CANCELLED, _WEAKENED = 0.01, 0.5
# A leading b is dead time if it could be zero, and could not be this share of the largest.
_SMALL_B = 0.1
_ROUNDING = 1e-9


def dynamics(
    estimator: Readouts, rate: float | None, inputs: Sequence[str], outputs: Sequence[str]
) -> list[dict[str, Any]]:
    """A rate that is not a positive number counts as none."""
    unit, period = ("s", 1.0 / rate) if rate and 0.0 < rate < math.inf else ("samples", 1.0)
    columns: list[int | None] = [*range(estimator._model.inputs)] or [None]
    with np.errstate(all="ignore"):
        system = _System(estimator)
        return [
            {"input": None if column is None else inputs[column], "output": outputs[output]}
            | system.entry(output, column, period)
            | {"time_unit": unit}
            for output in range(estimator.outputs)
            for column in columns
        ]


class _System:
    def __init__(self, estimator: Readouts) -> None:
        model, outputs = estimator._model, estimator.outputs
        self.theta, self.rows = model.theta[:, : estimator.n].copy(), model.factor.count
        self.lags, self.inputs = model.lags, model.inputs
        past = self.lags.signals - self.inputs
        self.past_terms = np.flatnonzero((past >= 0) & (past < outputs))
        self.past_outputs, self.past_signs = past[self.past_terms], self.lags.signs[self.past_terms]
        self.is_known = estimator.rank > 0 and bool(np.isfinite(self.theta).all())
        self.root: Array | None = None
        self.modes: list[Mode] = []
        self.open_directions, self.sizes = np.zeros((0, estimator.n)), np.ones(estimator.n)
        self.settling = np.full((1, 1), np.nan)
        if self.is_known:
            for part in (self._find_errors, self._find_settling, self._find_modes):
                try:
                    part(estimator)
                except np.linalg.LinAlgError:
                    continue  # What it would have found stays unknown.

    def _find_errors(self, estimator: Readouts) -> None:
        if self.theta.size > _MOST_PARAMETERS:
            return
        if estimator.rank < estimator.n:
            information = estimator._information_root()
            norms = np.linalg.norm(information, axis=0)
            self.sizes = np.where(norms > 0.0, norms, 1.0)
            self.open_directions = np.linalg.svd(information / self.sizes)[2][len(information) :]
        self.deviations = np.sqrt(estimator._noise_variances())
        self.root = estimator._error_root()

    def _find_settling(self, estimator: Readouts) -> None:
        """(I − ΣAₖ)⁻¹."""
        if estimator.outputs <= _MOST_OUTPUTS:
            at_one = np.eye(estimator.outputs)
            np.subtract.at(at_one.T, self.past_outputs, self._past_coefficients().T)
            self.settling = np.linalg.inv(at_one)

    def _find_modes(self, estimator: Readouts) -> None:
        outputs, states = estimator.outputs, len(self.past_terms)
        if not 0 < states <= _MOST_STATES:
            return
        places = (self.lags.delays[self.past_terms] - 1) * outputs + self.past_outputs
        companion = np.eye(states, k=-outputs)
        companion[:outputs, places] = self._past_coefficients()
        poles, right = np.linalg.eig(companion)
        left = np.linalg.pinv(right, rcond=0.0)
        for index, pole in enumerate(poles):
            slopes, driven = np.zeros(self.theta.shape, complex), left[index, :outputs]
            slopes[:, self.past_terms] = np.outer(driven, right[places, index] * self.past_signs)
            if not self._is_open(slopes):
                self.modes.append(Mode(complex(pole), slopes, right[:outputs, index], driven))

    def _past_coefficients(self) -> Array:
        return self.theta[:, self.past_terms] * self.past_signs

    def _is_open(self, slopes: NDArray[Any]) -> bool:
        scaled = slopes / self.sizes
        unseen = np.linalg.norm(scaled @ self.open_directions.T)
        return bool(unseen > _OPEN * np.linalg.norm(scaled))

    def spread(self, slopes: NDArray[Any]) -> float:
        """The noises of several outputs are taken to be independent."""
        if self.root is None:
            return math.nan
        return float(np.linalg.norm(self.deviations[:, None] * (slopes @ self.root)))

    def entry(self, output: int, column: int | None, period: float) -> dict[str, Any]:
        gain = gain_error = delay = math.nan
        modes = self.modes
        if column is not None:
            terms = np.flatnonzero(self.lags.signals == column)
            modes = self._modes_between(output, terms)
            delay = self._delay(output, terms)
            gain, gain_error = self._gain(output, terms, modes)
        constants, resonances = describe_modes(modes, self.spread, self.rows)
        return {
            "dc_gain": gain,
            "dc_gain_stderr": gain_error,
            "delay": delay * period,
            "time_constants": [float(value * period) for value, _ in constants],
            "time_constants_stderr": [float(error * period) for _, error in constants],
            "resonances": [
                {
                    name: float(value / period if name.startswith("frequency") else value)
                    for name, value in resonance.items()
                }
                for resonance in resonances
            ],
        }

    def _gain(self, output: int, terms: NDArray[Any], modes: list[Mode]) -> tuple[float, float]:
        forcing = self.theta[:, terms].sum(axis=1)
        for mode in modes:
            if is_integrator(mode, self.spread, self.rows):
                # With one output, the other poles cannot change the sign unless they are unstable.
                ramp = (
                    mode.seen[output] * (mode.driven @ forcing) if len(forcing) > 1 else forcing[0]
                )
                return math.copysign(math.inf, ramp.real), math.nan
        if not np.isfinite(self.settling).all():
            return math.nan, math.nan
        gains = self.settling @ forcing
        if self.root is None:
            return float(gains[output]), math.nan
        steady = np.zeros(self.theta.shape[1])  # the regressors, long after a unit step
        steady[terms], steady[self.past_terms] = 1.0, self.past_signs * gains[self.past_outputs]
        slopes = np.outer(self.settling[output], steady)
        if self._is_open(slopes):
            return math.nan, math.nan
        return float(gains[output]), self.spread(slopes)

    def _delay(self, output: int, terms: NDArray[Any]) -> float:
        """The hold's own sample is not dead time."""
        sizes, errors = np.abs(self.theta[output, terms]), np.zeros(len(terms))
        if self.root is not None:
            errors = np.nan_to_num(
                self.deviations[output] * np.linalg.norm(self.root[terms], axis=1)
            )
        could_be_zero = sizes <= np.maximum(3.0 * errors, _ROUNDING * sizes.max())
        is_zero = could_be_zero & (sizes + errors < _SMALL_B * sizes.max())
        return max(float(self.lags.delays[terms[np.argmin(is_zero)]]) - 1.0, 0.0)

    def _modes_between(self, output: int, terms: NDArray[Any]) -> list[Mode]:
        b = self.theta[:, terms]
        if len(b) == 1:
            return [mode for mode in self.modes if not self._is_cancelled(mode, b[0], terms)]
        # With several outputs a mode counts by its size in this pair's impulse response.
        powers = np.arange(len(terms))[::-1]
        sizes = [
            abs(m.seen[output] * (m.driven @ b @ np.power(m.pole, powers))) for m in self.modes
        ]
        # A slow mode is faint there, and yet may be most of the step response.
        steps = np.divide(sizes, [abs(1.0 - m.pole) + _ROUNDING for m in self.modes])
        least, least_step = (_CANCELLED * max(each, default=0.0) for each in (sizes, steps))
        shows = (np.array(sizes) > least) | (steps > least_step)
        return [mode for mode, is_shown in zip(self.modes, shows, strict=True) if is_shown]

    def _is_cancelled(self, mode: Mode, b: Array, terms: NDArray[Any]) -> bool:
        """B at the pole, against B at the nearest frequency: a zero near the pole shrinks it."""
        if not mode.pole:
            return True
        powers = np.arange(len(b))[::-1]
        # Leading zeros would only add powers, but trailing ones would hide every fast pole.
        powers -= powers[np.flatnonzero(np.abs(b) >= _SMALL_B * np.abs(b).max())[-1]]
        at_pole = np.power(mode.pole, powers)
        left = abs(b @ at_pole)
        share = left / abs(b @ (mode.pole / abs(mode.pole)) ** powers)
        if not share < _WEAKENED:
            return False
        slopes = mode.slopes * (b @ (powers * at_pole) / mode.pole)
        slopes[0, terms] = at_pole
        return bool(share < _CANCELLED or left < 3.0 * self.spread(slopes))
