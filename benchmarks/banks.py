"""Many estimators in a bank, beside one that takes all their rows."""

import math
from functools import partial

import numpy as np

import rtrls
from benchmarks.fitters import Array, Problem, cost_us, rtrls_run
from benchmarks.measure import Effort, alternate, figure, timed
from benchmarks.page import Table
from benchmarks.rig import cores


def bank(effort: Effort) -> Table:
    rounds = effort.pick(7, 1)
    shapes = effort.pick([(2000, 250), (128, 4000)], [(40, 60)])
    rows = [
        _row(n, members, samples, rounds)
        for n in effort.pick((4, 8, 16), (4,))
        for members, samples in shapes
    ]
    header = ["n", "Members × samples", "`RLS.run`", "`Bank.update`", "`Bank.run`, one core"]
    header += ["Two cores", "One core over `RLS.run`", "Two cores over one"]
    method = (
        f"Millions of updates a second; {rounds} rounds. Every member starts empty, and `RLS.run` "
        "is one estimator that takes all the members' rows, so it starts only once. Both kinds of "
        "`run` store θ at every sample. The noise is white."
    )
    return Table(header, rows, method)


def _row(n: int, members: int, samples: int, rounds: int) -> list[str]:
    problem = Problem(n, samples * members)
    x, y = problem.x.reshape(samples, members, n), problem.y.reshape(samples, members)
    ways = {
        "lone": lambda: 1.0 / cost_us(rtrls_run, problem),
        "update": partial(_bank_rate, x, y, None),
        "one": partial(_bank_rate, x, y, 1),
        "two": partial(_bank_rate, x, y, 2),
    }
    alternate(ways, 1)  # Loads the code.
    rate = alternate(ways, rounds)
    by_cores = rate["two"].over(rate["one"]) if len(cores()) > 1 else math.nan
    return [
        str(n),
        f"{members:,} × {samples:,}",
        *(figure(each.median) for each in rate.values()),
        figure(rate["one"].over(rate["lone"]), "×"),
        figure(by_cores, "×"),
    ]


def _bank_rate(x: Array, y: Array, threads: int | None) -> float:
    """Without `threads`, sample by sample."""
    estimators = rtrls.Bank(x.shape[1], x.shape[2])
    if threads is None:
        seconds, _ = timed(lambda: list(map(estimators.update, x, y)))
    else:
        seconds, _ = timed(lambda: estimators.run(x, y, threads=threads))
    for member in (0, -1):
        batch = np.linalg.lstsq(x[:, member], y[:, member])[0]
        if not np.allclose(estimators.theta[member], batch):
            raise ArithmeticError("A member of the bank is not at its batch solution.")
    return y.size / seconds / 1e6
