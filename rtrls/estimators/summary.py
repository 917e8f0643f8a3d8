"""What a summary of any estimate should say, whether it was made live or from a file."""

import math
from typing import Any

import numpy as np

from rtrls.estimators.base import Estimator

_NAMES_LISTED = 8


def doubts(model: Estimator, unexcited: list[str]) -> list[str]:
    """Reasons not to take the estimate at face value, each with its remedy."""
    found = []
    if unexcited:
        listed = ", ".join(unexcited[:_NAMES_LISTED]) + ", …" * (len(unexcited) > _NAMES_LISTED)
        how = f"rank {model.rank} of {model.n}" if model.rank < model.n else "their values are held"
        found.append(
            f"The data do not excite {listed} ({how}); vary the input, or use fewer parameters."
        )
    return found + model._doubts()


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
