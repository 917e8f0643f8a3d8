"""Checksums. All but the sum take one step a byte through a table."""

from typing import NamedTuple

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers


class _Recipe(NamedTuple):
    size_bytes: int
    polynomial: int = 0
    is_reflected: bool = False
    initial: int = 0
    final_xor: int = 0


_RECIPES = {
    "none": _Recipe(0),
    "sum8": _Recipe(1),
    "xor8": _Recipe(1),
    "crc8": _Recipe(1, 0x07),
    "crc16": _Recipe(2, 0xA001, True, 0xFFFF),
    "crc32": _Recipe(4, 0xEDB88320, True, 0xFFFFFFFF, 0xFFFFFFFF),
}


class Checksum(State):
    size_bytes: int
    is_sum: bool
    initial: int
    final_xor: int
    table: Integers


def new_checksum(name: str) -> Checksum:
    recipe = _RECIPES[name]
    table = np.arange(256)
    for _ in range(8 if recipe.polynomial else 0):
        if recipe.is_reflected:
            table = table >> 1 ^ (table & 1) * recipe.polynomial
        else:
            table = (table << 1 & 0xFF) ^ (table >> 7) * recipe.polynomial
    return Checksum(
        size_bytes=recipe.size_bytes,
        is_sum=name == "sum8",
        initial=recipe.initial,
        final_xor=recipe.final_xor,
        table=table,
    )


@kernel
def checksum_of(checksum: Checksum, data: Bytes, start: int, end: int) -> int:
    check = checksum.initial
    while start < end:
        byte = int(data[start])
        if checksum.is_sum:
            check = (check + byte) & 0xFF
        else:
            check = checksum.table[(check ^ byte) & 0xFF] ^ check >> 8
        start += 1
    return check ^ checksum.final_xor


@kernel
def is_intact(checksum: Checksum, data: Bytes, start: int, end: int) -> bool:
    """Whether `data[start:end]` is followed by its checksum, little-endian."""
    check, place = checksum_of(checksum, data, start, end), 0
    while place < checksum.size_bytes and data[end + place] == check >> 8 * place & 0xFF:
        place += 1
    return place == checksum.size_bytes
