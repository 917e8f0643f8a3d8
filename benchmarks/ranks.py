"""The worst update while the rank is deficient, against the median at full rank."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import rtrls
from benchmarks.fitters import Array, Problem
from benchmarks.measure import Effort, alternate, figure
from benchmarks.page import Table
from benchmarks.ticks import update_times_us

_ROWS_PER_PARAMETER = 12
_WINDOW_PER_PARAMETER = 3
_REPEATS = 4


def _full(n: int) -> Array:
    return Problem(n, _ROWS_PER_PARAMETER * n).x


def _delayed(n: int) -> Array:
    return Problem(n, _ROWS_PER_PARAMETER * n, is_filter=True).x


def _two_alike(n: int) -> Array:
    x = _full(n)
    x[:, 1] = 0.3 * x[:, 0]
    return x


def _pairs(n: int) -> Array:
    x = _full(n)
    x[:, 1::2] = 0.3 * x[:, ::2]
    return x


def _with_ranks(n: int, ranks: Any) -> Array:
    """Each row lies in the span of as many fixed directions as its entry of `ranks`."""
    directions = np.random.default_rng(1).normal(size=(n, n))
    return (_full(n) * (np.arange(n) < np.reshape(ranks, (-1, 1)))) @ directions


def _rising(n: int) -> Array:
    return _with_ranks(n, 1 + np.arange(_ROWS_PER_PARAMETER * n) // 8)


def _falling(n: int) -> Array:
    return _with_ranks(n, np.repeat([n, n // 2, n], [n, 9 * n, 2 * n]))


def _spiked(n: int) -> Array:
    x = _full(n)
    x[2 * n] *= 1e15
    return x


def _sinusoids(n: int) -> Array:
    time = np.arange(_ROWS_PER_PARAMETER * n)[:, None] - np.arange(n)
    return np.sum([np.sin(turn * time) for turn in (0.007, 0.02, 0.03, 0.05)], axis=0)


def _plain(n: int, outputs: int = 1, **options: Any) -> rtrls.Estimator:
    return rtrls.RLS(n, outputs=outputs, forgetting=0.9999, **options)


def _attracted(n: int) -> rtrls.Estimator:
    return _plain(n, attraction=np.ones(n))


def _windowed(n: int) -> rtrls.Estimator:
    return rtrls.WindowRLS(n, _WINDOW_PER_PARAMETER * n)


class Case(NamedTuple):
    rows: Callable[[int], Array]
    make: Callable[[int], rtrls.Estimator] = _plain


CASES = {
    "The start, on independent signals": Case(_full),
    "The start, on one signal's delays": Case(_delayed),
    "Two columns alike for good": Case(_two_alike),
    "Every other column dependent": Case(_pairs),
    "Rank n/2, with an attraction point": Case(lambda n: _with_ranks(n, n // 2), _attracted),
    "The rank rises every 8 rows": Case(_rising),
    "The same, with 4 outputs": Case(_rising, partial(_plain, outputs=4)),
    "A spike of 1e15 leaves rank 1": Case(_spiked),
    "The delays of four slow sinusoids": Case(_sinusoids),
    "Window, two columns alike": Case(_two_alike, _windowed),
    "Window, the rank falls to n/2 and rises": Case(_falling, _windowed),
}


def _own_times_us(case: Case, x: Array, repeats: int) -> Array:
    n, random = x.shape[1], np.random.default_rng(2)
    outputs = case.make(n).outputs
    y = x @ random.normal(size=(n, outputs)) + 0.1 * random.normal(size=(len(x), outputs))
    return update_times_us(partial(case.make, n), x, y, repeats).min(axis=0)


def _worst_over_median(case: Case, n: int, rounds: int) -> float:
    tables = {"full": _full(n), "case": case.rows(n)}
    turns = {name: partial(_own_times_us, case, x, _REPEATS) for name, x in tables.items()}
    full, deficient = (np.min(each.values, axis=0) for each in alternate(turns, rounds).values())
    return float(deficient.max() / np.median(full[len(full) // 2 :]))


def worst_by_rank(effort: Effort) -> Table:
    rounds, sizes = effort.pick((7, (8, 16, 32, 64, 128)), (1, (8,)))
    body = [
        [name, *(figure(_worst_over_median(case, n, rounds), "×") for n in sizes)]
        for name, case in CASES.items()
    ]
    method = (
        "The worst update in a live loop, over the median of the same estimator at full rank. "
        f"There are {_ROWS_PER_PARAMETER}n rows from the very first, and a window holds "
        f"{_WINDOW_PER_PARAMETER}n. Each update has its least time in {rounds * _REPEATS} runs, "
        "a reading of the clock included."
    )
    return Table(["Rows", *(f"n = {n}" for n in sizes)], body, method)
