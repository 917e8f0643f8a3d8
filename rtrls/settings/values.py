"""The kinds of value that a setting can have.

Each reads the text of a flag, a TOML value or a Python value, and reads its own result unchanged.
"""

import math
import numbers
import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from rtrls.errors import InputError

Column = str | int  # an integer is a position from 1
_LONGEST_S = 1e9
# After a comma, such a start is the unit of the name before it, as in `Temp, °C`.
_UNIT_START = re.compile(r" [°%‰℃℉µμ]")


def spelled(value: Any, separators: str = ",/") -> str:
    """As a flag takes it. Each level of a list has its separator."""
    if isinstance(value, tuple | list):
        return separators[0].join(spelled(each, separators[1:] or ",") for each in value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class Value(NamedTuple):
    metavar: str | None  # None for what only Python can give
    read: Callable[[str, Any], Any]  # (flag, given)
    is_repeatable: bool = False
    spell: Callable[[Any], list[str]] = lambda value: [spelled(value)]  # once for each flag


def _switch(flag: str, given: Any) -> bool:
    if isinstance(given, str) or given not in (True, False):
        raise InputError(f"{flag} is a switch, so it must be true or false, not {given!r}.")
    return bool(given)


SWITCH = Value("", _switch)


def as_number(flag: str, given: Any) -> float:
    try:
        if isinstance(given, bool | bytes | complex) or getattr(given, "ndim", 0) > 0:
            raise TypeError
        return float(given)
    except (TypeError, ValueError):
        raise InputError(f"{flag} must be a number, not {given!r}.") from None
    except OverflowError:
        raise InputError(f"{flag} is far too large.") from None


def number(metavar: str, least: float = -math.inf, most: float = math.inf) -> Value:
    def read(flag: str, given: Any) -> float:
        value = as_number(flag, given)
        if not math.isfinite(value):
            raise InputError(f"{flag} must be a finite number, not {value}.")
        if not least <= value <= most:
            raise InputError(f"{flag} must be from {least:g} to {most:g}, not {value:g}.")
        return value

    return Value(metavar, read)


def positive(metavar: str, most: float = math.inf) -> Value:
    def read(flag: str, given: Any) -> float:
        value = as_number(flag, given)
        if not 0.0 < value < math.inf:
            raise InputError(f"{flag} must be a positive number, not {value:g}.")
        if value > most:
            raise InputError(f"{flag} can be at most {most:g}, not {value:g}.")
        return value

    return Value(metavar, read)


SECONDS = positive("S", _LONGEST_S)
RATE = number("HZ", 1e-5, 1e8)


def whole(metavar: str, least: int, most: int = 2**62) -> Value:
    def read(flag: str, given: Any) -> int:
        try:
            if isinstance(given, bool):
                raise TypeError
            value = int(given) if isinstance(given, str) else operator.index(given)
        except (TypeError, ValueError):
            raise InputError(f"{flag} must be a whole number, not {given!r}.") from None
        if not least <= value <= most:
            shown = f"{value:,}" if abs(value) < 10**30 else "that"
            raise InputError(f"{flag} must be from {least:,} to {most:,}, not {shown}.")
        return value

    return Value(metavar, read)


def as_text(flag: str, given: Any) -> str:
    if isinstance(given, os.PathLike):
        return os.fsdecode(given)
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError(f"{flag} must be text, not {given!r}.")
    return str(given)


def text(metavar: str) -> Value:
    return Value(metavar, as_text)


def texts(metavar: str) -> Value:
    return Value(
        metavar, lambda flag, given: tuple(as_text(flag, t) for t in listed(given)), True, list
    )


def choice(*choices: str, also: Mapping[str, str] | None = None) -> Value:
    """`also` holds other spellings."""

    def read(flag: str, given: Any) -> str:
        chosen = (also or {}).get(given, given) if isinstance(given, str) else None
        if chosen not in choices:
            raise InputError(f"{flag} cannot be {given!r}; choose one of {', '.join(choices)}.")
        return str(chosen)

    return Value("|".join(choices), read)


def python_only(is_fit: Callable[[Any], bool], what: str) -> Value:
    def read(flag: str, given: Any) -> Any:
        if not is_fit(given):
            raise InputError(f"{flag[2:].replace('-', '_')} must be {what}.")
        return given

    return Value(None, read)


def listed(given: Any) -> list[Any]:
    """One thing or several, as a list."""
    is_one = isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable)
    return [given] if is_one or getattr(given, "ndim", 1) == 0 else list(given)


