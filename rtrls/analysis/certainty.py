"""Whether the data decide a model's gains and its slowest time constant."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtrls.analysis.search import handover
from rtrls.analysis.search.plant import Start
from rtrls.analysis.search.structure import Found
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.estimators.regression import Regression

_NORMAL_95 = 1.96
_FEWEST_SAMPLES = 2.0  # A shorter time constant is just fast, whatever its error bar.
_MORE_DATA = "record for longer, with larger or more steps of the input"


class Tolerance(NamedTuple):
    """The widest 95% intervals that pass, as shares of the estimates."""

    gain: float
    time_constant: float


# A model that was chosen is taken on trust: these put its gain within 5% and its time constant
# within 10%, 98 times in 100. One that was named is faulted only for figures of hardly any use.
CHOSEN, NAMED = Tolerance(0.042, 0.084), Tolerance(0.5, 0.5)


class Figures(NamedTuple):
    """Each error is a standard error. Time is in samples."""

    gains: Array
    gain_errors: Array
    time_constant: float
    time_constant_error: float


class Setting(NamedTuple):
    inputs: Sequence[str]
    rows: int
    rate_hz: float | None

    def time(self, samples: float) -> str:
        return f"{samples / self.rate_hz:.3g} s" if self.rate_hz else f"{samples:,.0f} samples"


def model_doubts(model: Estimator, setting: Setting) -> Iterator[str]:
    """By the estimator's own standard errors."""
    if model.outputs > 1 or model.rank < model.n or not np.isfinite(model.stderr).all():
        return
    root = model._error_root() * math.sqrt(model.noise_variance)
    if isinstance(model, Regression):
        yield from _slope_doubts(model, root, setting)
    elif isinstance(model, PolynomialModel) and model.inputs:
        signals = model._model.lags.signals
        of_inputs = [np.flatnonzero(signals == at) for at in range(model.inputs)]
        figures = _figures(model.theta, root, of_inputs, model._a_terms(), model.poles)
        yield from _doubts(figures, setting, NAMED)


def search_doubts(found: Found, setting: Setting, tolerance: Tolerance) -> Iterator[str]:
    loose, final = found.loose, found.final
    plant, step = loose.plant, loose.record.step
    if not final.record.varies.any():
        is_step = final.plant.start is Start.SWITCHED_ON
        yield (
            "There is too little excitation: the input never changes"
            + ", so it is taken to have been 0 before the first row" * is_step
            + "; start the log before a step of the input."
        )
        return
    *of_inputs, of_poles = np.split(np.arange(sum(plant.nb) + plant.nf), np.cumsum(plant.nb))
    theta, root = handover.theta_of(loose), handover.error_root(loose)
    figures = _figures(theta, root, of_inputs, of_poles, plant.poles)
    # Settling the delays and the offset has moved the estimates, which adds to their errors.
    lag = final.plant.time_constant
    figures = Figures(
        final.gains,
        np.hypot(figures.gain_errors, final.gains - figures.gains),
        lag,
        math.hypot(step * figures.time_constant_error, lag - step * figures.time_constant),
    )
    doubts = list(_doubts(figures, setting, tolerance))
    yield from doubts or _rival_doubts(found, figures, setting, tolerance)


def _figures(
    theta: Array, root: Array, of_inputs: Sequence[np.ndarray], of_poles: np.ndarray, poles: Array
) -> Figures:
    """To first order. `root` is a root of θ's covariance, and `of_…` index θ."""
    with np.errstate(all="ignore"):
        at_one = np.prod(1.0 - poles).real
        gains = np.array([theta[terms].sum() for terms in of_inputs]) / at_one
        sums = np.array([root[terms].sum(axis=0) for terms in of_inputs])
        slopes = (sums - np.outer(gains, root[of_poles].sum(axis=0))) / at_one
        gain_errors = np.linalg.norm(slopes, axis=1)
        if not np.any(poles):
            return Figures(gains, gain_errors, 0.0, 0.0)
        at = np.abs(poles).argmax()
        pole, lag = poles[at], -1.0 / np.log(np.abs(poles[at]))
        moves = pole ** np.arange(len(poles))[::-1] @ root[of_poles]
        moves = moves / np.prod(pole - np.delete(poles, at))
        return Figures(gains, gain_errors, lag, lag**2 * float(np.linalg.norm((moves / pole).real)))


def _doubts(figures: Figures, setting: Setting, tolerance: Tolerance) -> Iterator[str]:
    gains, lag = figures.gains, figures.time_constant
    if abs(lag) > setting.rows:
        yield (
            f"The record ({setting.time(setting.rows)}) is shorter than the slowest time constant, "
            "so the plant acts as an integrator here, and only its gain over that time constant "
            "is known; if it should settle, record until it does."
        )
        return
    if lag < 0.0:  # An unstable plant settles nowhere.
        return
    with np.errstate(all="ignore"):
        shares = _NORMAL_95 * figures.gain_errors / np.abs(gains)
    for at in np.flatnonzero(shares > 1.0).tolist():
        yield (
            f"The gain from {setting.inputs[at]!r} is not distinct from zero ({gains[at]:.3g} ± "
            f"{_NORMAL_95 * figures.gain_errors[at]:.2g}); check the column and the delay, or make "
            "larger and longer steps of it."
        )
    if not (shares <= 1.0).any():
        return
    wide = [f"the gain only within {np.nanmin(shares):.0%}"] * bool(
        np.nanmin(shares) > tolerance.gain
    )
    reach = _NORMAL_95 * figures.time_constant_error
    if lag > _FEWEST_SAMPLES and reach > tolerance.time_constant * lag:
        wide.append(f"the slowest time constant only within {min(reach / lag, 9.99):.0%}")
    if wide:
        yield f"There is too little excitation: the data fix {' and '.join(wide)}; {_MORE_DATA}."


def _rival_doubts(
    found: Found, figures: Figures, setting: Setting, tolerance: Tolerance
) -> Iterator[str]:
    """Error bars take the orders for granted, but other orders may fit as well."""
    gains, lag = figures.gains, figures.time_constant
    for rival in found.rivals:
        other = rival.plant.time_constant * rival.record.step
        if np.abs(rival.gains - gains).min() > tolerance.gain * np.abs(gains).max():
            difference = f"a gain of {rival.gains[0]:.3g}"
        elif lag > _FEWEST_SAMPLES and abs(other - lag) > tolerance.time_constant * lag:
            difference = f"a slowest time constant of {setting.time(other)}"
        else:
            continue
        yield (
            "There is too little excitation to settle the orders: another model fits about as "
            f"well, and has {difference}; {_MORE_DATA}."
        )
        return


def _slope_doubts(model: Estimator, root: Array, setting: Setting) -> Iterator[str]:
    """All slopes together, since those of similar regressors are each unsure in a sound fit."""
    if not (count := model.inputs) or not root[:count].any():
        return
    distance = np.linalg.lstsq(root[:count], model.theta[:count])[0]
    # About the 95th percentile of χ², which this is if every slope is zero.
    if distance @ distance < count + 2.0 * math.sqrt(2.0 * count):
        listed = ", ".join(map(repr, setting.inputs[:3])) + ", …" * (count > 3)
        yield (
            f"The gain from {listed} is not distinct from zero; check the columns, or vary them "
            "over a wider range."
        )
