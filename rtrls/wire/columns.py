"""Finding a column by the name or position that a user gave."""

import re
import unicodedata
from collections.abc import Sequence

from rtrls.errors import InputError

_TRAILING_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$|\s+/\s*\S+$")
_MOST_NAMES_LISTED = 40


def find_column(names: Sequence[str], wanted: str | int) -> int:
    """Return the index, from 0, of the column that `wanted` names.

    A name wins over a position, and letter case and a trailing unit may be left out.
    Positions count from 1; an integer or `@2` is always a position. A name may be empty.
    """
    text = f"@{wanted}" if isinstance(wanted, int) else wanted.strip()
    if not re.fullmatch(r"@\d+", text):
        matches = _matching(names, text)
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(f"@{index + 1} ({names[index]!r})" for index in matches)
            raise InputError(f"Column {text!r} is ambiguous; write {choices}.")
    position = text.removeprefix("@")
    if position.isdecimal() and 1 <= int(position) <= len(names):
        return int(position) - 1
    raise InputError(f"There is no column {text!r}; the columns found are {list_columns(names)}.")


def column_label(names: Sequence[str], index: int) -> str:
    """The column's name, or its position where it has none."""
    return names[index] or f"@{index + 1}"


def list_columns(names: Sequence[str]) -> str:
    shown = names[:_MOST_NAMES_LISTED]
    listed = [f"@{at} {name!r}" if name else f"@{at}" for at, name in enumerate(shown, start=1)]
    if len(names) > len(shown):
        listed.append(f"and {len(names) - len(shown)} more")
    return ", ".join(listed)


def _matching(names: Sequence[str], text: str) -> list[int]:
    if not text:
        return []
    exact = [index for index, name in enumerate(names) if name == text]
    folded = [_fold(name) for name in names]
    caseless = [index for index, name in enumerate(folded) if name == _fold(text)]
    bare = [_TRAILING_UNIT.sub("", name) for name in folded]
    return exact or caseless or [index for index, name in enumerate(bare) if name == _fold(text)]


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
