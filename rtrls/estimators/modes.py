"""The modes of a difference equation, as time constants and resonances in samples.

A pole p is the mode exp(s·t) with s = ln p. Its error comes from that of θ, to first order:

    ∂pᵢ/∂C[row, column] = V⁻¹[i, row]·V[column, i],    C = V·diag(p)·V⁻¹ the companion matrix
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# A mode that falls to this in one sample is over before it can be seen.
_TOO_FAST = 0.05
# Sampling makes no negative pole, but noise does. One counts if it rings for three samples.
_RINGING = 0.7
# Rounding splits a double pole at 1 by less than this.
_AT_ONE = 1e-7
# Above the first damping a pair cannot be told from a double pole. Below the second it has a peak.
_CRITICAL, _PEAKED = 0.99, math.sqrt(0.5)

# The standard error of a quantity, from its slopes ∂/∂θ, which are (outputs, n).
Spread = Callable[[NDArray[Any]], float]


class Mode(NamedTuple):
    pole: complex
    slopes: NDArray[Any]  # ∂pole/∂θ
    seen: NDArray[Any]  # (outputs,) how it shows in each output
    driven: NDArray[Any]  # (outputs,) how each equation excites it


def is_integrator(mode: Mode, spread: Spread, rows: float) -> bool:
    """It is slower than the data are long, and its error bar reaches 1."""
    distance = abs(1.0 - mode.pole)
    return distance < _AT_ONE or (distance * rows < 1.0 and distance < 3.0 * spread(mode.slopes))


def describe_modes(
    modes: Iterable[Mode], spread: Spread, rows: float
) -> tuple[list[tuple[float, float]], list[dict[str, float]]]:
    """Time constants with their errors, slowest first, and resonances, lowest first."""
    constants: list[tuple[float, float]] = []
    resonances = []
    for mode in modes:
        pole = mode.pole
        if pole.imag < 0.0 or abs(pole) < (_RINGING if _is_negative(pole) else _TOO_FAST):
            continue
        if is_integrator(mode, spread, rows):
            constants += [(math.inf, math.nan)] * (2 if pole.imag else 1)
            continue
        s, slopes = np.log(complex(pole.real, abs(pole.imag))), mode.slopes / pole
        damping, turn_error = -s.real / abs(s), spread(slopes.imag)
        # Near a double pole it is the square of s.imag that has a normal error.
        could_be_real = damping > _PEAKED and s.imag < 4.0 * turn_error
        if not s.imag or abs(damping) > _CRITICAL or could_be_real:
            split = math.sqrt(2.0 * s.imag * turn_error) if s.imag else 0.0
            error = math.hypot(spread(slopes.real), split) / s.real**2
            constants += [(-1.0 / s.real, error)] * (2 if s.imag else 1)
            continue
        relative = slopes / s  # Its real part changes |s|, and its imaginary part the angle.
        resonances.append(
            {
                "frequency": abs(s) / math.tau,
                "damping": damping,
                "frequency_stderr": spread(relative.real) * abs(s) / math.tau,
                "damping_stderr": spread(relative.imag) * s.imag / abs(s),
            }
        )
    # By the rate of decay, which puts growth first and then integrators.
    constants.sort(key=lambda each: 1.0 / each[0])
    return constants, sorted(resonances, key=lambda each: each["frequency"])


def _is_negative(pole: complex) -> bool:
    return not pole.imag and pole.real < 0.0
