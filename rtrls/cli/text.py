"""Plain text for people. Whatever came from a device or a file passes through `printable`."""

import contextlib
import json
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

_ESCAPE_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def printable(text: str) -> str:
    """Without escape codes, line breaks or direction overrides."""
    text = _ESCAPE_CODE.sub("", text)
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def say(sentence: str) -> None:
    """On stderr, so that stdout holds only the result."""
    with contextlib.suppress(OSError, ValueError):  # The terminal may be gone.
        print(printable(sentence), file=sys.stderr, flush=True)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def duration(microseconds: float) -> str:
    if math.isnan(microseconds):
        return "-"
    for unit, size in (("s", 1e6), ("ms", 1e3)):
        if microseconds >= 0.9995 * size:
            return f"{microseconds / size:.3g} {unit}"
    return f"{microseconds:.3g} µs"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column is aligned left and the others right. Nothing is cut or wrapped."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]
