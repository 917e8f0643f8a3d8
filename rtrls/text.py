"""Plain text for people. Whatever came from a device or a file passes through `printable`."""

import math
import os
import re
import shlex
import subprocess
from collections.abc import Sequence

_ESCAPE_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def printable(text: str) -> str:
    """Without escape codes, line breaks or direction overrides."""
    text = _ESCAPE_CODE.sub("", text)
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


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


def command_line(words: Sequence[str]) -> str:
    """Quoted for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
