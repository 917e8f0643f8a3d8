"""How well a model explains rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.oe import OE
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.kernels import feed
from rtrls.kernels.lags import new_lags
from rtrls.signals.batch import Rows
from rtrls.signals.feedback import Origin, run_with_feedback

# Fitting the start of a shorter stretch would flatter the model.
_ROWS_FOR_A_STATE = 5


class Misfit(NamedTuple):
    """For each output, sums over the rows that have an error. Several can be pooled."""

    rows: int
    mean: Array
    energy: Array  # of the output about its mean
    squared_error: Array

    @classmethod
    def of(cls, y: Array, errors: Array) -> "Misfit":
        known = ~np.isnan(errors).any(axis=1)
        y, errors = y[known], errors[known]
        with np.errstate(all="ignore"):
            mean = y.sum(axis=0) / max(len(y), 1)
            return cls(len(y), mean, np.square(y - mean).sum(axis=0), np.square(errors).sum(axis=0))

    @classmethod
    def pooled(cls, parts: Sequence["Misfit"]) -> "Misfit":
        counts, means, energies, errors = map(np.array, zip(*parts, strict=True))
        with np.errstate(all="ignore"):
            mean = counts @ means / max(counts.sum(), 1)
            energy = energies.sum(axis=0) + counts @ np.square(means - mean)
        return cls(int(counts.sum()), mean, energy, errors.sum(axis=0))

    @property
    def percent(self) -> Any:
        """100·(1 − ‖error‖/‖y − mean‖) for each output: 100 is perfect, 0 as good as the mean."""
        if not self.rows:
            return np.nan
        with np.errstate(all="ignore"):
            return np.squeeze(100.0 * (1.0 - np.sqrt(self.squared_error / self.energy)))[()]


def can_run_free(model: Estimator) -> bool:
    return isinstance(model, Lagged) and model.inputs > 0


def one_step_errors(model: Estimator, rows: Rows) -> Array:
    """With the estimate held as it is now."""
    if isinstance(model, OE):  # It predicts without the measured outputs.
        return rows.y - free_run(model, rows._replace(origin=Origin()))
    events = rows.events & feed.GAP | feed.FROZEN
    events[:1] |= feed.GAP
    return rows._replace(events=events).feed(model.copy()).error.reshape(rows.y.shape)


def free_run(model: Estimator, rows: Rows, *, fits_start: bool = False) -> Array:
    """The response to the inputs alone, shaped like `rows.y`, with NaN where there is none.

    An ARX model starts from the measured outputs. At a high rate their noise acts as a large
    initial slope, so `fits_start` takes the start that fits best instead, as OE always does.
    """
    gaps = rows.events & feed.GAP
    if rows.origin.recipe is not None:
        return _with_feedback(model, rows, gaps)
    if not (isinstance(model, Lagged) and model.inputs):
        return np.full(rows.y.shape, np.nan)
    response = model.simulate(rows.x, rows.y, gaps=gaps).reshape(rows.y.shape)
    if fits_start and isinstance(model, PolynomialModel) and not isinstance(model, OE):
        with np.errstate(all="ignore"):
            _fit_starts(model, rows, response)
    response[~np.isfinite(rows.y).all(axis=1)] = np.nan
    return response


def _with_feedback(model: Estimator, rows: Rows, gaps: Any) -> Array:
    """Some inputs are derived from the output. This also lets a plain regression run free."""
    lags, theta = model._model.lags, model._model.theta[:, : model.n].copy()
    if isinstance(model, OE):
        theta[0] = model._linear(theta[0])
    elif not isinstance(model, Lagged):
        terms = [(column, 0, 1.0) for column in range(model.inputs)]
        lags = new_lags(terms, model.inputs + model.outputs, nc=0)
    response = run_with_feedback(rows.origin, lags, theta, gaps)
    if response is None:
        return np.full(rows.y.shape, np.nan)
    response[~np.isfinite(rows.y).all(axis=1)] = np.nan
    return response


def errors_of(model: Estimator, rows: Rows, *, fits_start: bool = False) -> dict[str, Array]:
    free = rows.y - free_run(model, rows, fits_start=fits_start)
    is_same = isinstance(model, OE) and rows.origin.recipe is None
    one_step = free if is_same else one_step_errors(model, rows)
    return {"one_step": one_step, "free_run": free}


def scores(model: Estimator, rows: Rows, *, fits_start: bool = False) -> dict[str, Any]:
    errors = errors_of(model, rows, fits_start=fits_start)
    return {name: Misfit.of(rows.y, each).percent for name, each in errors.items()}


def _fit_starts(model: PolynomialModel, rows: Rows, response: Array) -> None:
    """Adds to each stretch of `response` the free response that brings it nearest the outputs."""
    edges = np.flatnonzero(np.diff(~np.isnan(response[:, 0]), prepend=False, append=False))
    firsts, ends = edges[::2], edges[1::2]
    nudge = np.abs(rows.y[np.isfinite(rows.y)]).max(initial=0.0) or 1.0
    free = np.empty((*response.shape, model.na * model.outputs))
    for state in range(free.shape[2]):
        lag, output = divmod(state, model.outputs)
        seeds = rows.y.copy()
        seeds[firsts - 1 - lag, output] += nudge
        nudged = model.simulate(rows.x, seeds, gaps=rows.events & feed.GAP)
        free[:, :, state] = nudged.reshape(response.shape) - response
    for first, end in zip(firsts, ends, strict=True):
        basis, left = free[first:end], rows.y[first:end] - response[first:end]
        seen = np.isfinite(left)
        if seen.sum() > _ROWS_FOR_A_STATE * free.shape[2] > 0 and np.isfinite(basis).all():
            response[first:end] += basis @ np.linalg.lstsq(basis[seen], left[seen])[0]
