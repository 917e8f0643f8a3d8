"""Polynomials in the difference δ = 1 − z⁻¹, lowest power first, in arrays of `TERMS`.

In powers of z⁻¹ the roots of a quickly sampled plant crowd round 1, and its coefficients cancel.
In powers of δ they do not. A polynomial is *monic* if its coefficients sum to 1, which makes it 1
at z⁻¹ = 0. On the unit circle |δ|² = x = 2 − 2·cos ω, so a squared magnitude is a polynomial in x.
"""

import math
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

Complex = Annotated[complex, types.complex128]
Complexes = Annotated[NDArray[np.complex128], types.complex128[::1]]

MOST_ORDER = 6
TERMS = MOST_ORDER + 2  # an integrator may be added
_MOST_SWEEPS = 60
_ROUNDING = 1e-15
# A highest coefficient this far below the next stands for a root at z = 0.
_VANISHING = 1e-12
_TURN = 0.4 + 0.9j  # Its powers are first guesses with no symmetry to get stuck in.


def _conjugate_sums() -> Vector:
    """Row k is δᵏ + conj(δ)ᵏ in powers of x, since δ + conj(δ) = δ·conj(δ) = x."""
    sums = np.zeros((TERMS, TERMS))
    sums[0, 0], sums[1, 1] = 2.0, 1.0
    for k in range(2, TERMS):
        sums[k, 1:] = (sums[k - 1] - sums[k - 2])[:-1]
    sums[0, 0] = 1.0  # A coefficient times itself is counted once.
    return sums


_CONJUGATE_SUMS = _conjugate_sums()


class Factoring(State):
    """Room for `spectral_factor`."""

    one: Vector
    spectrum: Vector
    roots: Complexes
    product: Complexes


def new_factoring() -> Factoring:
    nothing = np.zeros(TERMS, complex)
    return Factoring(one=np.eye(TERMS)[0], spectrum=nothing.real, roots=nothing, product=nothing)


@kernel
def times(first: Complex, second: Complex) -> Complex:
    """The plain product. Numba's own guards against infinities, and is slow to compile."""
    real = first.real * second.real - first.imag * second.imag
    return complex(real, first.real * second.imag + first.imag * second.real)


@kernel
def squared(z: Complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def over(top: Complex, bottom: Complex) -> Complex:
    scale = 1.0 / squared(bottom)
    return times(top, complex(bottom.real * scale, -bottom.imag * scale))


@kernel
def value_at(polynomial: Vector, degree: int, delta: Complex) -> Complex:
    value = 0.0j
    for power in range(degree, -1, -1):
        value = times(value, delta) + polynomial[power]
    return value


@kernel
def power_at(polynomial: Vector, x: float) -> float:
    """The squared magnitude at the frequency where |δ|² = x."""
    return squared(value_at(polynomial, TERMS - 1, complex(x / 2, math.sqrt(x - x * x / 4))))


@kernel
def push(state: Vector, monic: Vector, order: int, value: float) -> None:
    """One step of the filter 1/monic. state[j] is the j-th difference of its output."""
    partial = 0.0
    for power in range(order):
        partial += monic[power]
        value -= partial * state[power]
    state[order] = value
    for power in range(order - 1, -1, -1):
        state[power] += state[power + 1]


@kernel
def applied_to(polynomial: Vector, state: Vector, order: int) -> float:
    """The polynomial times the signal whose differences `push` has left in `state`."""
    total = 0.0
    for power in range(order + 1):
        total += polynomial[power] * state[power]
    return total


@kernel
def _find_roots(spectrum: Vector, count: int, roots: Complexes) -> None:
    """Durand and Kerner's iteration, from guesses as large as the coefficients suggest."""
    turn = 1.0 + 0.0j
    for index in range(count):
        turn, size = times(turn, _TURN), abs(spectrum[index] / spectrum[index + 1])
        roots[index] = times(turn, complex(size if 0.0 < size < math.inf else 1.0, 0.0))
    for _ in range(_MOST_SWEEPS):
        is_settled = True
        for index in range(count):
            x, spread = roots[index], complex(spectrum[count], 0.0)
            value, size, bound = value_at(spectrum, count, x), math.sqrt(squared(x)), 0.0
            for other in range(count, -1, -1):
                bound = bound * size + _ROUNDING * abs(spectrum[other])
                if other != index and other < count:
                    spread = times(spread, x - roots[other])
            if squared(value) > bound * bound:
                is_settled, roots[index] = False, x - over(value, spread)
        if is_settled:
            return


@kernel
def spectral_factor(
    room: Factoring, a: Vector, integrators: int, b: Vector, weight: float, factor: Vector
) -> None:
    """The stable monic `factor` with |factor|² ∝ |δ^integrators·a|² + weight·|b|²."""
    spectrum, product = room.spectrum, room.product
    for power in range(TERMS):
        spectrum[power], product[power] = 0.0, 1.0 * (power == 0)
    for high in range(TERMS - 1):
        for low in range(high + 1):
            for power in range(high - low + 1):
                share = _CONJUGATE_SUMS[high - low, power]
                spectrum[low + power + integrators] += share * a[low] * a[high]
                spectrum[low + power] += share * weight * b[low] * b[high]
    count = TERMS - 1
    while count > 0 and abs(spectrum[count]) <= _VANISHING * abs(spectrum[count - 1]):
        count -= 1
    _find_roots(spectrum, count, room.roots)
    for index in range(count):
        # The two w = 1 − z that have this x solve w² − x·w + x = 0. The larger is the unstable one.
        x = room.roots[index]
        half = complex(x.real / 2, x.imag / 2)
        inside = times(half, half) - x
        size = math.sqrt(squared(inside))
        imaginary = math.copysign(math.sqrt(max(size - inside.real, 0.0) / 2), inside.imag)
        root = complex(math.sqrt(max(size + inside.real, 0.0) / 2), imaginary)
        is_outer = squared(1.0 - half - root) > squared(1.0 - half + root)
        w = over(x, half + root if is_outer else half - root)
        for power in range(index + 1, 0, -1):
            product[power] = times(product[power], w) + times(product[power - 1], 1.0 - w)
        product[0] = times(product[0], w)
    for power in range(TERMS):
        factor[power] = product[power].real
