"""How well a model explains rows, and which ARX orders explain held-out rows best."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators.arx import ARX
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.lagged import Lagged
from rtrls.kernels import feed
from rtrls.signals.batch import Rows

ROWS_FOR_RANKING = 20_000
_LEAST_ROWS_FOR_RANKING = 30
_TRAINING_SHARE = 2 / 3
_HIGHEST_ORDER = 6
_LONGEST_DELAY = 30
_SCOUTING_ORDERS = (1, 2, 4)
_DELAYS_PURSUED = 2
_RANKS_SHOWN = 5
# Errors below this share of the output are rounding, and must not favour a larger model.
_ROUNDING = 1e-10

Orders = tuple[int, int, int]


def fit_percent(y: Array, errors: Array) -> Any:
    """100·(1 − ‖error‖/‖y − mean‖) for each output: 100 is perfect, 0 as good as the mean."""
    known = ~np.isnan(errors).any(axis=1)
    if not known.any():
        return np.nan
    with np.errstate(all="ignore"):
        spread = np.linalg.norm(y[known] - y[known].mean(axis=0), axis=0)
        return np.squeeze(100.0 * (1.0 - np.linalg.norm(errors[known], axis=0) / spread))[()]


def one_step_errors(model: Estimator, rows: Rows) -> Array:
    """With the estimate held as it is now."""
    events = rows.events & feed.GAP | feed.FROZEN
    events[:1] |= feed.GAP
    return rows._replace(events=events).feed(model.copy()).error.reshape(rows.y.shape)


def scores(model: Estimator, rows: Rows) -> dict[str, Any]:
    free_run = np.nan
    if isinstance(model, Lagged) and model.inputs:
        response = model.simulate(rows.x, rows.y, gaps=rows.events & feed.GAP)
        free_run = fit_percent(rows.y, rows.y - response.reshape(rows.y.shape))
    return {"one_step": fit_percent(rows.y, one_step_errors(model, rows)), "free_run": free_run}


def rank_orders(rows: Rows, offset: bool) -> list[dict[str, Any]]:
    """The best orders, first to last, by the one-step error on the last third of the rows.

    The score is Schwarz's, so that a parameter must earn its place. A few orders first scout the
    delays, and all orders are then tried near the best of them.
    """
    if len(rows.y) < _LEAST_ROWS_FOR_RANKING:
        raise InputError(
            f"--arx auto needs {_LEAST_ROWS_FOR_RANKING} rows or more; give the orders."
        )
    ranking = _Ranking(rows, offset)
    orders = range(1, min(_HIGHEST_ORDER, len(rows.y) // 15) + 1)
    delays = range(min(_LONGEST_DELAY, len(rows.y) // 15) + 1)
    if not rows.x.shape[1]:
        return ranking.describe(ranking.best((na, 0, 1) for na in orders))
    scouted = ranking.best((n, n, nk) for n in _SCOUTING_ORDERS if n in orders for nk in delays)
    # A model with too short a delay can hide the true one among its b's.
    near = {nk + shift for _, nb, nk in scouted[:_DELAYS_PURSUED] for shift in range(-1, nb + 1)}
    return ranking.describe(ranking.best(product([0, *orders], orders, near & set(delays))))


class _Ranking:
    def __init__(self, rows: Rows, offset: bool) -> None:
        self._offset, self._split = offset, int(_TRAINING_SHARE * len(rows.y))
        self._rows = rows._replace(forgetting=np.ones(len(rows.y)))
        self._held_out = self._rows.part(slice(self._split, None))

    def best(self, candidates: Iterable[Orders]) -> list[Orders]:
        fitted = {orders: self._errors(orders) for orders in candidates}
        # All are judged on the same rows: those that have every candidate's lags.
        shared = np.logical_and.reduce(
            [np.isfinite(errors).all(axis=1) for _, errors in fitted.values()]
        )
        if not (count := shared.sum()):
            raise InputError(
                "The last third of the rows has too many gaps to rank orders on; give them."
            )
        floor = (
            np.square(_ROUNDING * np.abs(self._held_out.y[shared]).max(axis=0))
            + np.finfo(float).tiny
        )

        def score(orders: Orders) -> float:
            size, errors = fitted[orders]
            misfit = np.log(np.square(errors[shared]).mean(axis=0) + floor).sum()
            return count * misfit + size * np.log(len(self._rows.y))

        return sorted(fitted, key=score)

    def describe(self, ranked: list[Orders]) -> list[dict[str, Any]]:
        return [
            dict(zip(("na", "nb", "nk"), orders, strict=True))
            | scores(self._trained(orders), self._held_out)
            for orders in ranked[:_RANKS_SHOWN]
        ]

    def _trained(self, orders: Orders) -> ARX:
        inputs, outputs = self._rows.x.shape[1], self._rows.y.shape[1]
        model = ARX(*orders, inputs=inputs, outputs=outputs, offset=self._offset)
        self._rows.part(slice(self._split)).feed(model)
        return model

    def _errors(self, orders: Orders) -> tuple[int, Array]:
        model = self._trained(orders)
        frozen = self._held_out._replace(events=self._held_out.events | feed.FROZEN)
        return model.n * model.outputs, frozen.feed(model).error.reshape(frozen.y.shape)
