"""Each estimator's worst update, and many estimators in a bank."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import rtrls
from benchmarks.fitters import Array, Problem
from benchmarks.measure import Effort, alternate, figure, timed
from benchmarks.page import Table
from benchmarks.rig import cores
from rtrls.estimators import live_use
from rtrls.jit.compile import kernel
from rtrls.jit.types import AnyMatrix, Integers
from rtrls.kernels.feed import OWN_FORGETTING, feed_outputs
from rtrls.kernels.model import Model
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.port import Port

_ESTIMATORS: dict[str, Callable[[], rtrls.Estimator]] = {
    "`RLS(8)`": lambda: rtrls.RLS(8, forgetting=0.999),
    "with `huber`": lambda: rtrls.RLS(8, forgetting=0.999, huber=1.345),
    "with `auto_forgetting`": lambda: rtrls.RLS(8, auto_forgetting=True),
    "with `drift`": lambda: rtrls.RLS(8, drift=1e-4),
    "`WindowRLS(8, 200)`": lambda: rtrls.WindowRLS(8, 200),
    "with `stride=10`": lambda: rtrls.WindowRLS(8, 200, stride=10),
    "`WindowRLS(8, 4000)`": lambda: rtrls.WindowRLS(8, 4000),
    "`NoisyInputRLS(8)`": lambda: rtrls.NoisyInputRLS(8, 1e-3, 0.01),
    "with `debias`": lambda: rtrls.NoisyInputRLS(8, 1e-3, 0.01, debias=True),
    "`StateTransition(8)`": lambda: rtrls.StateTransition(8),
    "`ARX(4, 4)`": lambda: rtrls.ARX(4, 4, forgetting=0.999),
    "`ARMAX(3, 3, 2)`": lambda: rtrls.ARMAX(3, 3, 2, forgetting=0.999),
    "with `window=200`": lambda: rtrls.ARMAX(3, 3, 2, window=200),
    "`RLS(64)`": lambda: rtrls.RLS(64, forgetting=0.999),
}


@kernel
def _time_each(port: Port, model: Model, x: AnyMatrix, y: AnyMatrix, times_ns: Integers) -> None:
    for row in range(len(y)):
        start_ns = port.now_ns(port)
        feed_outputs(model, x[row], y[row], 1.0, OWN_FORGETTING)
        times_ns[row] = port.now_ns(port) - start_ns


def _eventful(inputs: int, outputs: int, rows: int) -> tuple[Array, Array]:
    """Noise, with a spike and a jump that send an estimator down its slow paths."""
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, inputs))
    y = np.repeat(x.sum(axis=1, keepdims=True), outputs, axis=1)
    y[rows // 4 :] *= 2.0
    y += 0.1 * random.normal(size=y.shape)
    x[rows // 2] *= 1e8
    y[rows // 2] *= 1e8
    return x, y


def worst_tick(effort: Effort) -> Table:
    repeats, rows = effort.pick((7, 20_000), (2, 500))
    port, body = new_linux_port(spin=False), []
    for name in effort.pick(list(_ESTIMATORS), ["`RLS(8)`", "`WindowRLS(8, 200)`"]):
        times_ns = np.zeros((repeats, rows), np.int64)
        estimators = [_ESTIMATORS[name]() for _ in range(repeats)]
        x, y = _eventful(estimators[0].inputs, estimators[0].outputs, rows)
        for estimator, repeat_ns in zip(estimators, times_ns, strict=True):
            live_use.lend(estimator)  # As a Loop does.
            _time_each(port, estimator._model, x, y, repeat_ns)
        own_us = times_ns.min(axis=0) / 1e3
        figures = np.median(own_us), own_us.mean(), own_us.max(), times_ns.max() / 1e3
        body.append([name, *map(figure, figures)])
    method = (
        "Microseconds for one update as the live loop makes it, a reading of the clock included, "
        f"over {rows:,} rows from the very first, with a jump in the parameters and a spike of "
        f"1e8. The run is made {repeats} times and each update gets its least time, which leaves "
        "the estimator's own work. The last column is the longest time seen at all, "
        "with the system's interruptions."
    )
    return Table(["Estimator", "Median", "Mean", "Worst", "Worst seen"], body, method)


def bank(effort: Effort) -> Table:
    rounds, members, samples = effort.pick((7, 2000, 250), (1, 20, 50))
    rows = []
    for n in effort.pick((4, 8, 16), (4,)):
        problem = Problem(n, samples * members)
        x, y = problem.x.reshape(samples, members, n), problem.y.reshape(samples, members)
        ways = {
            "update": partial(_bank_rate, x, y, None),
            "one": partial(_bank_rate, x, y, 1),
            "two": partial(_bank_rate, x, y, 2),
        }
        _bank_rate(x[:, :1], y[:, :1], 1)
        rate = alternate(ways, rounds)
        gain = rate["two"].over(rate["one"]) if len(cores()) > 1 else math.nan
        rows.append([str(n), *(figure(each.median) for each in rate.values()), figure(gain, "×")])
    method = (
        f"Millions of updates a second, for {members:,} estimators and {samples} samples each; "
        f"{rounds} rounds. `run` stores θ at every sample."
    )
    header = ["n", "`Bank.update`", "`Bank.run`, one core", "Two cores", "Gain"]
    return Table(header, rows, method)


def _bank_rate(x: Array, y: Array, threads: int | None) -> float:
    """Without `threads`, sample by sample."""
    estimators = rtrls.Bank(x.shape[1], x.shape[2])
    if threads is None:
        seconds, _ = timed(lambda: list(map(estimators.update, x, y)))
    else:
        seconds, _ = timed(lambda: estimators.run(x, y, threads=threads))
    if not np.allclose(estimators.theta[-1], np.linalg.lstsq(x[:, -1], y[:, -1])[0]):
        raise ArithmeticError("The bank's last member is not at its batch solution.")
    return y.size / seconds / 1e6
