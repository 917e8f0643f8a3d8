"""Finding the line that names a table's columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtrls.wire.channels import Channels
from rtrls.wire.messages import as_text
from rtrls.wire.text.line import EMPTY, NUMBER, WORD
from rtrls.wire.text.shape import Shape, mostly_numbers
from rtrls.wire.text.survey import Seen, Survey
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.words import is_common_unit

BOOT_TALK = re.compile(
    r"(?<![0-9.])0x|"
    r"\b(rst|reset|boot|ver|version|firmware|fw|build|baud|rev|configsip|clock div)\b",
    re.IGNORECASE,
)
_MOST_LINES_ABOVE = 60
_MOST_BROKEN_ROWS_ABOVE = 5
_COMMENT_MARK = re.compile(r"^\s*(?:#+|//+|%(?=.*\w))[ ]*")
# Beyond the common units: what only a row of units would hold.
_SPELLED_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1]|(?:[pnuµμmckMGh]?(?:s|V|A|W|Hz|N|Nm|Pa|m|g|J|K|Ω|[Oo]hm|bar|rad|[lL])"
    r"|°.?|min|h)(?:[/*·].+)?|(?i:deg ?\w*|dB\w?|units?|counts|percent|sec(ond)?s?"
    r"|sekunden?|volts?|amp(ere)?s?|watts?|newtons?|met(er|re)s?|celsius|kelvin)"
)
# `Motor ready.`, `Setup done` and `MOT: Init` have as many words as some table has columns.
_SENTENCE = re.compile(
    r"[^,;\t|]* [^,;\t|]*[.!?:]|.*(!|\.\.\.)|[A-Z][a-z]+( [a-z]{2,})+|.*\w: ?\w.*"
)
_PHRASE = re.compile(r"[A-Z][a-z]+(,? [a-z]+)+")


@dataclass(frozen=True)
class Header:
    index: int  # among the lines searched
    names: tuple[str, ...]
    is_complete: bool  # else too few names, so which column each belongs to is unknown
    below: tuple[int, ...] = ()  # the lines of units and the like that belong to it


def count_named(names: Sequence[str], wanted: Sequence[str]) -> int:
    channels = Channels(list(names))
    return sum(bool(channels.called(column.strip())) for column in wanted)


class HeaderSearch:
    """For rows of one shape."""

    def __init__(self, survey: Survey, dialect: Dialect, shape: Shape) -> None:
        self._survey, self._dialect, self._shape = survey, dialect, shape

    def names_on(self, text: bytes) -> list[str]:
        """The way of splitting a line that suits the rows, if there is one."""
        shape = self._shape
        ways = [[_as_name(cell) for cell in way] for way in self._splits(as_text(text))]
        for names in ways:
            while len(names) not in (0, shape.width) and not names[-1]:
                names.pop()
        return next((names for names in ways if shape.needed <= len(names) <= shape.width), ways[0])

    def contents_of(self, names: Sequence[str]) -> list[int]:
        return [self._survey.content_of(name) for name in names]

    def is_unit_row(self, names: Sequence[str]) -> bool:
        filled = [name for name in names if self._survey.content_of(name) not in (EMPTY, NUMBER)]
        units = [
            name
            for name in filled
            if is_common_unit(name.encode()) or _SPELLED_UNIT.fullmatch(name)
        ]
        return 2 * len(units) > len(filled)

    def find(
        self, lines: Sequence[Seen], floor: int, first_row: int, wanted: Sequence[str]
    ) -> Header | None:
        """The best header among `lines[floor:first_row]`, for the rows that follow."""
        ranked: list[tuple[tuple[int, ...], Header]] = []
        broken_rows = 0
        for index in reversed(range(max(floor, first_row - _MOST_LINES_ABOVE), first_row)):
            line = lines[index]
            names = [] if line.is_filtered else self.names_on(line.text)
            if not any(names):
                continue
            named = count_named(names, wanted)
            if mostly_numbers(self.contents_of(names)) and not (
                named or self._numbers_channels(names)
            ):
                broken_rows += not line.is_comment
                # Above a header, these are the rows of another table, whose header is not ours.
                has_header = any(header.is_complete for _, header in ranked)
                if broken_rows > (0 if has_header else _MOST_BROKEN_ROWS_ABOVE):
                    break
            elif rank := self._rank(line, names, named):
                header = Header(index, tuple(names), len(names) >= self._shape.needed)
                ranked.append(((*rank, index), header))
        if not ranked:
            return None
        best = max(ranked, key=lambda entry: entry[0])[1]
        return Header(
            best.index, best.names, best.is_complete, self._below(lines, best.index, first_row)
        )

    def _splits(self, text: str) -> Iterator[list[str]]:
        bare, dialect = _COMMENT_MARK.sub("", text), self._dialect
        if dialect.splits_prose:
            yield from (bare.split(mark) for mark in "\t,;" if mark in bare.strip())
            yield re.findall(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?", bare.replace('"', ""))
        cells = self._survey.split(bare, dialect)
        yield cells
        if dialect.splits_prose:
            if cells and cells[0].endswith(":"):  # a caption, as in `Data:  y  x`
                yield cells[1:]
            if text.startswith(("# ", "% ")):  # which may be the first column's name
                yield [text[0], *cells]
            yield re.split(r"\s{2,}", bare.strip())
        else:
            yield from (bare.split(mark) for mark in "\t,;" if mark in bare)

    def _rank(self, line: Seen, names: list[str], named: int) -> tuple[int, ...] | None:
        """How like a header a line is, or None if it cannot be one."""
        shape, text = self._shape, as_text(line.text)
        text = text.replace(":", ",") if self._dialect.delimiter == ":" else text
        is_exact = shape.needed <= len(names) <= shape.width
        is_prose = self._dialect.splits_prose or line.is_comment
        if not any(map(str.isalnum, text)) or (len(names) > shape.width and is_prose):
            return None
        is_wordy = self._numbers_channels(names) or NUMBER not in self.contents_of(names)
        is_talk = _SENTENCE.fullmatch(text) or (
            BOOT_TALK.search(text) and re.search(r"[\d:]", text)
        )
        is_doubtful = is_talk or line.is_fragment or (not is_exact and _PHRASE.fullmatch(text))
        if not named and (is_doubtful or not (is_exact or (len(names) > 1 and not is_prose))):
            return None
        if not (is_wordy or named or len(names) > shape.width):
            return None  # a setting, or a row with junk in it
        filled = [name for name in names if name]
        is_distinct = len(set(filled)) == len(filled) and all(names[1 : shape.needed])
        is_plain = not line.is_comment and not self.is_unit_row(names)
        has_room = is_exact or (len(names) > shape.width and is_plain)
        return named, has_room, is_plain, is_wordy, is_distinct, bool(names[0]), is_exact

    def _numbers_channels(self, names: Sequence[str]) -> bool:
        """Whether the names are a word and then small rising numbers, as in `time,1,2,4`."""
        numbers = [name for name in names if self._survey.content_of(name) == NUMBER]
        if self._survey.content_of(names[0]) != WORD or not all(map(str.isdecimal, numbers)):
            return False
        channels = [int(number) for number in numbers]
        return channels == sorted(set(channels)) and all(n <= len(names) + 8 for n in channels)

    def _below(self, lines: Sequence[Seen], header: int, stop: int) -> tuple[int, ...]:
        found, needed = [], self._shape.needed
        for index in range(header + 1, stop):
            names = [] if lines[index].is_filtered else self.names_on(lines[index].text)
            if not any(names):
                continue
            contents = self.contents_of(names)
            has_number = NUMBER in contents[:needed]
            if not self.is_unit_row(names) and (has_number or len(names) < max(2, needed)):
                break
            if has_number and contents[0] == NUMBER:
                break
            found.append(index)
        return tuple(found)


def _as_name(cell: str) -> str:
    name = " ".join(cell.split("\t")).strip().lstrip("\ufeff")
    return name[1:-1] if len(name) > 1 and name[0] == name[-1] in "\"'" else name.removesuffix(":")