def as_numbers(flag: str, given: Any) -> tuple[float, ...]:
    try:
        parts = given.split(",") if isinstance(given, str) else listed(given)
        return tuple(as_number(flag, part) for part in parts)
    except InputError:
        raise InputError(f"{flag} takes numbers, with commas between; {given!r} is not.") from None


def vector(metavar: str) -> Value:
    """As many finite numbers as `metavar` has parts."""
    count = len(metavar.split(","))

    def read(flag: str, given: Any) -> tuple[float, ...]:
        found = as_numbers(flag, given)
        if len(found) != count or not all(map(math.isfinite, found)):
            raise InputError(f"{flag} must be {count} numbers, {metavar}, all finite.")
        return found

    return Value(metavar, read)


def as_range(flag: str, given: Any) -> tuple[float, float]:
    """Either end may be left empty."""
    ends = given.split(",") if isinstance(given, str) else listed(given)
    if len(ends) != 2:
        raise InputError(f"{flag} must be 2 numbers, LO,HI, not {given!r}.")
    low, high = (
        endless if end is None or not str(end).strip() else as_number(flag, end)
        for end, endless in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise InputError(f"{flag} must be a low value and then a higher one, not {low:g},{high:g}.")
    return low, high


RANGE = Value("LO,HI", as_range)


def matrix(metavar: str) -> Value:
    """One number, a list, or rows with semicolons between them. The estimator checks its shape."""

    def read(flag: str, given: Any) -> Any:
        if not isinstance(given, str):
            return given[0] if isinstance(given, list) and len(given) == 1 else given
        rows = [list(as_numbers(flag, row)) for row in given.split(";")]
        return rows if len(rows) > 1 else read(flag, rows[0])

    def spell(found: Any) -> list[str]:
        is_table = isinstance(found, list | tuple) and isinstance(found[0], list | tuple)
        return [spelled(found, ";," if is_table else ",")]

    return Value(metavar, read, spell=spell)


def as_column(flag: str, given: Any) -> Column:
    if isinstance(given, str):
        return given.strip()
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise InputError(f"{flag} takes a column's name or its position from 1, not {given!r}.")
    return int(given)


def as_columns(flag: str, given: Any) -> tuple[Column, ...]:
    parts = split_names(given) if isinstance(given, str) else listed(given)
    return tuple(as_column(flag, part) for part in parts)


def split_names(text: str) -> list[str]:
    """At commas, but not those in brackets or double quotes, nor one before a unit."""
    parts, depth, is_quoted = [""], 0, False
    for at, character in enumerate(text):
        is_quoted ^= character == '"'
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0 and not (is_quoted or _UNIT_START.match(text, at + 1)):
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _spell_columns(columns: Any) -> list[str]:
    names = [f"@{column}" if isinstance(column, int) else column for column in listed(columns)]
    return [",".join(f'"{name}"' if len(split_names(name)) > 1 else name for name in names)]


COLUMN = Value("COL", as_column, spell=_spell_columns)
COLUMNS = Value("COL,…", as_columns, spell=_spell_columns)


def keyed(metavar: str, read_one: Callable[[str, Any], Any], *, at_first: bool = False) -> Value:
    """Pairs, from texts like `KEY=…` or from a table. A column's name may itself hold a `=`."""

    def pairs(flag: str, entry: Any) -> Iterable[tuple[Any, Any]]:
        if isinstance(entry, Mapping):
            return entry.items()
        if isinstance(entry, str):
            key, equals, value = entry.partition("=") if at_first else entry.rpartition("=")
            if equals and key.strip():
                return [(key, value)]
        elif isinstance(entry, tuple) and len(entry) == 2:
            return [entry]
        raise InputError(f"{flag} takes {metavar}, not {entry!r}.")

    def read(flag: str, given: Any) -> tuple[tuple[Column, Any], ...]:
        return tuple(
            (as_column(flag, key), read_one(f"{flag} {key}", value))
            for entry in listed(given)
            for key, value in pairs(flag, entry)
        )

    def spell(found: tuple[tuple[Column, Any], ...]) -> list[str]:
        return [
            f"{_spell_columns(key)[0]}={spelled(each)}"
            for key, value in found
            for each in (value if at_first and isinstance(value, tuple) else [value])
        ]

    return Value(metavar, read, True, spell)
