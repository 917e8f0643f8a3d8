"""Bit operations that are one instruction in a kernel, and also work with the compiler off."""

from typing import Any

from numba.cpython.unsafe import numbers

from rtrls.jit.compile import JIT_ENABLED

leading_zeros: Any = (
    numbers.leading_zeros if JIT_ENABLED else lambda word: 64 - int(word).bit_length()
)
