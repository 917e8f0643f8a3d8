"""Reading the values of flags that hold lists, matrices, scales and schedules."""

import re
import runpy
from collections.abc import Callable
from typing import Any

from rtrls.cli.flags import spelled
from rtrls.errors import InputError

_SWITCHES = {"freeze": ("frozen", 1.0), "unfreeze": ("frozen", 0.0), "reset": ("reset", 1.0)}


def numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{spelled(name)} takes numbers, with commas between; {text!r} is not."
        ) from None


def matrix(name: str, text: str) -> Any:
    """One number, a list, or rows with semicolons between them."""
    rows = [numbers(name, row) for row in text.split(";")]
    if len(rows) > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def orders(name: str, text: str, letters: str) -> list[Any]:
    """An order of nb or nk may be one for each input, as in 2/1."""
    parts = text.replace(" ", "").split(",")
    if len(parts) != len(letters.split(",")) or not all(
        re.fullmatch(r"\d+(/\d+)*", p) for p in parts
    ):
        example = (
            letters.replace("NK", "1").replace("NC", "1").replace("NB", "2").replace("NA", "2")
        )
        raise InputError(
            f"{spelled(name)} takes whole numbers {letters}, such as {example}, not {text!r}."
        )
    return [list(map(int, part.split("/"))) if "/" in part else int(part) for part in parts]


def scales(texts: list[str]) -> dict[Any, Any]:
    pairs = [text.rpartition("=") for text in texts]
    if not all(column for column, _, _ in pairs):
        raise InputError("--scale takes COL=GAIN or COL=GAIN,OFFSET, such as adc=0.0049,-2.5.")
    return {column: numbers("scale", given) for column, _, given in pairs}


def schedule(texts: list[str]) -> list[tuple[float, str, float]]:
    changes = []
    for entry in (entry.strip() for text in texts for entry in text.split(",")):
        time, _, change = entry.partition(":")
        what, _, value = change.partition("=")
        try:
            changes.append((float(time), *(_SWITCHES.get(change) or (what, float(value)))))
        except ValueError:
            raise InputError(
                f"--schedule cannot read {entry!r}; write 5:setpoint=2, 5:forgetting=0.99, "
                "5:freeze, 5:unfreeze or 5:reset."
            ) from None
    return changes


def control_law(text: str) -> str | Callable[..., float]:
    """The name of a law, or FILE.py:FUNCTION for the user's own."""
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        return text
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:
        raise InputError(f"Cannot load the control law from {path}: {error}.") from None
    if not callable(function):
        raise InputError(f"{path} has no function {name!r}; name one that it defines.")
    return function
