"""Splitting a line into cells, and telling what a cell holds."""

import csv
import re
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from rtrls.files.table.options import BLANKS, DELIMITER_NAMES
from rtrls.files.table.text import BARE_STAMP

ANY_SEPARATOR = ",; \t"  # as a delimiter: any run of these, as serial plotters accept

_LONGEST_NUMBER = 400
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2012\u2013\u2010\u2011\ufe63", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2019", "'")  # unlike a plain space, these only group
    | {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
)
_UNIT = (
    r"(?![eEdD]$|[xX])"  # not the remains of an exponent, nor hexadecimal
    r"(?:deg |° )?(?:[^\W\d_]|[°%‰℃℉])(?:[^\W\d_]|[°%/·*]|\^-?\d|(?<=[ms])[1-9]){0,11}"
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)"
    rf"(?:[eEdD](?P<exponent>[+-]?\d+))?[ ']?(?P<unit>{_UNIT})?"
)
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*)\)|(\d[\d.,' ]*)-")
_DIGITS = {
    mark: re.compile(
        rf"\d*(?:[{mark}]\d*)?|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}
_MISSING = re.compile(
    r"[+-]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|∞|ovf|1[.,]#[a-z]+\d*)|n/?a|n\.a\.|<na>|null|none"
    r"|missing|--?|[—?.]|#(?:n/a|nv|[a-z/0]+[!?])|#{3,}",
    re.IGNORECASE,
)
_BLANK_SEPARATED = re.compile(r'"((?:[^"]|"")*)"(?!\S)|((?:\S|(?<=\d)[\u00a0\u202f](?=\d{3}))+)')


class Content(Enum):
    EMPTY = "empty"
    MISSING = "missing"  # NA, nan, ovf and the like
    NUMBER = "number"
    STAMP = "stamp"  # other text that begins with a digit, such as a date
    WORD = "word"


TEXT = (Content.STAMP, Content.WORD)


class Numeral(NamedTuple):
    """A number as it is written."""

    sign: str
    digits: str  # with the decimal mark and any thousands separators
    exponent: str
    unit: str
    marks: str  # the decimal marks under which `digits` is well formed

    def value(self, mark: str) -> float:
        plain = re.sub(rf"[^\d{mark}]", "", self.digits).replace(mark, ".")
        return float(f"{self.sign}{plain}e{self.exponent or 0}")

    def is_grouped(self, mark: str) -> bool:
        return any(c in self.digits for c in "., " if c != mark)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    stamped: bool = False  # lines begin with a time of day that is no column

    def split(self, line: str) -> list[str]:
        if self.stamped and (stamp := BARE_STAMP.match(line)):
            line = line[stamp.end() :]
        if self.delimiter == ANY_SEPARATOR:
            return line.replace(",", " ").replace(";", " ").split()
        if self.delimiter == BLANKS:
            if line.isascii() and '"' not in line:
                return line.split()
            return [bare or quoted for quoted, bare in _BLANK_SEPARATED.findall(line)]
        if '"' not in line:
            return line.split(self.delimiter)
        if len(self.delimiter) == 1 and len(line) < csv.field_size_limit():
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return [cell.strip().strip('"') for cell in line.split(self.delimiter)]

    def split_all(self, lines: list[str], text: str) -> list[list[str]]:
        """`split` for each of `lines`, whose joined form is `text`; quick for plain ones."""
        if self.stamped or self.delimiter == ANY_SEPARATOR or '"' in text or not text.isascii():
            return [self.split(line) for line in lines]
        delimiter = None if self.delimiter == BLANKS else self.delimiter
        return [line.split(delimiter) for line in lines]

    @property
    def splits_prose(self) -> bool:
        """Whether any sentence falls into cells, so that a count of cells says little."""
        return self.delimiter in (BLANKS, ANY_SEPARATOR)

    def __str__(self) -> str:
        names = DELIMITER_NAMES | {ANY_SEPARATOR: "comma, semicolon or space"}
        return f"{names.get(self.delimiter, repr(self.delimiter))} delimiter"


def numeral(cell: str) -> Numeral | None:
    text = cell.strip()
    if len(text) > _LONGEST_NUMBER:
        return None
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    sign, digits, exponent, unit = match.groups("")
    marks = "".join(mark for mark, form in _DIGITS.items() if form.fullmatch(digits))
    if exponent and len(marks) > 1:  # nobody groups thousands before an exponent
        marks = "".join(mark for mark in marks if mark in digits) or marks
    return Numeral(sign, digits, exponent, unit, marks) if marks else None


def content(cell: str) -> Content:
    text = cell.strip()
    if not text:
        return Content.EMPTY
    return _content(text[: _LONGEST_NUMBER + 1].translate(_ALIKE_DIGITS))


# Cells that differ only in these digits hold the same kind of thing, so the cache serves them all.
_ALIKE_DIGITS = str.maketrans("23456789", "11111111")


@lru_cache(maxsize=1 << 14)
def _content(text: str) -> Content:
    if _MISSING.fullmatch(text):
        return Content.MISSING
    if numeral(text):
        return Content.NUMBER
    return Content.STAMP if text.lstrip("+-.")[:1].isdigit() else Content.WORD


def mostly_numbers(cells: list[str]) -> bool:
    filled = [kind for kind in map(content, cells) if kind is not Content.EMPTY]
    return 2 * filled.count(Content.WORD) < len(filled) and Content.NUMBER in filled


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()
