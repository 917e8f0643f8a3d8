"""Telling from its form that a first line is the tail of a longer one.

Timing shows that on a serial port, but not behind a bridge or a buffer. Only the first field can
have been cut, and a cut shows where it took the decimal point or left a leading zero.
"""

import re

_LINES_COMPARED = 4
_FIRST_FIELD = re.compile(rb"\s*([-+.\d]*)(?:[eE][-+]?\d+)?\s*(?:[,;|\s]|$)")
_HAS_DECIMALS = re.compile(rb"[-+]?(0|[1-9]\d*)\.\d{2,}")
_PLAINLY_CUT = re.compile(rb"\.\d+|0\d+(\.\d*)?")
_WHOLE_NUMBER = re.compile(rb"[1-9]\d*")
_BYTES_LOOKED_AT = 2**14


def is_cut(received: bytes, *, final: bool) -> bool | None:
    """None if more lines are needed to tell."""
    lines = received[:_BYTES_LOOKED_AT].splitlines(keepends=True)
    complete = [line for line in lines if line.endswith((b"\n", b"\r"))]
    first, *later = [_first_field(line) for line in complete[: 1 + _LINES_COMPARED]] or [b""]
    if not (later and all(map(_HAS_DECIMALS.fullmatch, later))):
        return False
    if _PLAINLY_CUT.fullmatch(first):
        return True
    if not _WHOLE_NUMBER.fullmatch(first):
        return False
    return True if len(later) == _LINES_COMPARED else False if final else None


def _first_field(line: bytes) -> bytes:
    field = _FIRST_FIELD.match(line)
    return field[1] if field else b""
