"""Finding the line that names a table's columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtrls.errors import InputError
from rtrls.files.table.cells import Content, Dialect, content, is_blank, mostly_numbers
from rtrls.files.table.shape import Shape
from rtrls.files.table.text import is_comment
from rtrls.wire.channels import Channels

_MOST_LINES_ABOVE = 60
_MOST_BROKEN_ROWS_ABOVE = 5
_COMMENT_MARK = re.compile(r"^\s*(?:#+|//+|%(?=.*\w))[ ]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]|(?:[pnuµμmckMGh]?(?:s|V|A|W|Hz|N|Nm|Pa|m|g|J|K|Ω|[Oo]hm|bar|rad|[lL])"
    r"|°.?|min|h)(?:[/*·].+)?|(?i:deg ?\w*|rpm|ppm|psi|dB\w?|units?|counts|percent|sec(ond)?s?"
    r"|sekunden?|volts?|amp(ere)?s?|watts?|newtons?|met(er|re)s?|celsius|kelvin)"
)


@dataclass(frozen=True)
class Header:
    index: int  # among the lines searched
    names: tuple[str, ...]
    complete: bool  # False: too few names, so which column each belongs to is unknown
    units: tuple[int, ...] = ()  # the lines below it that belong to it


def is_position(column: str, width: int) -> bool:
    text = column.strip()
    return bool(re.fullmatch(r"@\d+", text)) or (text.isdecimal() and int(text) <= width)


def count_named(names: Sequence[str], wanted: Sequence[str]) -> int:
    """How many of the wanted columns are among `names` by name, once or more."""
    return sum(any(_is_called(name, column) for name in names) for column in wanted)


def has_names(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether `names` has each wanted column, leaving aside those that may be positions."""
    named = [column for column in wanted if not column.strip().removeprefix("@").isdecimal()]
    return count_named(names, named) == len(named)


def _is_called(name: str, column: str) -> bool:
    try:
        return Channels(["", name]).find(column) == 1 and column.strip() not in ("2", "@2")
    except InputError:
        return False


def is_unit_row(cells: Sequence[str]) -> bool:
    filled = [
        cell.strip() for cell in cells if content(cell) not in (Content.EMPTY, Content.NUMBER)
    ]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def split_names(line: str, dialect: Dialect, shape: Shape) -> list[str]:
    """The names on a line: the way of splitting it that suits the rows, if there is one."""
    ways = [[" ".join(c.split("\t")).strip() for c in way] for way in _splits(line, dialect)]
    for names in ways:
        while len(names) not in (0, shape.width) and not names[-1]:
            names.pop()
    return next((names for names in ways if shape.needed <= len(names) <= shape.width), ways[0])


def _splits(line: str, dialect: Dialect) -> Iterator[list[str]]:
    bare = _COMMENT_MARK.sub("", line)
    if dialect.splits_prose:
        yield from (bare.split(mark) for mark in "\t,;" if mark in bare.strip())
        yield re.findall(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?", bare.replace('"', ""))
    cells = dialect.split(bare)
    yield cells
    if dialect.splits_prose:
        if cells and cells[0].endswith(":"):  # a caption, as in "Data:  y  x"
            yield cells[1:]
        yield dialect.split(line)
        yield re.split(r"\s{2,}", bare.strip())
    else:
        yield from (bare.split(mark) for mark in "\t,;" if mark in bare)


def find_header(
    lines: Sequence[str],
    floor: int,
    first_row: int,
    dialect: Dialect,
    shape: Shape,
    wanted: Sequence[str],
) -> Header | None:
    """The best header among `lines[floor:first_row]`, for the rows that follow."""
    ranked: list[tuple[tuple[int, ...], Header]] = []
    broken_rows = 0
    for index in reversed(range(max(floor, first_row - _MOST_LINES_ABOVE), first_row)):
        names = split_names(lines[index], dialect, shape)
        if is_blank(names):
            continue
        named = count_named(names, wanted)
        if mostly_numbers(names) and not (named or _numbers_channels(names)):
            broken_rows += not is_comment(lines[index])
            # Above a header, these are the rows of another table, whose header is not ours.
            if broken_rows > (0 if any(h.complete for _, h in ranked) else _MOST_BROKEN_ROWS_ABOVE):
                break
        elif rank := _rank(lines[index], names, named, dialect, shape):
            ranked.append(((*rank, index), Header(index, tuple(names), len(names) >= shape.needed)))
    if not ranked:
        return None
    best = max(ranked, key=lambda entry: entry[0])[1]
    units = _unit_rows(lines, best.index + 1, first_row, dialect, shape)
    return Header(best.index, best.names, best.complete, units)


def _rank(
    line: str, names: list[str], named: int, dialect: Dialect, shape: Shape
) -> tuple[int, ...] | None:
    """How like a header a line is, or None if it cannot be one."""
    exact = shape.needed <= len(names) <= shape.width
    prose = dialect.splits_prose or is_comment(line)
    if not any(character.isalnum() for character in line):
        return None
    if not exact and not named and (prose or len(names) == 1):
        return None
    if len(names) > shape.width and prose:
        return None
    filled = [name for name in names if name]
    wordy = _numbers_channels(names) or Content.NUMBER not in map(content, names)
    if not (wordy or named or len(names) > shape.width):
        return None  # a setting, or a row with junk in it
    distinct = len(set(filled)) == len(filled) and all(names[1 : shape.needed])
    plain = not is_comment(line) and not is_unit_row(names)
    return (
        named,
        exact or (len(names) > shape.width and plain),
        plain,
        wordy,
        distinct,
        bool(names[0]),
        exact,
    )


def _numbers_channels(names: Sequence[str]) -> bool:
    """Whether the names are a word and then small rising numbers, as in "time,1,2,4"."""
    numbers = [name for name in names if content(name) is Content.NUMBER]
    if content(names[0]) is not Content.WORD or not all(map(str.isdecimal, numbers)):
        return False
    channels = [int(number) for number in numbers]
    return channels == sorted(set(channels)) and all(n <= len(names) + 8 for n in channels)


def _unit_rows(
    lines: Sequence[str], start: int, stop: int, dialect: Dialect, shape: Shape
) -> tuple[int, ...]:
    rows = []
    for index in range(start, stop):
        cells = split_names(lines[index], dialect, shape)
        if is_blank(cells):
            continue
        has_number = Content.NUMBER in map(content, cells[: shape.needed])
        if not is_unit_row(cells) and (has_number or len(cells) < max(2, shape.needed)):
            break
        if has_number and content(cells[0]) is Content.NUMBER:
            break
        rows.append(index)
    return tuple(rows)
