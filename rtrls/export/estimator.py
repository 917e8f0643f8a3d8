"""The constants of an `RLS` or an `ARX`, its saved estimate, and its regressors, as C."""

from typing import Any

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.readouts import unpack_triangle
from rtrls.export.spelling import Numbers, define
from rtrls.kernels import factor as factors
from rtrls.kernels.model import LARGEST_ENERGY

_KINDS = ("RLS", "ARX")
# Any other argument changes the recursion. A prior is already in the factor.
_UNDERSTOOD = {"n", "na", "nb", "nk", "inputs", "outputs", "offset", "forgetting", "prior"}
_MOST_PARAMETERS = 128  # Its square must fit in a 16-bit int.
_FLOAT_SILENT, _FLOAT_LARGEST = 1e-30, 1e15
# Under this share of a column, float32's seven digits leave about two for what is its own.
_FLOAT_OWN_SHARE = 1e-5
_THRESHOLDS = {
    "FADED": (1e-5, factors.FADED, "an idle direction keeps this share of its information"),
    "REPEATED": (1e-6**2, factors._ROUNDING**2, "what rounding leaves of a repeated row, squared"),
    "DEPENDENT": (_FLOAT_OWN_SHARE**2, factors.DEPENDENT, "the same, for a column with no pivot"),
    "SILENT": (_FLOAT_SILENT, factors._SILENT, "a smaller square counts as zero"),
    "NEGLIGIBLE": (1e-37, factors.NEGLIGIBLE, "no pivot fades below this"),
    "LARGEST": (_FLOAT_LARGEST, LARGEST_ENERGY**0.5, "a larger value is rejected"),
}


def obstacle(estimator: Estimator) -> str | None:
    """What keeps it from being exported, by name."""
    kind = estimator._kind().__name__
    if kind not in _KINDS:
        return kind
    options = sorted(estimator._arguments.keys() - _UNDERSTOOD - {"stride", "capacity"})
    if estimator.outputs > 1:
        options.append(f"{estimator.outputs} outputs")
    if estimator.n > _MOST_PARAMETERS:
        options.append(f"more than {_MOST_PARAMETERS} parameters")
    return f"{kind} with {' and '.join(options)}" if options else None


def has_lags(estimator: Estimator) -> bool:
    return len(estimator._model.lags.history) > 0


def labels(estimator: Estimator) -> tuple[list[str], str, list[str]]:
    """Of the inputs, the output and the parameters."""
    inputs, outputs = estimator._columns or ([], [])
    if (len(inputs), len(outputs)) != (estimator.inputs, 1):
        inputs, outputs = [f"x{at + 1}" for at in range(estimator.inputs)], ["y"]
    return inputs, outputs[0], estimator._names(inputs, outputs)


def float32_doubts(estimator: Estimator) -> list[str]:
    factor, names = estimator._model.factor, labels(estimator)[2]
    doubts = []
    for at in range(estimator.n):
        energy = factor.scales[at] / max(factor.count, 1.0) / (factor.kept_while_zero[at] or 1.0)
        if not factors.is_independent(factor, at):
            continue
        if not _FLOAT_SILENT / _FLOAT_OWN_SHARE < energy < _FLOAT_LARGEST**2:
            doubts.append(f"The column of {names[at]} is beyond the range of float32")
        elif factor.pivots[at] < _FLOAT_OWN_SHARE**2 * factor.scales[at]:
            doubts.append(f"In float32, the column of {names[at]} nearly repeats the earlier ones")
    return [f"{doubt}; centre and scale the data, or give --double." for doubt in doubts[:1]]


def constants(estimator: Estimator, numbers: Numbers) -> str:
    lines = [
        define("N", estimator.n, "parameters"),
        define("INPUTS", estimator.inputs, "values in x"),
        numbers.define("FORGETTING", estimator.forgetting),
        numbers.define("CALM", 1.0 / factors._CALM_GROWTH),
        numbers.by_precision(_THRESHOLDS),
    ]
    if has_lags(estimator):
        lines.append(define("DEPTH", len(estimator._model.lags.history), "samples remembered"))
    if estimator.rank < estimator.n:
        lines.append(numbers.table("ATTRACTION", estimator.attraction))
    return "".join(lines)


def saved_estimate(estimator: Estimator, numbers: Numbers) -> str:
    """As assignments, since an AVR would copy a table into its scarce RAM."""
    factor, n = estimator._model.factor.copy(), estimator.n
    if estimator.rank < n:
        factors.fold_dependent(factor)
    upper = unpack_triangle(factor, 1)[0]
    arrays: dict[str, Any] = {
        "upper": upper.T[np.tril_indices(n, -1)],
        "pivots": factor.pivots[:n],
        "scales": factor.scales[:n],
        "kept": factor.kept_while_zero[:n],
    }
    lines = ["rig_factor *f = &s->factor;", "rig_clear(f, sizeof *f);"]
    lines += [f"s->theta[{at}] = {numbers.literal(x)};" for at, x in enumerate(estimator.theta)]
    for name, values in arrays.items():
        lines += [f"f->{name}[{at}] = {numbers.literal(x)};" for at, x in enumerate(values) if x]
    lines.append(f"f->rows = {numbers.literal(factor.count)};")
    return "/* The saved estimate. */\n" + _function("rig_restore(rig_t *s)", lines)


def regressors(estimator: Estimator) -> str:
    lags = estimator._model.lags
    terms = [f"x[{at}]" for at in range(estimator.inputs)]
    if has_lags(estimator):
        terms = [
            f"{'-' * bool(sign < 0)}rig_ago(s, {delay})[{signal}]"
            for signal, delay, sign in zip(lags.signals, lags.delays, lags.signs, strict=True)
        ]
    lines = [
        f"row[{at}] = {term};" for at, term in enumerate(terms + ["1"] * estimator._model.offset)
    ]
    signature = "rig_regressors(const rig_t *s, const rig_real *x, rig_real *row)"
    return _function(signature, ["(void)s, (void)x;", *lines])


def _function(signature: str, lines: list[str]) -> str:
    return f"static inline void {signature} {{\n" + "".join(f"  {line}\n" for line in lines) + "}\n"
