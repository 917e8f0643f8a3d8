"""An output-error model in a form that stays well conditioned at any sample rate.

With δ = 1 − q⁻¹ and n poles:

    y = Σᵢ Bᵢ/F · uᵢ(t − delayᵢ) + offset,    F = δⁿ + q⁻¹·Σₖ αₖδᵏ,    B = Σₖ βₖδᵏ

Powers of q⁻¹ are nearly alike when a time constant spans many samples, and powers of δ are not.
Terms of B beyond δⁿ are its lags. A delay may be fractional, so that it has a gradient.
"""

import enum
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrls.jit.types import Matrix, Vector

_FASTEST_POLE = 1e-3  # One at 0 has no logarithm.


class Start(enum.Enum):
    """What is taken to have happened before a file's first row."""

    AT_REST = enum.auto()  # settled, at the first inputs
    SWITCHED_ON = enum.auto()  # settled, with the inputs at zero
    UNKNOWN = enum.auto()  # The state is estimated.


class Plant(NamedTuple):
    alpha: Vector
    nb: tuple[int, ...]
    delays: Vector
    has_offset: bool = True
    start: Start = Start.AT_REST
    bridges_gaps: bool = True  # A gap is one missing sample; otherwise the state is estimated.
    has_whole_delays: bool = False  # and they are not estimated

    @property
    def nf(self) -> int:
        return len(self.alpha)

    @property
    def nk(self) -> tuple[int, ...]:
        return tuple(round(delay) for delay in self.delays)

    @property
    def f(self) -> Vector:
        """[1, f₁, …] in powers of q⁻¹."""
        powers = basis(self.nf, self.nf + 1)
        return powers[:, -1] + np.r_[0.0, powers[:-1, :-1] @ self.alpha]

    @property
    def poles(self) -> NDArray[Any]:
        """The slowest first."""
        return poles_of(self.alpha)

    @property
    def time_constant(self) -> float:
        """The slowest, in rows."""
        return -1.0 / math.log(min(np.abs(self.poles).max(initial=_FASTEST_POLE), 1.0 - 1e-16))

    @property
    def time_scale(self) -> float:
        """As `time_constant`, but a resonance counts by its period and not by its decay."""
        return 1.0 / max(np.abs(np.log(_loggable(self.poles))).min(), 1e-16)

    def with_poles(self, poles: Any, **changes: Any) -> "Plant":
        return self._replace(alpha=alpha_of(poles), **changes)

    def at_rate(self, ratio: float) -> "Plant":
        """For rows that come `ratio` times as often. The mean delay of the response is kept."""
        if ratio == 1.0:
            return self
        old = _loggable(self.poles)
        new = old ** (1.0 / ratio)
        delays = ratio * (self.delays + mean_lag(old)) - mean_lag(new)
        return self.with_poles(new, delays=np.maximum(delays, 0.0))


def mean_lag(poles: Any) -> float:
    return float(np.sum(poles / (1.0 - poles)).real)


def poles_of(alpha: Vector) -> NDArray[Any]:
    if len(alpha) < 2:
        return 1.0 - alpha
    companion = np.eye(len(alpha), k=1)
    companion[-1] = -_to_forward(len(alpha)) @ alpha
    poles = 1.0 + np.linalg.eigvals(companion)
    return poles[np.argsort(-np.abs(poles), kind="stable")]


def alpha_of(poles: Any) -> Vector:
    forward = np.atleast_1d(np.poly(np.asarray(poles) - 1.0)).real[:0:-1]
    return np.linalg.solve(_to_forward(len(forward)), forward).astype(np.float64)


@functools.cache
def basis(nf: int, terms: int) -> Matrix:
    """Column k holds B's kth term in powers of q⁻¹."""
    columns = np.zeros((terms, terms))
    for term in range(terms):
        power = min(term, nf)
        for lag in range(power + 1):
            columns[term - power + lag, term] = (-1) ** lag * math.comb(power, lag)
    return columns


@functools.cache
def _to_forward(nf: int) -> Matrix:
    """From α to the coefficients of zⁿF in powers of z − 1, whose roots lose no digits near 1."""
    rows = [[math.comb(nf - 1 - k, j - k) if j >= k else 0 for k in range(nf)] for j in range(nf)]
    return np.array(rows, float).reshape(nf, nf)


def _loggable(poles: NDArray[Any]) -> NDArray[Any]:
    """A negative pole has no counterpart in continuous time."""
    return np.where(poles.imag == 0.0, np.maximum(poles.real, _FASTEST_POLE), poles).astype(complex)
