"""What a summary of any estimate should say, whether it was made live or from a file."""

import math
from typing import Any

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.readouts import unpack_triangle

_NAMES_LISTED = 8
# After this many memories with a steady input, under 14% of the rows that count had a moving one.
_MEMORIES_AT_REST = 2.0
# Past outputs that explain less than this many times the noise are a tenth noise themselves, which
# pulls a pole about a tenth of the way to zero.
_LEAST_SIGNAL = 10.0
_ROUNDING = 1e-10**2


def doubts(model: Estimator, unexcited: list[str]) -> list[str]:
    """Reasons not to take the estimate at face value, each with its remedy."""
    found = []
    if is_noise := _is_fitted_to_noise(model):
        found.append(
            f"The input has not moved for {model._model.steady_rows:,} samples, so the estimate is "
            "being fitted to noise; add --hold-at-rest, or keep the input moving."
        )
    if unexcited and (model.rank < model.n or not is_noise):
        how = f"rank {model.rank} of {model.n}" if model.rank < model.n else "their values are held"
        found.append(
            f"The data do not excite {_listed(unexcited)} ({how}); "
            "vary the input, or use fewer parameters."
        )
    if at_bounds := model.at_bounds:
        labels = model._columns or model._asked_for
        names = model._names(*labels) if labels else model.names
        found.append(
            f"The bounds, not the data, decide {_listed([names[at] for at in at_bounds])}; "
            "check the model, or widen --bounds."
        )
    if model._seeks_bounds():
        found.append("θ is within its bounds but not yet the best there; more samples settle it.")
    return found + model._doubts()


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_LISTED]) + ", …" * (len(names) > _NAMES_LISTED)


def _is_fitted_to_noise(estimator: Estimator) -> bool:
    """Whether the input is steady, and the past outputs that are remembered are mostly noise."""
    model, n = estimator._model, estimator.n
    signals = model.lags.signals
    is_past_output = (signals >= model.inputs) & (signals < model.inputs + estimator.outputs)
    if model.holds_at_rest or not (model.inputs and is_past_output.any()):
        return False
    has_left = 0 < model.window.horizon <= model.steady_rows
    if not (has_left or model.steady_rows * (1.0 - model.forgetting) >= _MEMORIES_AT_REST):
        return False
    factor = estimator._folded()
    unit_upper, targets = unpack_triangle(factor, estimator.outputs)
    roots = np.sqrt(np.maximum(factor.pivots[:n], 0.0))[:, None]
    steady = (roots * unit_upper)[
        :, np.r_[np.flatnonzero(signals < model.inputs), len(signals) : n]
    ]
    steady /= np.maximum(np.linalg.norm(steady, axis=0), np.finfo(float).tiny)
    outputs = roots * targets
    signal = np.square(outputs - steady @ np.linalg.lstsq(steady, outputs, rcond=None)[0]).sum(
        axis=0
    )
    noise, energy = (
        each[factor.size :][: estimator.outputs] for each in (factor.pivots, factor.scales)
    )
    return bool(((signal < _LEAST_SIGNAL * noise) & (noise > _ROUNDING * energy)).any())


def json_ready(value: Any) -> Any:
    """Plain lists, dictionaries and numbers, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): json_ready(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return getattr(value, "__name__", str(value))
