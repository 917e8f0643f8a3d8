"""The first line of a saved state. It is here so that settings can be checked without NumPy."""

import json
import os
from pathlib import Path
from typing import Any, BinaryIO

FORMAT = "rtrls-state"
_LONGEST_FIRST_LINE = 1024


def is_state_file(path: str | os.PathLike[str]) -> bool:
    """Whether an ordinary file is there that starts as a saved state does, of any version."""
    try:
        if not Path(path).is_file():  # Opening a pipe would wait for a writer.
            return False
        with open(path, "rb") as file:
            return read_head(file) is not None
    except OSError:
        return False


def read_head(file: BinaryIO) -> dict[str, Any] | None:
    try:
        head = json.loads(file.readline(_LONGEST_FIRST_LINE))
        return head if head["format"] == FORMAT and isinstance(head["version"], int) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
