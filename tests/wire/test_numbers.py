import math
import random
import struct
from fractions import Fraction

import pytest

from rtrls.wire.text.syntax import Dialect
from tests.wire.support import split_fields

EDGES = """0 -0.0 .5 5. +1E+2 1e22 1e23 9007199254740993 9007199254740992.5 4.9e-324 2.4e-324
2.5e-324
2.2250738585072011e-308 2.2250738585072014e-308 1.7976931348623157e308 1.7976931348623159e308 1e309
1e-400 0e999 1e99999999999999999999 1e-99999999999999999999 0.000000000000000000000000000001234
000000000000000000000012 100000000000000000000000000 -infinity"""


def parse(texts):
    lines = (",".join(texts[at : at + 200]) for at in range(0, len(texts), 200))
    return [field.value for line in lines for field in split_fields(line.encode(), Dialect(","))]


def assert_exact(texts):
    assert [value.hex() for value in parse(texts)] == [float(text).hex() for text in texts]


def test_the_edges():
    assert_exact(EDGES.split())


def test_the_repr_of_any_double_round_trips():
    doubles = struct.unpack("<30000d", random.Random(1).randbytes(240_000))
    assert_exact([repr(value) for value in doubles if not math.isnan(value)])


@pytest.mark.parametrize("length", [1, 8, 15, 16, 17, 18])
def test_up_to_18_digits_are_exact_at_every_exponent(length):
    rng = random.Random(length)
    assert_exact([f"{rng.randrange(10**length)}e{power}" for power in [*range(-345, 312)] * 10])


def test_ties_go_to_even():
    rng, texts = random.Random(2), []
    for _ in range(5000):
        halfway = Fraction(2 * rng.randrange(2**52, 2**53) + 1) * Fraction(2) ** rng.randint(-2, 5)
        power = 0 if halfway.denominator == 1 else halfway.denominator.bit_length() - 1
        texts += [f"{int(halfway * 10**power) + step}e-{power}" for step in (-1, 0, 1)]
    assert_exact(texts)


def test_longer_numbers_are_within_one_ulp():
    rng = random.Random(3)
    texts = [f"0.{rng.randrange(10**39, 10**40)}e{rng.randint(-320, 308)}" for _ in range(10_000)]
    for text, value in zip(texts, parse(texts), strict=True):
        assert abs(value - float(text)) <= math.ulp(float(text))
