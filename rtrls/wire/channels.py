"""What a source's channels are, and finding one by the name or position that a user gave."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.settings.values import Column

_TRAILING_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$|\s+/\s*\S+$")
_UNIT_AFTER_COMMA = re.compile(r"\s*,[^,]*$")
_POSITION = re.compile(r"@?[0-9]{1,9}")
_MOST_NAMES_LISTED = 40


class Asked(NamedTuple):
    """The columns that the user asked for. They choose among a source's tables and lines."""

    numbers: tuple[Column, ...] = ()  # each must hold a number
    time: Column | None = None  # this one may hold dates
    where: tuple[tuple[Column, tuple[str, ...]], ...] = ()
    ignores_messages: bool = False
    is_answered: bool = False  # the device may send one sample and wait for a command

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.numbers if self.time is None else (*self.numbers, self.time)

    @property
    def names(self) -> list[str]:
        """Those that cannot be positions."""
        return [str(column) for column in self.columns if not is_position(column)]


@dataclass(frozen=True)
class Channels:
    """Indices count from 0."""

    names: list[str]  # "" where a channel has none
    aliases: Mapping[int, Sequence[str]] = field(default_factory=dict)
    units: Mapping[int, str] = field(default_factory=dict)
    words: frozenset[int] = frozenset()  # these hold text, and read as NaN
    dates: int | None = None  # the channel whose dates or times of day are read as seconds
    sequence: int | None = None  # the format's own counters
    time: int | None = None
    bits: Mapping[int, int] = field(default_factory=dict)  # of integers on the wire
    is_checked: bool = False  # a damaged sample cannot pass
    is_filtered: bool = False  # the decoder has applied `where`

    def __len__(self) -> int:
        return len(self.names)

    def find(self, wanted: Column) -> int:
        """A name wins over a position, and letter case and a trailing unit may be left out.

        Positions count from 1. An integer or `@2` is a position, and text in double quotes a name.
        """
        text = f"@{wanted}" if isinstance(wanted, int) else wanted.strip()
        position = self._position(text)
        named = [] if isinstance(wanted, int) else self.called(text)
        if position is not None and text.startswith("@"):
            if named and named != [position]:
                raise InputError(self._both_ways(text, named[0], position) + ".")
            return position
        if len(named) > 1:
            choices = " or ".join(f"@{index + 1} ({self.names[index]!r})" for index in named)
            raise InputError(f"Column {text!r} is ambiguous; write {choices}.")
        if named:
            return named[0]
        if position is not None:
            return position
        remedy = "; put a name with a comma in double quotes" * ("," in "".join(self.names))
        raise InputError(
            f"There is no column {text!r}; the columns found are {self.listed()}{remedy}."
        )

    def locate(self, wanted: Sequence[Column]) -> list[int] | None:
        """The index of each wanted column, or None unless all are there."""
        try:
            return [self.find(column) for column in wanted]
        except InputError:
            return None

    def called(self, text: str) -> list[int]:
        """The channels of this name, by the strictest rule that finds any."""
        text = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
        if not text:
            return []
        exact = [index for index, name in enumerate(self.names) if name == text]
        if exact:
            return exact
        own = {index: [name] for index, name in enumerate(self.names)}
        for spellings in (own, self.aliases):
            for shorten in (str, _without_unit, _before_comma):
                found = [
                    index
                    for index, names in spellings.items()
                    if any(shorten(_fold(name)) == _fold(text) for name in names)
                ]
                if found:
                    return found
        return []

    def doubts(self, wanted: Sequence[Column]) -> Iterator[str]:
        """A sentence for each column that was taken by name, and is a position too."""
        for text in (column for column in wanted if isinstance(column, str)):
            position, named = self._position(text), self.called(text)
            if position is not None and named and named != [position]:
                yield self._both_ways(text, named[0], position) + "; the name was taken."

    def label(self, index: int) -> str:
        return column_label(self.names, index)

    def listed(self) -> str:
        shown = self.names[:_MOST_NAMES_LISTED]
        listed = [f"@{at} {name!r}" if name else f"@{at}" for at, name in enumerate(shown, start=1)]
        if len(self) > len(shown):
            listed.append(f"and {len(self) - len(shown)} more")
        return ", ".join(listed)

    def _position(self, text: str) -> int | None:
        is_within = _POSITION.fullmatch(text) and 1 <= int(text.lstrip("@")) <= len(self)
        return int(text.lstrip("@")) - 1 if is_within else None

    def _both_ways(self, text: str, named: int, position: int) -> str:
        prefix = "" if text.startswith("@") else "@"
        return (
            f"Column {text!r} is both a name and a position: write {prefix}{named + 1} or "
            f"'\"{text}\"' for the column of that name, and {prefix}{position + 1} for column "
            f"{position + 1}"
        )


def is_position(column: Column) -> bool:
    """Whether it may be one; a column can also be named so."""
    return isinstance(column, int) or bool(_POSITION.fullmatch(column.strip()))


def column_label(names: Sequence[str], index: int) -> str:
    """The column's name, or its position where it has none."""
    return names[index] or f"@{index + 1}"


def miscounted(source: str, names: int, columns: int) -> InputError:
    return InputError(
        f"{source} has {names} name{'s' * (names != 1)}, but the rows have {columns} columns; "
        "name every column with --columns, or ask by position."
    )


def _without_unit(name: str) -> str:
    return _TRAILING_UNIT.sub("", name)


def _before_comma(name: str) -> str:
    return _UNIT_AFTER_COMMA.sub("", _without_unit(name))


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
