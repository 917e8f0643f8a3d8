"""What `run` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtrls.estimators.checks import Array
from rtrls.estimators.pickling import ByPublicName, maker_of


@dataclass(frozen=True, eq=False)
class Trace:
    """What `run` saw at each of N samples. With several outputs, the arrays gain a last axis."""

    theta: Array
    """(N, n): the estimate after each sample. Empty if `keep_theta` was off."""
    error: Array
    """(N,): the prediction error before each sample. NaN where the sample made no row."""
    recursive_residual: Array
    """(N,): the error over √(1/w + xᵀPx). NaN also where the row raised the rank."""
    alarm: NDArray[np.bool_]
    """(N,): where the change alarm was raised."""

    @property
    def cusum(self) -> Array:
        """The CUSUM of Brown, Durbin and Evans: summed recursive residuals over their deviation."""
        residuals = np.ma.masked_invalid(self.recursive_residual)
        return np.ma.filled(residuals.cumsum(axis=0) / residuals.std(axis=0, ddof=1), np.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return maker_of(type(self)), tuple(vars(self).values())


@dataclass(frozen=True, eq=False)
class BankTrace:
    theta: Array
    """(N, count, n). Empty if `keep_theta` was off."""
    error: Array
    """(N, count)."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ByPublicName("Bank._Trace"), (self.theta, self.error)
