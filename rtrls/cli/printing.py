"""The result goes to standard output, and everything else to standard error."""

import codecs
import contextlib
import io
import json
import sys
from collections.abc import Iterable
from typing import Any

from rtrls.text import printable

_RESPELL = "rtrls.respell"
# Each of these carries meaning in a figure or a unit, which a question mark would lose.
_IN_ASCII = {
    **{"→": "->", "±": "+/-", "×": "x", "·": "*", "−": "-", "≈": "~", "∞": "inf", "…": "..."},
    **{"µ": "u", "μ": "u", "°": "deg", "Ω": "ohm", "²": "^2", "³": "^3", "θ": "theta", "∫": "int"},
}


def respell_what_cannot_be_encoded() -> None:
    """For an ASCII locale, or output that Windows redirects in its code page."""
    codecs.register_error(_RESPELL, _respelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_RESPELL)


def _respelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    refused = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(character, "?") for character in refused), error.end


def say(sentence: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # The terminal may be gone.
        print(printable(sentence), file=sys.stderr, flush=True)


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)
