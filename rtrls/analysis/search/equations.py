"""Orders for ARX and ARMAX models: by prediction where their noise is right, else by simulation."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rtrls.analysis import scoring
from rtrls.analysis.search.handover import per_input
from rtrls.analysis.search.preparing import Preparation
from rtrls.estimators.armax import ARMAX
from rtrls.estimators.arx import ARX
from rtrls.estimators.checks import Array
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.signals.batch import LARGEST, Rows, joined

_HIGHEST_ORDER = 6
_MOST_STEPS = 20
_ROWS_FOR_A_PARAMETER = 3
# Errors below this share of the output are rounding, and must not favour a larger model.
_ROUNDING = 1e-10


class Equation(NamedTuple):
    na: int
    nb: tuple[int, ...]
    nk: tuple[int, ...]
    has_offset: bool
    nc: int = 0
    cutoff: float | None = None

    @property
    def orders(self) -> dict[str, Any]:
        nb, nk = (per_input(self.nb), per_input(self.nk)) if self.nb else (0, 1)
        return {"na": self.na, "nb": nb} | ({"nc": self.nc} if self.nc else {}) | {"nk": nk}

    @property
    def settings(self) -> dict[str, Any]:
        kind = "armax" if self.nc else "arx"
        return {kind: tuple(self.orders.values()), "offset": self.has_offset}

    def size(self, outputs: int) -> int:
        return outputs * (self.na * outputs + sum(self.nb) + self.nc + self.has_offset)


class Freedom(NamedTuple):
    """What may change besides na, nb and nk."""

    offset: bool
    noise: bool


class Trials:
    """Equations fitted to a bounded stretch of rows."""

    def __init__(self, rows: Rows, *, needs_rest: bool, command: int | None = None) -> None:
        """`command` is the input, if any, that a controller worked out from the same row."""
        self._command = command
        self.rows, self._needs_rest = rows._replace(forgetting=np.ones(len(rows.y))), needs_rest
        self._errors: dict[Equation, Array] = {}
        self._misfits: dict[Equation, float] = {}
        largest = np.abs(np.where(np.isfinite(rows.y), rows.y, 0.0)).max(axis=0)
        self._floor = np.square(_ROUNDING * np.minimum(largest, LARGEST)) + np.finfo(float).tiny

    def preparation(self, equation: Equation) -> Preparation:
        depth = int(np.max(np.add(equation.nb, equation.nk) - 1, initial=equation.na))
        return Preparation(depth * self._needs_rest, equation.cutoff)

    def model(self, equation: Equation) -> PolynomialModel:
        shape = {"inputs": len(equation.nb), "outputs": self.rows.y.shape[1]}
        kind: Any = ARMAX if equation.nc else ARX
        model = kind(**equation.orders, **shape, offset=equation.has_offset)
        self._prepared(equation).feed(model)
        return model

    def errors(self, equation: Equation) -> Array:
        if equation not in self._errors:
            errors = scoring.one_step_errors(self.model(equation), self._prepared(equation))
            self._errors[equation] = errors[-len(self.rows.y) :]
        return self._errors[equation]

    def misfit(self, equation: Equation) -> float:
        if equation not in self._misfits:
            self._misfits[equation] = self.misfit_of(self.model(equation))
        return self._misfits[equation]

    def misfit_of(self, model: PolynomialModel) -> float:
        """The log of the free run's error variance, as a mean over the outputs."""
        return self._log_variance(self.rows.y - scoring.free_run(model, self.rows, fits_start=True))

    def by_prediction(self, seeds: Iterable[Equation], freedom: Freedom) -> list[Equation]:
        """The best first, by Schwarz's criterion. The search goes downhill from the best seed."""
        ranked = self._ranked(seeds)
        for _ in range(_MOST_STEPS if ranked else 0):
            best = ranked[0]
            ranked = self._ranked([*ranked[:5], *_neighbours(best, freedom)])
            if ranked[0] == best:
                break
        return ranked

    def by_simulation(
        self, candidates: Iterable[Equation], effective_rows: float
    ) -> list[Equation]:
        outputs, price = self.rows.y.shape[1], math.log(max(effective_rows, 2.0))

        def cost(equation: Equation) -> float:
            size = equation.size(outputs) / outputs + bool(equation.cutoff)
            return effective_rows * self.misfit(equation) + price * size

        return sorted(self._feasible(candidates), key=cost)

    def _ranked(self, candidates: Iterable[Equation]) -> list[Equation]:
        known = {
            each: np.isfinite(self.errors(each)).all(axis=1) for each in self._feasible(candidates)
        }
        # All are judged on the same rows, so one whose lags leave it few rows cannot take part.
        most = max((rows.sum() for rows in known.values()), default=0)
        known = {each: rows for each, rows in known.items() if rows.sum() > most / 2}
        if not known:
            return []
        shared, outputs = np.logical_and.reduce(list(known.values())), self.rows.y.shape[1]

        def cost(equation: Equation) -> float:
            misfit = shared.sum() * outputs * self._log_variance(self.errors(equation)[shared])
            return misfit + equation.size(outputs) * math.log(len(shared))

        ranked = sorted(known, key=cost)
        self._errors = {each: self._errors[each] for each in known}
        return ranked

    def _feasible(self, candidates: Iterable[Equation]) -> list[Equation]:
        if (command := self._command) is not None:  # With no delay it would fit the controller.
            candidates = (each for each in candidates if each.nk[command])
        rows, outputs = self.rows.y.shape
        return [
            each
            for each in dict.fromkeys(candidates)
            if 0 < each.size(outputs) * _ROWS_FOR_A_PARAMETER <= rows * outputs
        ]

    def _log_variance(self, errors: Array) -> float:
        errors = errors[~np.isnan(errors).any(axis=1)]
        with np.errstate(over="ignore"):
            variances = np.square(errors).mean(axis=0) if len(errors) else np.inf
        return float(np.log(variances + self._floor).mean())

    def _prepared(self, equation: Equation) -> Rows:
        return joined(list(self.preparation(equation).applied([self.rows])))


def _neighbours(equation: Equation, freedom: Freedom) -> Iterator[Equation]:
    na, nb, nk = equation.na, np.array(equation.nb, int), np.array(equation.nk, int)
    changes = [(by, 0 * nb, 0 * nk) for by in (-1, 1, 2)]
    changes += [(by, by + 0 * nb, 0 * nk) for by in (-1, 1)]
    for only in np.eye(len(nb), dtype=int):
        steps = (1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)
        changes += [(0, terms * only, delay * only) for terms, delay in steps]
    for poles, terms, delays in changes:
        is_small = ((nb + terms <= _HIGHEST_ORDER) | (terms <= 0)).all()
        is_possible = (nb + terms > 0).all() and (nk + delays >= 0).all()
        if 0 <= na + poles <= _HIGHEST_ORDER and is_small and is_possible:
            lags = {"nb": tuple((nb + terms).tolist()), "nk": tuple((nk + delays).tolist())}
            yield equation._replace(na=na + poles, nb=lags["nb"], nk=lags["nk"])
    if freedom.offset:
        yield equation._replace(has_offset=not equation.has_offset)
    if freedom.noise:
        for poles, terms in ((0, 1), (0, -1), (-1, 1)):
            if 0 <= equation.nc + terms <= na + poles:
                yield equation._replace(na=na + poles, nc=equation.nc + terms)
