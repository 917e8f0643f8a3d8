"""Finding a table among the first lines, under one dialect.

Each of the commonest shapes of line makes a proposal, with the header that stands above it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtrls.wire.channels import Asked, Channels, is_position
from rtrls.wire.settings import TextSettings
from rtrls.wire.text.headers import Header, HeaderSearch, count_named
from rtrls.wire.text.layout import unit_of_dates
from rtrls.wire.text.line import EMPTY, MISSING, NUMBER, STAMP, WORD
from rtrls.wire.text.shape import TEXT, Shape, mostly_numbers, usual_contents
from rtrls.wire.text.survey import Seen, Survey
from rtrls.wire.text.syntax import ANY_SEPARATOR, Dialect
from rtrls.wire.text.table_layout import TableLayout, between_blanks
from rtrls.wire.text.words import is_summary

_MOST_SHAPES = 6
_MOST_RUNS = 40
_ROWS_SCORED = 30
_HEADER_BONUS = 1.3
_LAST_RESORT = 0.45  # splitting at every separator also explains decimal commas, wrongly
_MOST_STRAY_ROWS = 3
_MOST_SUMMARIES = 8
_MOST_LINES_IN_A_ROUND = 16
_DATE_OR_TIME = re.compile(r".*\d:\d\d.*|\d+([-/.])\w+\1\d+|.*\d[ -][A-Z][a-z]{2}[ -]\d+")


def find_tables(
    survey: Survey, dialect: Dialect, asked: Asked, settings: TextSettings
) -> list[TableLayout]:
    return list(_TableSearch(survey, dialect, asked, settings).layouts())


class _TableSearch:
    def __init__(
        self, survey: Survey, dialect: Dialect, asked: Asked, settings: TextSettings
    ) -> None:
        self._survey, self._dialect, self._asked, self._settings = survey, dialect, asked, settings
        self._lines = survey.lines(dialect)

    def layouts(self) -> Iterator[TableLayout]:
        alike: defaultdict[tuple[bool, ...], list[int]] = defaultdict(list)
        for index, line in enumerate(self._lines):
            if self._may_be_row(line):
                alike[tuple(content in TEXT for content in line.contents)].append(index)
        proposed = set()
        for members in sorted(alike.values(), key=len, reverse=True)[:_MOST_SHAPES]:
            layout = self._layout(members)
            # Of two views of one table, that of its commonest rows stands.
            if layout and (place := (layout.start, layout.shape.width)) not in proposed:
                proposed.add(place)
                yield layout

    def _may_be_row(self, line: Seen) -> bool:
        contents = line.contents
        if NUMBER not in contents:
            return len(contents) > 1 and set(contents) == {MISSING}
        if self._dialect.delimiter == ANY_SEPARATOR:
            return max(contents) <= NUMBER
        if self._dialect.splits_prose and len(contents) == 1 and self._settings.decimal is None:
            # A lone 1,5 is two cells unless the user says otherwise.
            return b"," not in line.text or b'"' in line.text
        return True

    def _layout(self, members: list[int]) -> TableLayout | None:
        lines, shape = self._lines, self._shape(members)
        runs = self._runs(shape, set(members))
        if not runs:
            return None
        search = HeaderSearch(self._survey, self._dialect, shape)
        named = [] if self._settings.columns else self._wanted_names(shape)
        chosen, header = self._choose_run(runs, search, named)
        rows = [index for run in runs[chosen:] for index in run]
        if header is None and self._first_row_is_header(lines[rows[0]], shape, named):
            index = rows.pop(0)
            header = Header(index, tuple(search.names_on(lines[index].text)), True)
        if not rows:
            return None
        start = header.index if header else self._first_broken_row(rows[0], shape)
        shape = replace(shape, named=len(header.names) if header else 0)
        row_lines = [lines[index] for index in rows]
        lines_in_round = self._lines_in_round(shape, header, lines[start:])
        channels = self._channels(shape, header, search, row_lines, lines_in_round)
        names = self._settings.columns or (header.names if header else ())
        fits = shape.needed <= len(names) and (len(names) <= shape.width or all(names))
        weight = (_HEADER_BONUS if fits else 1) * (
            _LAST_RESORT if self._dialect.delimiter == ANY_SEPARATOR else 1
        )
        is_prose = self._dialect.splits_prose and WORD in shape.usual
        return TableLayout(
            dialect=self._dialect,
            channels=channels,
            lines=lines,
            rows=row_lines,
            start=lines[start],
            rounds=len(rows) // (lines_in_round or 1),
            numbers=lines_in_round or sum(content in (NUMBER, MISSING) for content in shape.usual),
            # Two lines of prose can look like a header and its row.
            is_vouched_for=any(channels.names)
            and (not is_prose or 0 < len(named) == count_named(channels.names, named)),
            settings=self._settings,
            shape=shape,
            header=header,
            search=search,
            strays=[
                line
                for line in lines[:start]
                if NUMBER in line.contents and WORD not in line.contents
            ],
            score=len(members) * self._explained(members) * weight,
            lines_in_round=lines_in_round,
        )

    def _wanted_names(self, shape: Shape) -> list[str]:
        """A number beyond the last position can only be a name."""
        texts = [column for column in self._asked.columns if isinstance(column, str)]
        return [
            text
            for text in texts
            if not is_position(text) or (text.isdecimal() and not 0 < int(text) <= shape.width)
        ]

    def _shape(self, members: list[int]) -> Shape:
        rows = [self._lines[index] for index in members]
        usual = usual_contents([row.contents for row in rows])
        summaries = sum(
            row.contents[0] == WORD and is_summary(row.cells[0].encode()) for row in rows
        )
        words = {
            line.cells[0]
            for line in self._lines[members[0] : members[-1]]
            if len(line.contents) == len(usual)
            and line.contents[0] == WORD
            and mostly_numbers(line.contents[1:])
        }
        if len(words) > max(
            _MOST_STRAY_ROWS, (members[-1] - members[0]) // 20
        ):  # identifiers, such as 12 and 7b
            usual = (WORD, *usual[1:])
        return Shape(usual, has_summaries=summaries <= min(_MOST_SUMMARIES, len(rows) // 2))

    def _runs(self, shape: Shape, members: set[int]) -> list[list[int]]:
        """The stretches of rows that no text interrupts."""
        runs: list[list[int]] = [[]]
        fitting = self._survey.fitting(self._dialect, shape)
        for index, (line, fits) in enumerate(zip(self._lines, fitting, strict=True)):
            if line.is_blank or (line.is_comment and not line.contents):
                continue
            # Above the first row, dashes say "no unit" and not "no value".
            if fits and shape.is_clean(line.contents) and (runs[0] or line.text.strip(b"-,;|\t ")):
                runs[-1].append(index)
            elif runs[-1]:
                runs.append([])
        return [run for run in runs if not members.isdisjoint(run)]

    def _choose_run(
        self, runs: list[list[int]], search: HeaderSearch, named: Sequence[str]
    ) -> tuple[int, Header | None]:
        """Where the table begins: at the wanted names, else at the first header, else at once."""
        if self._settings.no_header:
            return 0, None
        found: list[tuple[int, Header]] = []
        floor = rows_above = 0
        for at, run in enumerate(runs[:_MOST_RUNS]):
            if found and not named:
                break
            header = search.find(self._lines, floor, run[0], named)
            if header and named and count_named(header.names, named) == len(named):
                return at, header
            # A board's last words before it restarts, or a number in a banner, are no table.
            follows_strays = rows_above <= _MOST_STRAY_ROWS < len(run)
            if header and (at == 0 or (follows_strays and self._is_sure(header, search))):
                found.append((at, header))
            floor, rows_above = run[-1] + 1, rows_above + len(run)
            if rows_above > _MOST_STRAY_ROWS and not named:
                break
        return found[0] if found else (0, None)

    def _is_sure(self, header: Header, search: HeaderSearch) -> bool:
        is_prose = self._dialect.splits_prose or self._lines[header.index].is_comment
        are_words = set(search.contents_of(header.names)) <= {WORD, EMPTY}
        return header.is_complete and len(header.names) > 1 and are_words and not is_prose

    def _first_row_is_header(self, first: Seen, shape: Shape, named: Sequence[str]) -> bool:
        if self._settings.header or self._settings.no_header:
            return not self._settings.no_header
        numbers = [each.text for each in first.fields if each.content == NUMBER]
        if (
            named
            and count_named(numbers, named) == len(named)
            and not all(map(str.isdecimal, named))
        ):
            return True  # names such as 5V or 400.5, which were asked for
        numbered = [str(number) for number in range(len(first.contents) - 1)]
        is_index = len(numbered) > 1 and first.cells == ["", *numbered]
        return is_index and shape.usual[0] != EMPTY  # as pandas writes a bare array

    def _first_broken_row(self, first_row: int, shape: Shape) -> int:
        start = first_row
        for index in reversed(range(first_row)):
            contents = self._lines[index].contents
            if mostly_numbers(contents) or (len(contents) == shape.width and NUMBER in contents):
                start = index
            elif not self._lines[index].is_blank:
                break
        return start

    def _lines_in_round(self, shape: Shape, header: Header | None, lines: Sequence[Seen]) -> int:
        """How many bare values usually stand between two dividing lines, if that is several."""
        groups = between_blanks(lines)
        if shape.width > 1 or len(self._settings.columns) == 1 or len(groups) < 2:
            return 0
        inner = groups[1:-1] or groups[:1]
        size, count = Counter(map(len, inner)).most_common(1)[0]
        is_regular = count >= 0.7 * len(inner) and max(len(groups[0]), len(groups[-1])) <= size
        is_named = header is not None and count_named(header.names, self._asked.names) > 0
        is_proven = len(inner) > 1 or any(group[0].follows_blank for group in groups[1:])
        return (
            size
            if is_regular and is_proven and 1 < size <= _MOST_LINES_IN_A_ROUND and not is_named
            else 0
        )

    def _channels(
        self,
        shape: Shape,
        header: Header | None,
        search: HeaderSearch,
        rows: list[Seen],
        lines_in_round: int,
    ) -> Channels:
        given = list(self._settings.columns)
        if lines_in_round:
            return Channels(
                given if len(given) == lines_in_round else [""] * lines_in_round, is_filtered=True
            )
        width = shape.width
        while width > shape.needed and shape.usual[width - 1] == EMPTY:
            width -= 1
        aliases: defaultdict[int, list[str]] = defaultdict(list)
        units: dict[int, str] = {}
        if given:
            names = given if shape.needed <= len(given) <= max(shape.width, shape.named) else []
        elif header and header.is_complete:
            names = list(header.names)
            for index in (header.index - 1, *header.below):
                others = search.names_on(self._lines[index].text) if index >= 0 else []
                if shape.needed <= len(others) <= max(
                    shape.width, len(names)
                ) and NUMBER not in search.contents_of(others[: shape.needed]):
                    for at, (name, other) in enumerate(zip(names, others, strict=False)):
                        aliases[at] += [
                            other,
                            f"{other} {name}" if index < header.index else f"{name} {other}",
                        ]
                        units |= {at: other} if index > header.index and at not in units else {}
        else:
            names = [] if header else _names_within(rows, shape)
        while len(names) > width and not names[-1]:
            names.pop()
        names += [""] * (width - len(names))
        first = rows[0].fields[: len(names)]
        units |= {at: each.unit for at, each in enumerate(first) if each.unit}
        words = {at for at, content in enumerate(shape.usual[: len(names)]) if content in TEXT}
        dates = self._date_column(
            Channels(names, aliases),
            [
                at
                for at in sorted(words)
                if at < len(first) and _DATE_OR_TIME.fullmatch(first[at].text)
            ],
            rows[0],
        )
        if dates is not None:
            units[dates] = unit_of_dates(first[dates].text)
        return Channels(names, aliases, units, frozenset(words - {dates}), dates, is_filtered=True)

    def _date_column(self, channels: Channels, candidates: list[int], row: Seen) -> int | None:
        """The one that --time names, else the first with a time of day."""
        named = channels.locate([] if self._asked.time is None else [self._asked.time])
        if named:
            return named[0] if named[0] in candidates else None
        return min(candidates, key=lambda at: ":" not in row.cells[at], default=None)

    def _explained(self, members: list[int]) -> float:
        """From 0 to 1: how much of the rows is numbers, counted in digits and in cells."""
        cells = digits = number_cells = number_digits = 0
        for index in members[:_ROWS_SCORED]:
            for each in self._lines[index].fields:
                count = sum(map(str.isdigit, each.text))
                is_number = each.content == NUMBER and not re.search(r"\d \d", each.text)
                cells, digits = cells + (each.content != EMPTY), digits + count
                number_cells, number_digits = (
                    number_cells + is_number,
                    number_digits + count * is_number,
                )
        return (1 + number_digits) / (1 + digits) * (1 + 3 * number_cells / cells) / 4


def _names_within(rows: Sequence[Seen], shape: Shape) -> list[str]:
    """In rows like `Temp 21.5 Hum 40`, the word that always stands before each number."""
    usual, names = shape.usual, [""] * shape.width
    for at in range(1, shape.width):
        if usual[at - 1 : at + 1] == (WORD, NUMBER):
            words = {row.cells[at - 1].strip(" :=") for row in rows if len(row.contents) > at}
            names[at] = words.pop() if len(words) == 1 else ""
    return names if shape.width > 1 and all(names[1::2]) and STAMP not in usual else []
