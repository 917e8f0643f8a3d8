"""Finding the line that names the columns of bare rows."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rtrls.wire.alphabet import COMMON_UNITS
from rtrls.wire.channels import Channels, is_position
from rtrls.wire.messages import as_name
from rtrls.wire.survey import Line

_NEARBY_LINES = 32
_RECENT_LINES = 256
_SEPARATORS = (rb"\t?[,;|]\t?|\t+", rb"\t+", rb";", rb",")
_SPACINGS = (rb"\s{2,}", rb"(?<!\s)\s++(?![(\[])", rb"\s+")
_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d|[-+]?(nan|inf|ovf)$", re.IGNORECASE)
_SENTENCE_END = (b".", b"!", b"?")


class Header(NamedTuple):
    text: bytes
    names: list[str]  # not always as many as there are columns


def find_header(
    lines: list[Line], first_row: int, wanted: Sequence[str], delimiter: str | None
) -> Header | None:
    """The line that has the wanted names, or else the one just above the rows if it fits them."""
    row = lines[first_row]
    above = _with_words(reversed(lines[:first_row]), row)
    if named := [column for column in wanted if not is_position(column)]:
        nearby = above + _with_words(reversed(lines[first_row:][-_RECENT_LINES:]), row)
        nearby = [line for line in nearby if _may_name(line, named)]
        headers = [header for line in nearby for header in _readings(line, row, delimiter)]
        # The second choice lacks a wanted name, but tells the user what the names are.
        for needed in (named, named[:1], named[-1:]):
            having = [
                header for header in headers if Channels(header.names).locate(needed) is not None
            ]
            if having:
                return min(having, key=lambda header: len(header.names) != len(row.fields))
    return _header_above(above, row, delimiter)


def _header_above(above: list[Line], row: Line, delimiter: str | None) -> Header | None:
    if len(row.fields) < 2:
        return None  # Any one-word message would do.
    found = None
    for line in above:
        readings = _readings(line, row, delimiter)
        fitting = [header for header in readings if len(header.names) == len(row.fields)]
        is_sentence = line.text.endswith(_SENTENCE_END) and line.has_only_spaces
        if fitting and line.has_only_spaces == row.has_only_spaces and not is_sentence:
            found = fitting[0]
            if not _are_units(found.names):
                break
        elif found or row.has_only_spaces:
            break
    return found


def _with_words(lines: Iterable[Line], row: Line) -> list[Line]:
    """The first few lines that are neither data nor all numbers."""
    others = (line for line in lines if not (line.shape and line.shape.is_labelled))
    worded = (
        line
        for line in others
        if line.shape != row.shape and not all(slot.is_number for slot in line.slots)
    )
    return list(itertools.islice(worded, _NEARBY_LINES))


def _may_name(line: Line, named: list[str]) -> bool:
    """A quick test that spares most lines the splitting."""
    text = as_name(line.text).casefold()
    words = " ".join(named).casefold()
    return not (text + words).isascii() or any(word in text for word in words.split())


def _readings(line: Line, row: Line, delimiter: str | None) -> Iterator[Header]:
    """Each way to split a line into names. Names may hold spaces, so there can be several."""
    text = line.text.lstrip(b"#/ \t")
    if delimiter in (None, " "):
        patterns = [
            pattern for pattern in _SEPARATORS if not delimiter and re.search(pattern, text)
        ]
    else:
        patterns = [re.escape(str(delimiter).encode())]
    for pattern in patterns or _SPACINGS:
        names = [as_name(name).removesuffix(":") for name in re.split(pattern, text)]
        if not names[-1]:
            names.pop()
        if _are_names(names, row):
            yield Header(line.text, names)


def _are_names(names: list[str], row: Line) -> bool:
    """A damaged row is no header, though an oscilloscope's `x-axis,1,2` is one."""
    numeric = [name for name in names if _STARTS_AS_NUMBER.match(name)]
    if not numeric:
        return any(names)
    counts_up = numeric == [str(number) for number in range(1, len(names))]
    if counts_up and row.slots[0].is_number and re.fullmatch(r"[^\W\d]\D+", names[0]):
        return True
    return 2 * len(numeric) <= len(names) and all(re.search(r"[^\W\deE]", each) for each in numeric)


def _are_units(names: list[str]) -> bool:
    units = sum(name.encode() in COMMON_UNITS or name.startswith(("(", "[")) for name in names)
    return 2 * units >= len(names) or len(set(names)) < len(names)
