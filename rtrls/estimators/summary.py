"""What a summary of any estimate should say, whether it was made live or from a file."""

import math
from typing import Any

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.noisy_input import NoisyInputRLS

_NAMES_LISTED = 8
_LEAST_VALIDITY = 10.0


def doubts(model: Estimator, unexcited: list[str]) -> list[str]:
    """Reasons not to take the estimate at face value, each with its remedy."""
    found = []
    if unexcited:
        listed = ", ".join(unexcited[:_NAMES_LISTED]) + ", …" * (len(unexcited) > _NAMES_LISTED)
        how = f"rank {model.rank} of {model.n}" if model.rank < model.n else "their values are held"
        found.append(
            f"The data do not excite {listed} ({how}); vary the input, or use fewer parameters."
        )
    if isinstance(model, NoisyInputRLS):
        if model.provisional:
            found.append(
                "The input noise outweighs the signal, so θ is not debiased; check --input-cov."
            )
        elif model.validity < _LEAST_VALIDITY:
            found.append(
                f"The inputs are not far above their noise (validity {model.validity:.2g}), "
                "so the weighting is rough; use larger inputs."
            )
    elif model.provisional:
        found.append(
            "The window is being rebuilt after a spike, so θ rests on its newer rows for now."
        )
    return found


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
