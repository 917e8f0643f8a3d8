"""Starting from a model that already knows the plant, by a sharp prior or from earlier samples."""

from typing import Any

import numpy as np

from rtrls.control.plant.model import MOST_DELAY
from rtrls.control.plant.polynomials import MOST_ORDER
from rtrls.control.plant.shifts import set_from_shifts
from rtrls.control.state import Control
from rtrls.control.tuning import supervisor
from rtrls.control.tuning.tuner import Tuner
from rtrls.estimators.checks import Array

# A model is of use if its gain is this many standard errors from zero.
_TRUSTED_DEVIATIONS = 5.0


def give_plant(control: Control, estimator: Any, extra_delay: int) -> None:
    """Leaves the tuner without a plant if the model knows too little, or is too large."""
    tuner = control.law
    assert isinstance(tuner, Tuner)
    if not _knows_gain(estimator):
        return
    a, b = np.ravel(estimator.a), np.r_[np.zeros(extra_delay), np.ravel(estimator.b)]
    if supervisor.keep_time(tuner, control) and tuner.stride > 1:
        a, b = _at_stride(a, b, tuner.stride)
    delay = int(np.flatnonzero(b)[0])
    if len(a) <= MOST_ORDER + 1 and len(b) - delay <= MOST_ORDER + 1 and delay <= MOST_DELAY:
        set_from_shifts(tuner.learner.tuning.plant, a, b[delay:], delay)
        tuner.is_given, tuner.known_stride = True, tuner.stride or 1
        # Samples may have biased an estimate, but a prior is the user's word.
        has_prior = len(estimator._model.prior_rows) > 0
        tuner.is_vouched = has_prior and _knows_gain(
            type(estimator)(**estimator._current_arguments())
        )


def _knows_gain(estimator: Any) -> bool:
    if estimator.rank < estimator.n:
        return False
    inputs = np.flatnonzero(estimator._model.lags.signals == 0)
    noise = estimator.noise_variance if estimator.samples > 2 * estimator.n else 1.0
    variance = noise * estimator.covariance[np.ix_(inputs, inputs)].sum()
    return bool(estimator.theta[inputs].sum() ** 2 > _TRUSTED_DEVIATIONS**2 * variance)


def _at_stride(a: Array, b: Array, stride: int) -> tuple[Array, Array]:
    """The plant from commands held for `stride` samples to the means of as many readings."""
    slow_a, rows = np.atleast_1d(np.poly(np.roots(a) ** stride).real), len(a) + len(b) // stride + 1
    u, y = np.zeros(rows * stride + 1), np.zeros(rows * stride + 1)
    u[:stride] = 1.0
    for at in range(1, len(y)):
        y[at] = b[: at + 1] @ u[at::-1][: len(b)] - a[1 : at + 1] @ y[at - 1 :: -1][: len(a) - 1]
    pulse = np.r_[0.0, y[1:].reshape(rows, stride).mean(axis=1)]
    slow_b = np.convolve(slow_a, pulse)[: rows + 1]
    return slow_a, np.trim_zeros(slow_b * (np.abs(slow_b) > 1e-9 * np.abs(slow_b).max()), "b")
