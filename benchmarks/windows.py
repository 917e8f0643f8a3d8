"""The moving window: beside its peers, against its length, and against solving afresh."""

import math
from functools import partial

from benchmarks import fitters
from benchmarks.fitters import Problem, race
from benchmarks.measure import ABSENT, Effort, Series, figure
from benchmarks.page import Table

_N, _WINDOW = 8, 200


def window(effort: Effort) -> Table:
    rounds, rows = effort.pick((9, 100_000), (1, 2000))
    problem = Problem(_N, rows, window=_WINDOW)
    cost = race(
        {
            "rtrls": (fitters.rtrls_run, problem),
            "statsmodels": (fitters.statsmodels_rolling, Problem(_N, rows // 5, window=_WINDOW)),
            "direct": (partial(fitters.polars_ols, use_woodbury=False), problem),
            "Woodbury": (partial(fitters.polars_ols, use_woodbury=True), problem),
        },
        rounds,
    )
    ours, statsmodels = cost["rtrls"], cost["statsmodels"]
    polars = min(cost["direct"], cost["Woodbury"], key=lambda series: series.median)
    body = [
        ["`WindowRLS.run`", figure(ours.median), ""],
        _beside("statsmodels `RollingOLS`", statsmodels, ours),
        _beside("polars-ols rolling", polars, ours),
    ]
    method = (
        f"n = {_N} and a window of {_WINDOW}, on {rows:,} rows (a fifth of that for statsmodels, "
        f"with `params_only`); {rounds} rounds. polars-ols has the quicker of its two methods."
    )
    header = ["", "µs a sample", "Speed of rtrls over it"]
    return Table(header, body, method, ["statsmodels", "polars-ols"])


def _beside(name: str, peer: Series, ours: Series) -> list[str]:
    return [name, figure(peer.median), figure(peer.over(ours), "×")]


def window_length(effort: Effort) -> Table:
    rounds, rows, lengths = effort.pick(
        (3, 200_000, (20, 200, 2000, 20_000, 200_000)), (1, 1000, (20, 200))
    )
    problems = {length: Problem(_N, max(rows, 5 * length), window=length) for length in lengths}
    entries = {f"{length:,}": (fitters.rtrls_run, each) for length, each in problems.items()}
    cost = race(entries, rounds)
    method = f"`WindowRLS.run` with n = {_N}, on at least five windows of rows; {rounds} rounds."
    row = ["µs a sample", *(figure(series.median) for series in cost.values())]
    return Table(["Window", *cost], [row], method)


def cholesky(effort: Effort) -> Table:
    rounds, values, sizes = effort.pick(
        (5, 400_000, (2, 4, 6, 8, 12, 16, 20, 24, 28, 32, 48, 64)), (1, 8000, (8,))
    )
    rows, ratios = [], {}
    for n in sizes:
        problem = Problem(n, values // n, window=_WINDOW)
        entries = {"rtrls": (fitters.rtrls_run, problem), "C": (fitters.c_cholesky, problem)}
        cost = race(entries, rounds)
        ratios[n] = cost["C"].over(cost["rtrls"])
        times = [figure(series.median) for series in cost.values()]
        rows.append([str(n), *times, figure(ratios[n], "×")])
    method = (
        f"Microseconds a sample, with a window of {_WINDOW}; {rounds} rounds. The C program, with "
        "n fixed when compiling, adds and removes a row of the normal equations and factors them "
        "at each sample. It squares the condition number, and never sheds rounding errors. "
        f"`WindowRLS` is quicker {crossover(ratios, 1)}, and twice as quick "
        f"{crossover(ratios, 2)}. By counting operations, Cichocki puts these above 8 and above 27 "
        "parameters."
    )
    header = ["n", "`WindowRLS.run`", "Cholesky in C", "Speed of rtrls over it"]
    return Table(header, rows, method, ["gcc"])


def crossover(ratios: dict[int, float], least: float) -> str:
    """Where the ratio passes `least` for good."""
    if any(map(math.isnan, ratios.values())):
        return f"({ABSENT})"
    last_behind = max((n for n, ratio in ratios.items() if ratio <= least), default=0)
    ahead = [n for n in ratios if n > last_behind]
    return f"from n = {min(ahead)} on" if ahead else f"only beyond n = {last_behind}, if at all"
