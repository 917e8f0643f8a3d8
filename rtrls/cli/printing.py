"""The result goes to standard output, and everything else to standard error."""

import contextlib
import json
import sys
from collections.abc import Iterable
from typing import Any

from rtrls.text import printable


def say(sentence: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # The terminal may be gone.
        print(printable(sentence), file=sys.stderr, flush=True)


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)
