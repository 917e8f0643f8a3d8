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

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.types import Bytes

ZERO, NINE, PLUS, MINUS, POINT, COMMA = b"09+-.,"
LOWER_CASE_BIT = 0x20
# Masking an index with this spares a hot loop the test for one that counts from the end.
NOT_NEGATIVE = 2**63 - 1
_E = ord("e")
_IS_LETTER = np.array([bytes([byte]).isalpha() for byte in range(256)])
_IS_DIGIT = np.array([bytes([byte]).isdigit() for byte in range(256)])
# Words as five bits a letter.
_NAN, _INF, _OVF, _INFINITY = (
    sum((letter & 31) << 5 * place for place, letter in enumerate(reversed(word)))
    for word in (b"nan", b"inf", b"ovf", b"infinity")
)
_WORD_MASK = 2**55 - 1

ROOM_FOR_A_DIGIT = 10**17
_EXACT_DIGITS = 2**53
_MOST_EXACT_POWER = 22
_EXACT_TENS = np.array([float(10**power) for power in range(_MOST_EXACT_POWER + 1)])
_LEAST_POWER, _MOST_POWER = -342, 308
HUGE_POWER = 10**6
# Beyond this, a power of five has too many bits for a product to fall halfway between two floats.
_MOST_TIED_POWER = 27
_LEAST_NORMAL = sys.float_info.min
_LEAST_BIT = -1074
_LEAST_FLOAT = 2.0**_LEAST_BIT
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


def times_power_of_two(whole: int, twos: int) -> float:
    """C's ldexp. This body runs when the JIT is off."""
    with np.errstate(over="ignore"):
        return float(np.ldexp(float(whole), twos))


@type_callable(times_power_of_two)
def _type_times_power_of_two(context: Any) -> Any:
    return lambda whole, twos: types.float64


@lower_builtin(times_power_of_two, types.int64, types.int64)
def _lower_times_power_of_two(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    ldexp = context.get_function(math.ldexp, types.float64(types.float64, types.intc))
    whole, twos = builder.sitofp(args[0], ir.DoubleType()), builder.trunc(args[1], ir.IntType(32))
    return ldexp(builder, (whole, twos))


@inline_kernel
def decimal_value(digits: int, power: int) -> float:
    """The float nearest to digits * 10**power, for digits >= 0."""
    if digits <= _EXACT_DIGITS and -_MOST_EXACT_POWER <= power <= 0:
        return digits / _EXACT_TENS[-power]
    if digits == 0 or power < _LEAST_POWER:
        return 0.0
    if power > _MOST_POWER:
        return math.inf
    row = power - _LEAST_POWER
    top, shift = _leading_product(digits, _HIGH_WORDS[row], _LOW_WORDS[row])
    if not -_MOST_TIED_POWER <= power <= _MOST_TIED_POWER:
        top |= 1
    twos = int(_TWOS[row]) + _DROPPED_BITS - shift
    value = times_power_of_two(top, twos)
    if value > _LEAST_NORMAL:
        return value
    # A subnormal has fewer bits, and must not be rounded twice.
    lost_bits = _LEAST_BIT - twos
    return 0.0 if lost_bits > 63 else (((top >> (lost_bits - 1)) + 1) >> 1) * _LEAST_FLOAT


@kernel
def parse_number(text: Bytes, start: int, decimal_marks: int) -> tuple[float, int]:
    """The number at `start` and where it ends, which is `start` if there is none.

    `decimal_marks` is a set of bytes, as bits. The text must end in a byte that no number holds.
    """
    byte = int(text[start])
    sign = -1.0 if byte == MINUS else 1.0
    first = at = start + ((byte == MINUS) | (byte == PLUS))
    digits = power = marks = 0
    while True:
        byte = int(text[at & NOT_NEGATIVE])
        if ZERO <= byte <= NINE:
            if digits < ROOM_FOR_A_DIGIT:
                digits = 10 * digits + (byte - ZERO)
                power -= marks
            else:
                power += 1 - marks
        elif byte < ZERO and decimal_marks >> byte & 1 > marks:
            marks = 1
        else:
            break
        at += 1
    if at == first + marks:
        word, at = 0, first
        while _IS_LETTER[text[at]]:
            word = (word << 5 | (int(text[at]) & 31)) & _WORD_MASK
            at += 1
        if (word == _INF) | (word == _INFINITY) | (word == _OVF):
            return sign * math.inf, at
        return math.nan, at if word == _NAN else start
    if byte | LOWER_CASE_BIT == _E and text[at - 1] != COMMA:
        byte = int(text[at + 1])
        end = at + 1 + ((byte == MINUS) | (byte == PLUS))
        exponent = 0
        while _IS_DIGIT[text[end]]:
            if exponent < HUGE_POWER:
                exponent = 10 * exponent + (int(text[end]) - ZERO)
            at = end = end + 1
        power += -exponent if byte == MINUS else exponent
    return sign * decimal_value(digits, power), at


@kernel
def within(value: float, low: float, high: float) -> float:
    """The nearest value between the limits; for NaN, the one nearest to zero."""
    if value != value:
        value = 0.0
    return low if value < low else high if value > high else value
