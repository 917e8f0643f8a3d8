"""Correct digits on NIST's certified regressions."""

import math
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rtrls
from benchmarks import peers
from benchmarks.fitters import Array
from benchmarks.measure import ABSENT, Effort
from benchmarks.page import Table

_DATA_SETS = ("Norris", "Longley", "Wampler1", "Wampler2", "Wampler4", "Filip")
_HEADER_LINES = 60
_CERTIFIED_DIGITS = 15


def _row_by_row(x: Array, y: Array) -> Any:
    estimator = rtrls.RLS(x.shape[1])
    for row, measured in zip(x, y, strict=True):
        estimator.update(row, measured)
    return estimator.theta


def _padasip(x: Array, y: Array) -> list[Any]:
    filters = peers.module("padasip").filters
    tried = [filters.FilterRLS(x.shape[1], 1.0, 10.0**-power, w="zeros") for power in range(17)]
    for rls in tried:
        rls.run(y, x)
    return [rls.w for rls in tried]


def _statsmodels(x: Array, y: Array) -> list[Any]:
    return [peers.module("statsmodels", ".regression.recursive_ls").RecursiveLS(y, x).fit().params]


def _statsmodels_batch(x: Array, y: Array) -> list[Any]:
    model = peers.module("statsmodels", ".regression.linear_model").OLS
    return [model(y, x).fit(method=method).params for method in ("pinv", "qr")]


# Each gives a θ for every setting that it is tried with.
_SOLVERS: dict[str, Callable[[Array, Array], list[Any]]] = {
    "rtrls": lambda x, y: [_row_by_row(x, y)],
    "padasip": _padasip,
    "statsmodels `RecursiveLS`": _statsmodels,
    "statsmodels `OLS` (batch)": _statsmodels_batch,
    "`numpy.linalg.lstsq` (batch)": lambda x, y: [np.linalg.lstsq(x, y)[0]],
}


def correct_digits(theta: Any, certified: Array) -> float:
    """Of the worst coefficient: NIST's log relative error."""
    error = float(np.max(np.abs(theta - certified) / np.abs(certified)))
    return -math.log10(max(error, 10.0**-_CERTIFIED_DIGITS)) if error < 1.0 else 0.0


def _read(name: str) -> tuple[Array, Array, Array]:
    folder = Path(os.environ.get("RTRLS_DATA", "data"))
    try:
        lines = (folder / "nist" / f"{name}.dat").read_text().splitlines()
    except OSError:
        raise peers.AbsentError("NIST's data are absent (set RTRLS_DATA)") from None
    header = "\n".join(lines[:_HEADER_LINES])
    certified = np.array(re.findall(r"^\s+B\d+\s+(-?\d\S*)\s+\d", header, re.M), float)
    y, *columns = np.loadtxt(lines[_HEADER_LINES:]).T
    if len(columns) == 1:
        columns = [columns[0] ** power for power in range(1, len(certified))]
    return np.column_stack([np.ones(len(y)), *columns]), y, certified


def _best_digits(solver: str, x: Array, y: Array, certified: Array) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            return max(correct_digits(theta, certified) for theta in _SOLVERS[solver](x, y))
    except peers.AbsentError:
        return math.nan
    except np.linalg.LinAlgError:
        return 0.0


def nist(effort: Effort) -> Table:
    rows = []
    for name in effort.pick(list(_DATA_SETS), ["Longley"]):
        data = _read(name)
        digits = {solver: _best_digits(solver, *data) for solver in _SOLVERS}
        cells = [ABSENT if math.isnan(each) else f"{each:.1f}" for each in digits.values()]
        rows.append([name, *cells])
    method = (
        "Correct digits of the worst coefficient, out of 15, on NIST's Statistical Reference "
        "Datasets. rtrls takes the rows one by one with default settings. padasip has the best of "
        "17 starting covariances, and `OLS` the better of its two methods."
    )
    return Table(["Data", *_SOLVERS], rows, method, ["padasip", "statsmodels"])
