"""Each library's way to θ at every row, and the check that it gets the right answer.

A fitter converts the data and makes its estimator first. Only the `work` that it returns is timed.
"""

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import rtrls
from benchmarks import peers
from benchmarks.measure import Series, alternate, timed

Array = NDArray[np.float64]
WEAK_PRIOR = 1e-6
_WARM_UP_ROWS_PER_PARAMETER = 50


@dataclass(frozen=True)
class Problem:
    """With `is_filter` the regressors are one signal's delays, which is all that a filter takes."""

    n: int
    rows: int
    forgetting: float = 1.0
    window: int = 0
    is_filter: bool = False

    @cached_property
    def x(self) -> Array:
        random = np.random.default_rng(self.n)
        if not self.is_filter:
            return random.normal(size=(self.rows, self.n))
        signal = np.concatenate([np.zeros(self.n - 1), random.normal(size=self.rows)])
        return np.lib.stride_tricks.sliding_window_view(signal, self.n)[:, ::-1].copy()

    @cached_property
    def y(self) -> Array:
        random = np.random.default_rng(0)
        return self.x @ random.normal(size=self.n) + 0.1 * random.normal(size=self.rows)

    @cached_property
    def answer(self) -> Array:
        roots = self.forgetting ** (np.arange(self.window or self.rows)[::-1] / 2)
        x, y = self.x[-len(roots) :], self.y[-len(roots) :]
        return np.linalg.lstsq(x * roots[:, None], y * roots)[0].astype(np.float64)

    @property
    def half_life(self) -> float:
        return math.inf if self.forgetting == 1.0 else math.log(0.5) / math.log(self.forgetting)


class Trial(NamedTuple):
    work: Callable[[], Any]
    last_theta: Callable[[Any], Any]
    tolerance: float = 1e-6


Fitter = Callable[[Problem], Trial]


def cost_us(fitter: Fitter, problem: Problem) -> float:
    """Microseconds for each row, of a run whose last θ is the batch solution."""
    trial = fitter(problem)
    seconds, result = timed(trial.work)
    error = np.abs(np.asarray(trial.last_theta(result), float) - problem.answer).max()
    if not error < trial.tolerance:
        raise ArithmeticError(f"{fitter} is {error:.2g} from the batch solution of {problem}.")
    return seconds / problem.rows * 1e6


