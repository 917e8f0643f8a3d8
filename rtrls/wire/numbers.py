"""Decimal text to float64.

Up to 18 significant digits are rounded exactly as `float()` rounds them, by the method of Eisel
and Lemire. Further digits are dropped, which costs at most one unit in the last place.
"""

import math
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from rtrls.kernels.compile import inline_kernel, kernel
from rtrls.kernels.types import Bytes

ZERO, NINE, PLUS, MINUS, POINT, COMMA = b"09+-.,"
LOWER_CASE_BIT = 0x20
_A, _E, _Z = b"aez"
_NAN, _INF, _OVF, _INFINITY = (
    int.from_bytes(word) for word in (b"nan", b"inf", b"ovf", b"infinity")
)
_LONGEST_WORD = len("infinity")

_ROOM_FOR_A_DIGIT = 10**17
_EXACT_DIGITS = 2**53
_EXACT_TENS = np.array([float(10**power) for power in range(23)])
_LEAST_POWER, _MOST_POWER = -342, 308
_HUGE_POWER = 10**6
# Beyond this, a power of five has too many bits for a product to fall halfway between two floats.
_MOST_TIED_POWER = 27
_LEAST_NORMAL = sys.float_info.min
_LEAST_BIT = -1074
# `_leading_product` keeps the top 62 of a product's 192 bits.
_DROPPED_BITS = 130


def _power_of_ten(power: int) -> tuple[int, int, int]:
    """10**power as the two words of a 128-bit integer, and the power of two that scales it."""
    five = 5 ** abs(power)
    if power >= 0:
        shift = 128 - five.bit_length()
        bits = (five << 128) >> five.bit_length()
    else:
        shift = 127 + five.bit_length()
        bits = (1 << shift) // five + (power >= -_MOST_TIED_POWER)
    return *divmod(bits, 2**64), (power - shift) % 2**64


_HIGH_WORDS, _LOW_WORDS, _TWOS = (
    np.array(column, np.uint64).view(np.int64)
    for column in zip(*map(_power_of_ten, range(_LEAST_POWER, _MOST_POWER + 1)), strict=True)
)


def _leading_product(digits: int, high: int, low: int) -> tuple[int, int]:
    """The top of (digits << shift) * (high, low), and the shift that fills 64 bits.

    The top is made odd if any of the next 66 bits is set. This body runs when the JIT is off.
    """
    shift = 64 - int(digits).bit_length()
    product = (int(digits) << shift) * ((int(high) % 2**64 << 64) + int(low) % 2**64)
    top, rest = divmod(product >> 64, 2 ** (_DROPPED_BITS - 64))
    return top | (rest != 0), shift


@type_callable(_leading_product)
def _type_leading_product(context: Any) -> Any:
    return lambda digits, high, low: types.UniTuple(types.int64, 2)


@lower_builtin(_leading_product, types.int64, types.int64, types.int64)
def _lower_leading_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    word, wide = ir.IntType(64), ir.IntType(128)
    shift = builder.ctlz(args[0], ir.IntType(1)(0))
    digits, high, low = (builder.zext(x, wide) for x in (builder.shl(args[0], shift), *args[1:]))
    carried = builder.lshr(builder.mul(digits, low), wide(64))
    product = builder.add(builder.mul(digits, high), carried)
    top = builder.trunc(builder.lshr(product, wide(_DROPPED_BITS - 64)), word)
    rest = builder.and_(product, wide(2 ** (_DROPPED_BITS - 64) - 1))
    top = builder.or_(top, builder.zext(builder.icmp_unsigned("!=", rest, wide(0)), word))
    return context.make_tuple(builder, signature.return_type, [top, shift])


@kernel
def decimal_value(digits: int, power: int) -> float:
    """The float nearest to digits * 10**power, for digits >= 0."""
    if digits <= _EXACT_DIGITS and -len(_EXACT_TENS) < power <= 0:
        return digits / _EXACT_TENS[-power]
    if digits == 0 or power < _LEAST_POWER:
        return 0.0
    if power > _MOST_POWER:
        return math.inf
    row = power - _LEAST_POWER
    top, shift = _leading_product(digits, _HIGH_WORDS[row], _LOW_WORDS[row])
    if abs(power) > _MOST_TIED_POWER:
        top |= 1
    twos = int(_TWOS[row]) + _DROPPED_BITS - shift
    value = np.ldexp(float(top), twos)
    if value > _LEAST_NORMAL:
        return value
    # A subnormal has fewer bits, and must not be rounded twice.
    halves = top >> min(_LEAST_BIT - twos - 1, 63)
    return np.ldexp(float((halves + 1) >> 1), _LEAST_BIT)


@inline_kernel
def _parse_word(text: Bytes, start: int) -> tuple[float, int]:
    """Read nan, inf, infinity or ovf in any case. The end is 0 if none is there."""
    word, at = 0, start
    while _A <= text[at] | LOWER_CASE_BIT <= _Z:
        if at - start == _LONGEST_WORD:
            return math.nan, 0
        word = word << 8 | int(text[at]) | LOWER_CASE_BIT
        at += 1
    if word in (_INF, _INFINITY, _OVF):
        return math.inf, at
    return math.nan, at if word == _NAN else 0


@kernel
def parse_number(text: Bytes, start: int, decimal_mark: int) -> tuple[float, int]:
    """The number at `start` and where it ends, which is `start` if there is none.

    The text must end in a byte that no number holds.
    """
    sign = -1.0 if text[start] == MINUS else 1.0
    first = at = start + (text[start] == MINUS or text[start] == PLUS)
    digits = power = marks = 0
    while True:
        digit = int(text[at]) - ZERO
        if 0 <= digit <= 9:
            if digits < _ROOM_FOR_A_DIGIT:
                digits = 10 * digits + digit
                power -= marks
            else:
                power += 1 - marks
        elif text[at] == decimal_mark and not marks:
            marks = 1
        else:
            break
        at += 1
    if at == first + marks:
        value, end = _parse_word(text, first)
        return sign * value, max(end, start)
    if text[at] | LOWER_CASE_BIT == _E:
        is_negative = text[at + 1] == MINUS
        end = at + 1 + (is_negative or text[at + 1] == PLUS)
        exponent = 0
        while ZERO <= text[end] <= NINE:
            exponent = min(10 * exponent + int(text[end]) - ZERO, _HUGE_POWER)
            at = end = end + 1
        power += -exponent if is_negative else exponent
    return sign * decimal_value(digits, power), at
