"""The shortened operations, against what Python makes of the same function."""

import itertools
import math

import pytest

from rtrls.jit.compile import kernel

WHOLE = (-7, 0, 1, 5)
REAL = (-math.inf, -2.5, -0.0, 0.0, 3.75, math.nan)


@kernel
def extremes(a: float, b: float, whole: int) -> tuple[float, float, float, int]:
    three = a, b, a - b
    return max(a, b), min(whole, a, b), max(*three), min(whole, 2)


@kernel
def truncated(real: float, whole: int) -> int:
    return 100 * int(real) + int(whole)


@kernel
def summed_ranges(start: int, stop: int) -> tuple[int, int, int]:
    ones = others = last = 0
    for at in range(stop):
        ones += at + 1
    for at in range(start, stop):
        for within in range(start, at):
            ones += 3 * within
        last = at
    for at in range(stop, start, -2) if start < 0 else range(start, stop):
        others += at
    return ones, others, last


@kernel
def carried_between_rounds(rounds: int) -> int:
    total = 0
    for at in range(rounds):
        if at % 2 == 0:
            latest_even = at + 1
        total += latest_even
    return total


@pytest.mark.parametrize(
    ("compiled", "choices"),
    [
        (extremes, (REAL, REAL, WHOLE)),
        (truncated, (REAL[1:-1], WHOLE)),
        (summed_ranges, (WHOLE, WHOLE)),
        (carried_between_rounds, (WHOLE,)),
    ],
)
def test_a_kernel_gives_what_python_gives(compiled, choices):
    for arguments in itertools.product(*choices):
        expected = compiled.function(*arguments)
        assert compiled(*arguments) == pytest.approx(expected, rel=0, abs=0, nan_ok=True)
