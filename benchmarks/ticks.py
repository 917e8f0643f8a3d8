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

TICK_COLUMNS = ("Median", "Mean", "Worst", "Worst seen")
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
    "`OE(2, 2)`": lambda: rtrls.OE(2, 2, forgetting=0.999),
    "`RLS(8)` within `bounds`": lambda: rtrls.RLS(8, forgetting=0.999, bounds=(-1e9, 1e9)),
    "with all 8 at a bound": lambda: rtrls.RLS(8, forgetting=0.999, bounds=(0, 0.5)),
    "`RLS(64)`": lambda: rtrls.RLS(64, forgetting=0.999),
}
_QUICK_ESTIMATORS = ["`RLS(8)`", "`WindowRLS(8, 200)`", "`OE(2, 2)`", "with all 8 at a bound"]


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


def update_times_us(make: Callable[[], rtrls.Estimator], x: Array, y: Array, repeats: int) -> Array:
    """(repeats, rows): the time of each update as a live loop makes it, in each of several runs."""
    port, times_ns = new_linux_port(spin=False), np.zeros((repeats, len(y)), np.int64)
    estimator = make()
    live_use.lend(estimator)  # As a Loop does.
    new = estimator._model.block.copy()
    for repeat_ns in times_ns:
        # Making another would leave the caches colder for the first rows than for the rest.
        estimator._model.block[:] = new
        _time_each(port, estimator._model, x, y, repeat_ns)
    return times_ns / 1e3


def tick_figures(times_us: Array) -> list[str]:
    own_us = times_us.min(axis=0)
    return [
        figure(each) for each in (np.median(own_us), own_us.mean(), own_us.max(), times_us.max())
    ]


def worst_tick(effort: Effort) -> Table:
    repeats, rows = effort.pick((7, 20_000), (2, 500))
    body = []
    for name in effort.pick(list(_ESTIMATORS), _QUICK_ESTIMATORS):
        make = _ESTIMATORS[name]
        x, y = _eventful(make().inputs, make().outputs, rows)
        body.append([name, *tick_figures(update_times_us(make, x, y, repeats))])
    method = (
        "Microseconds for one update as the live loop makes it, a reading of the clock included, "
        f"over {rows:,} rows from the very first, with a jump in the parameters and a spike of "
        f"1e8. The run is made {repeats} times and each update gets its least time, which leaves "
        "the estimator's own work. The last column is the longest time seen at all, "
        "with the system's interruptions."
    )
    return Table(["Estimator", *TICK_COLUMNS], body, method)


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
