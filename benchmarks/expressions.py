"""What a `--let` expression adds to a sample, and its worst."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from benchmarks.fitters import Array
from benchmarks.measure import Effort
from benchmarks.page import Table
from benchmarks.ticks import TICK_COLUMNS, tick_figures
from rtrls.jit.compile import kernel
from rtrls.jit.types import Integers, Matrix
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.port import Port
from rtrls.signals.derived import Derived, Program, evaluate, load, new_derived
from rtrls.signals.expressions import parse
from rtrls.wire.channels import Channels

_PERIOD_S = 1e-3
# Each with the same in NumPy, of the columns a and b.
_EXPRESSIONS: dict[str, Callable[[Array, Array], Array]] = {
    "a*b": lambda a, b: a * b,
    "sign(a)*sqrt(abs(a)) + b**2": lambda a, b: np.sign(a) * np.sqrt(abs(a)) + b**2,
    "exp(-abs(a))*sin(b) + tanh(a)": lambda a, b: np.exp(-abs(a)) * np.sin(b) + np.tanh(a),
    "lag(a, 100) + deriv(b)": lambda a, b: (
        lfilter(np.eye(101)[100], 1, a) + lfilter([1, -1], _PERIOD_S, b)
    ),
}


@kernel
def _time_each(port: Port, derived: Derived, values: Matrix, times_ns: Integers) -> None:
    for row in range(len(values)):
        start_ns = port.now_ns(port)
        evaluate(derived, values[row], _PERIOD_S, True)
        times_ns[row] = port.now_ns(port) - start_ns


def _times_us(expression: str, rows: int, repeats: int) -> Array:
    steps = parse([("z", expression)], {}, {})
    values = np.random.default_rng(0).normal(size=(rows, 3))
    port, times_ns = new_linux_port(spin=False), np.zeros((repeats, rows), np.int64)
    for repeat_ns in times_ns:
        derived = new_derived(steps)
        load(derived, Program.of(steps, Channels(["a", "b", "z"])))
        _time_each(port, derived, values, repeat_ns)
    if not np.isclose(values[-1, 2], _EXPRESSIONS[expression](*values.T[:2])[-1]):
        raise ArithmeticError(f"{expression} differs from NumPy's value.")
    return times_ns / 1e3


def expressions(effort: Effort) -> Table:
    repeats, rows = effort.pick((7, 20_000), (2, 500))
    body = [[f"`{each}`", *tick_figures(_times_us(each, rows, repeats))] for each in _EXPRESSIONS]
    method = f"Microseconds for one sample, over {rows:,} rows, measured as the estimators are."
    return Table(["`--let z=`", *TICK_COLUMNS], body, method)