def race(entries: Mapping[str, tuple[Fitter, Problem]], rounds: int) -> dict[str, Series]:
    """The cost of each entry in each round, after a short run that loads its code."""
    warm_ups = {}
    for name, (fitter, problem) in entries.items():
        rows = _WARM_UP_ROWS_PER_PARAMETER * min(problem.n, 10)
        short = replace(problem, rows=rows, window=min(problem.window, rows // 2))
        warm_ups[name] = partial(lambda fit, small: fit(small).work(), fitter, short)
    alternate(warm_ups, 1)
    return alternate({name: partial(cost_us, *entry) for name, entry in entries.items()}, rounds)


def _last_row(thetas: Any) -> Any:
    return thetas[-1]


def _estimator(problem: Problem) -> rtrls.Estimator:
    if problem.window:
        return rtrls.WindowRLS(problem.n, problem.window, forgetting=problem.forgetting)
    return rtrls.RLS(problem.n, forgetting=problem.forgetting)


def rtrls_run(problem: Problem) -> Trial:
    work = partial(_estimator(problem).run, problem.x, problem.y)
    return Trial(work, lambda trace: trace.theta[-1])


def _call_by_call(update: Callable[..., Any], first: Any, second: Any) -> Callable[[], None]:
    samples = list(zip(first, second, strict=True))

    def work() -> None:
        for one, other in samples:
            update(one, other)

    return work


def rtrls_update(problem: Problem) -> Trial:
    estimator = _estimator(problem)
    work = _call_by_call(estimator.update, problem.x, problem.y.tolist())
    return Trial(work, lambda _: estimator.theta)


def padasip_filter(n: int, forgetting: float = 1.0) -> Any:
    return peers.module("padasip").filters.FilterRLS(n, mu=forgetting, eps=1e-4, w="zeros")


def padasip_run(problem: Problem) -> Trial:
    rls = padasip_filter(problem.n, problem.forgetting)
    return Trial(partial(rls.run, problem.y, problem.x), lambda _: rls.w)


def padasip_adapt(problem: Problem) -> Trial:
    rls = padasip_filter(problem.n, problem.forgetting)
    return Trial(_call_by_call(rls.adapt, problem.y.tolist(), problem.x), lambda _: rls.w)


def pyroomacoustics_update(problem: Problem) -> Trial:
    adaptive = peers.module("pyroomacoustics", ".adaptive")
    rls = adaptive.RLS(problem.n, lmbd=problem.forgetting, delta=1e-4, dtype=np.float64)
    work = _call_by_call(rls.update, problem.x[:, 0].tolist(), problem.y.tolist())
    return Trial(work, lambda _: rls.w)


def _frame(problem: Problem) -> tuple[Any, list[str]]:
    import polars

    columns = {f"x{at}": column.copy() for at, column in enumerate(problem.x.T)}
    return polars.DataFrame(columns | {"y": problem.y}), list(columns)


def polars_ols(problem: Problem, **options: Any) -> Trial:
    library = peers.module("polars-ols")
    frame, names = _frame(problem)
    # Not checking for missing values is its quickest policy.
    if problem.window:
        fit = library.compute_rolling_least_squares
        settings = {
            "rolling_kwargs": library.RollingKwargs(
                window_size=problem.window, null_policy="ignore", **options
            )
        }
    else:
        fit = library.compute_recursive_least_squares
        settings = {
            "rls_kwargs": library.RLSKwargs(
                half_life=None if problem.forgetting == 1.0 else problem.half_life,
                initial_state_covariance=1e4,
                null_policy="ignore",
            )
        }
    query = fit("y", *names, mode="coefficients", **settings)
    return Trial(partial(frame.select, query), lambda result: list(result[-1, 0].values()))


def polars_online(problem: Problem) -> Trial:
    library = peers.module("polars-online")
    frame, names = _frame(problem)
    spec = library.spec.rls(
        "fit",
        targets=["y"],
        features=names,
        half_life=problem.half_life,
        delta=WEAK_PRIOR,
        fit_intercept=False,
        coef_every=0,
    )
    work = partial(library.ModelBank([spec]).fit_predict, frame)
    return Trial(work, lambda result: result["fit"][-1]["coef"])


def statsmodels_rolling(problem: Problem) -> Trial:
    rolling = peers.module("statsmodels", ".regression.rolling")
    model = rolling.RollingOLS(problem.y, problem.x, window=problem.window)
    return Trial(partial(model.fit, params_only=True), lambda result: result.params[-1])


def _c_work(library: ctypes.CDLL, x: NDArray[Any], y: NDArray[Any], n: int, *settings: Any) -> Any:
    """Like the others, it writes θ to fresh memory."""
    thetas = np.empty((len(y), n), y.dtype)
    library.run(ctypes.c_long(len(y)), x.ctypes, y.ctypes, *settings, thetas.ctypes)
    return thetas


def c_givens(problem: Problem) -> Trial:
    library = peers.c_library("givens", f"-DN={problem.n}")
    forgetting = ctypes.c_double(problem.forgetting)
    return Trial(partial(_c_work, library, problem.x, problem.y, problem.n, forgetting), _last_row)


def c_cholesky(problem: Problem) -> Trial:
    library = peers.c_library("cholesky", f"-DN={problem.n}", "-fno-math-errno")
    window = ctypes.c_long(problem.window)
    return Trial(partial(_c_work, library, problem.x, problem.y, problem.n, window), _last_row)


def liquid_dsp(problem: Problem) -> Trial:
    peers.require("liquid-dsp")
    library = peers.c_library("liquid", "-lliquid")
    signal, y = problem.x[:, 0].astype(np.float32), problem.y.astype(np.float32)
    settings = ctypes.c_uint(problem.n), ctypes.c_float(problem.forgetting)
    return Trial(partial(_c_work, library, signal, y, problem.n, *settings), _last_row, 1e-2)


def dlib_rls(problem: Problem) -> Trial:
    peers.require("dlib")
    library = peers.c_library("dlib", *peers.DLIB_FLAGS)
    settings = ctypes.c_long(problem.n), ctypes.c_double(problem.forgetting)
    return Trial(partial(_c_work, library, problem.x, problem.y, problem.n, *settings), _last_row)
