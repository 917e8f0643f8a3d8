"""Polynomials in the delay q = z⁻¹, lowest power first, in arrays padded with zeros.

A root is a value of z, so it stands for the factor (1 − root·q), and a root of 0 for none at all.
"""

import math
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtrls.jit.compile import kernel
from rtrls.jit.types import Vector

Complex = Annotated[complex, types.complex128]
Complexes = Annotated[NDArray[np.complex128], types.complex128[::1]]

_MOST_SWEEPS = 60
_ROUNDING = 4e-16
# A leading coefficient this far below the largest is one more sample of delay.
_VANISHING = 1e-7
_TURN = 0.4 + 0.9j  # Its powers are first guesses with no symmetry to get stuck in.
_BISECTIONS = 10


@kernel
def _times(first: Complex, second: Complex) -> Complex:
    """The plain product. Numba's own guards against infinities, and is slow to compile."""
    real = first.real * second.real - first.imag * second.imag
    return complex(real, first.real * second.imag + first.imag * second.real)


@kernel
def scaled(z: Complex, factor: float) -> Complex:
    return complex(z.real * factor, z.imag * factor)


@kernel
def magnitude(z: Complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@kernel
def copy(source: Vector, target: Vector) -> None:
    for power in range(len(target)):
        target[power] = source[power] if power < len(source) else 0.0


@kernel
def set_constant(polynomial: Vector, value: float) -> None:
    for power in range(len(polynomial)):
        polynomial[power] = 0.0 if power else value


@kernel
def degree(polynomial: Vector) -> int:
    last = len(polynomial) - 1
    while last > 0 and polynomial[last] == 0.0:
        last -= 1
    return last


@kernel
def value_at(polynomial: Vector, q: float) -> float:
    value = 0.0
    for power in range(len(polynomial) - 1, -1, -1):
        value = value * q + polynomial[power]
    return value


@kernel
def times_root(polynomial: Vector, root: float) -> None:
    """Multiply in place by 1 − root·q."""
    for power in range(len(polynomial) - 1, 0, -1):
        polynomial[power] -= root * polynomial[power - 1]


@kernel
def times_roots(polynomial: Vector, roots: Complexes, work: Complexes) -> None:
    """Multiply in place by the factors of `roots`, which come in conjugate pairs."""
    for power in range(len(polynomial)):
        work[power] = polynomial[power]
    for index in range(len(roots)):
        if roots[index] != 0.0:
            for power in range(len(polynomial) - 1, 0, -1):
                work[power] -= _times(roots[index], work[power - 1])
    for power in range(len(polynomial)):
        polynomial[power] = work[power].real


@kernel
def add_product(target: Vector, scale: float, first: Vector, second: Vector) -> None:
    for shift in range(len(first)):
        if first[shift] != 0.0:
            for power in range(len(target) - shift):
                target[shift + power] += scale * first[shift] * second[power]


@kernel
def divide(polynomial: Vector, monic: Vector, terms: int) -> None:
    """Replace the polynomial by the first terms of its quotient, as a power series."""
    order = degree(monic)
    for power in range(len(polynomial)):
        term = polynomial[power]
        for lag in range(1, min(power, order) + 1):
            term -= monic[lag] * polynomial[power - lag]
        polynomial[power] = term if power < terms else 0.0


@kernel
def find_roots(polynomial: Vector, roots: Complexes) -> int:
    """Durand and Kerner's iteration. Returns the delay: the power of the leading coefficient."""
    last, first, largest = degree(polynomial), 0, 0.0
    for power in range(last + 1):
        largest = max(largest, abs(polynomial[power]))
    while abs(polynomial[first]) < _VANISHING * largest:
        first += 1
    count, start = last - first, 1.0 + 0.0j
    for index in range(len(roots)):
        start = _times(start, _TURN)
        roots[index] = start if index < count else 0.0j
    for _ in range(_MOST_SWEEPS):
        settled = True
        for index in range(count):
            z, value, bound, spread = roots[index], 0.0j, 0.0, polynomial[first] + 0.0j
            size = magnitude(z)
            for power in range(first, last + 1):
                value = _times(value, z) + polynomial[power]
                bound = bound * size + abs(polynomial[power])
            for other in range(count):
                if other != index:
                    spread = _times(spread, z - roots[other])
            if magnitude(value) > _ROUNDING * bound:
                settled = False
                square = spread.real * spread.real + spread.imag * spread.imag
                roots[index] = z - scaled(_times(value, spread.conjugate()), 1.0 / square)
        if settled:
            break
    return first


@kernel
def is_within(polynomial: Vector, radius: float, work: Vector) -> bool:
    """Whether every root lies inside `radius`, by Schur and Cohn's recursion."""
    last, scale = degree(polynomial), 1.0
    for power in range(last + 1):
        work[power] = polynomial[power] * scale
        scale /= radius
    for order in range(last, 0, -1):
        reflection = work[order] / work[0]
        if not abs(reflection) < 1.0:
            return False
        for low in range(order // 2 + 1):
            near, far = work[low], work[order - low]
            work[low], work[order - low] = near - reflection * far, far - reflection * near
    return True


@kernel
def slowest_decay(polynomial: Vector, low: float, high: float, work: Vector) -> float:
    """The decay a sample of the slowest root, capped at `high`; 0 if it is under `low`."""
    if not is_within(polynomial, math.exp(-low), work):
        return 0.0
    if is_within(polynomial, math.exp(-high), work):
        return high
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        if is_within(polynomial, math.exp(-middle), work):
            low = middle
        else:
            high = middle
    return low
