"""Packed integers and IEEE floats to float64."""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.numbers import times_power_of_two

# A number's form is one of these, or for a float the count of its fraction bits.
SIGNED, UNSIGNED = -1, 0
FLOAT16, FLOAT32, FLOAT64 = 10, 23, 52


@kernel
def unpack(data: Bytes, start: int, size_bytes: int, form: int, is_big_endian: bool) -> float:
    at, step = (start, 1) if is_big_endian else (start + size_bytes - 1, -1)
    bits, width = (int(data[at]) ^ 0x80) - 0x80, 8
    while width < 8 * size_bytes:
        at += step
        bits, width = bits * 256 + int(data[at]), width + 8
    if (form == SIGNED) | ((form == UNSIGNED) & (bits >= 0)):
        return bits * 1.0
    if form == UNSIGNED:
        # In two exact parts, so that 64 bits are rounded once.
        return (bits >> 16) * 65536.0 + times_power_of_two(1, width) + (bits & 0xFFFF)
    most = (1 << (width - 1 - form)) - 1
    exponent, fraction = bits >> form & most, bits & ((1 << form) - 1)
    if exponent == most:
        size = math.nan if fraction else math.inf
    else:
        twos = exponent + (exponent == 0) - (most >> 1) - form
        size = times_power_of_two(fraction + ((exponent != 0) << form), twos)
    return -size if bits < 0 else size
