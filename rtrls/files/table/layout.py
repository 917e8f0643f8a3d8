"""Finding the table in a file's first lines.

Each delimiter proposes the commonest shapes of line that it finds. The proposal that has the
wanted columns wins, and then the one that explains the most digits as numbers.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rtrls.files.table.cells import (
    ANY_SEPARATOR,
    TEXT,
    Content,
    Dialect,
    content,
    is_blank,
    mostly_numbers,
)
from rtrls.files.table.header import (
    Header,
    count_named,
    find_header,
    has_names,
    is_position,
    split_names,
)
from rtrls.files.table.options import BLANKS, TableOptions
from rtrls.files.table.shape import Shape
from rtrls.files.table.text import BARE_STAMP, is_comment

_DELIMITERS = ("\t", ";", "|", ",", BLANKS, ", ", ANY_SEPARATOR)  # the first wins a tie
_SEP_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_MOST_SHAPES = 6
_MOST_RUNS = 40
_ROWS_SCORED = 30
_HEADER_BONUS = 1.3
_LAST_RESORT = 0.45  # splitting at every separator also explains decimal commas, wrongly
_MOST_STRAY_ROWS = 3


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    shape: Shape
    header: Header | None
    start: int  # the index of the first line after the preamble and the header
    rows: list[list[str]]  # the sound rows among the first lines
    row_indices: list[int]
    stray: list[int]  # the indices of the preamble's lines that hold only numbers
    has_wanted: bool
    score: float


def find_layout(lines: list[str], options: TableOptions, wanted: Sequence[str]) -> Layout | None:
    proposals = [
        layout
        for dialect in _dialects(lines, options)
        for layout in _Survey(lines, dialect, options, wanted).layouts()
    ]
    if not proposals:
        return None
    best = max(proposals, key=lambda layout: (layout.has_wanted, layout.score))
    earlier = [layout for layout in proposals if _leads_to(layout, best)]
    return min(earlier, key=lambda layout: (layout.start, -layout.score), default=best)


def _leads_to(first: Layout, later: Layout) -> bool:
    """Whether one table goes on as the other, below a header that gained or lost columns."""
    if not (first.header and later.header and first.header.complete and first.has_wanted):
        return False
    if first.dialect != later.dialect or not first.rows:
        return False
    shared = set(first.header.names) & set(later.header.names)
    return first.row_indices[0] < later.header.index and 2 * len(shared) > len(first.header.names)


def _dialects(lines: list[str], options: TableOptions) -> list[Dialect]:
    text = "\n".join(lines)
    declared = _SEP_LINE.fullmatch(lines[0]) if lines else None
    if options.delimiter or declared:
        delimiters = [options.delimiter or (declared[1] if declared else "")]
    else:
        delimiters = [each for each in _DELIMITERS if each in text or each == BLANKS]
        if "," in delimiters and (" " in text or "\t" in text or ";" in text):
            delimiters.append(ANY_SEPARATOR)
        if '"' in text and "," not in delimiters:
            delimiters.append(",")
        if options.decimal == ",":
            commas = (
                (ANY_SEPARATOR,) if re.search(r'"[-+]?[\d.]+,\d', text) else (ANY_SEPARATOR, ",")
            )
            delimiters = [each for each in delimiters if each not in commas]
    dialects = [Dialect(each) for each in delimiters]
    stamps = [stamp[0] for stamp in map(BARE_STAMP.match, lines) if stamp]
    if 2 * len(stamps) > len(lines):
        # A time that the delimiter itself sets apart is a column, and counts as one.
        dialects += [
            Dialect(each.delimiter, stamped=True)
            for each in dialects
            if not (each.splits_prose or stamps[-1].endswith(each.delimiter))
        ]
    return dialects


def _is_dashes(cells: list[str]) -> bool:
    """Above the first row, these say "no unit" rather than "no value"."""
    return not "".join(cells).strip("- ")


class _Survey:
    """The first lines as one dialect sees them."""

    def __init__(
        self, lines: list[str], dialect: Dialect, options: TableOptions, wanted: Sequence[str]
    ) -> None:
        self._lines = lines
        self._dialect = dialect
        self._options = options
        self._wanted = wanted
        self._cells = [[] if is_comment(line) else dialect.split(line) for line in lines]

    def layouts(self) -> Iterator[Layout]:
        alike: defaultdict[tuple[bool, ...], list[int]] = defaultdict(list)
        for index, cells in enumerate(self._cells):
            kinds = [content(cell) for cell in cells]
            if (Content.NUMBER in kinds and self._is_plausible(index, kinds)) or (
                len(kinds) > 1 and set(kinds) == {Content.MISSING}
            ):
                alike[tuple(kind in TEXT for kind in kinds)].append(index)
        proposed = set()
        for members in sorted(alike.values(), key=len, reverse=True)[:_MOST_SHAPES]:
            layout = self._layout(members)
            # Of two views of one table, that of its commonest rows stands.
            if layout and (place := (layout.start, layout.shape.width)) not in proposed:
                proposed.add(place)
                yield layout

    def _is_plausible(self, index: int, kinds: list[Content]) -> bool:
        if self._dialect.delimiter == ANY_SEPARATOR:
            return not any(kind in TEXT for kind in kinds)
        if self._dialect.splits_prose and len(kinds) == 1 and self._options.decimal is None:
            line = self._lines[index]  # a lone 1,5 is two cells unless the user says otherwise
            return "," not in line or '"' in line
        return True

    def _layout(self, members: list[int]) -> Layout | None:
        shape = self._shape(members)
        runs = self._runs(shape, set(members))
        if not runs:
            return None
        named = [column for column in self._wanted if not is_position(column, shape.width)]
        chosen, header = self._choose_run(runs, shape, [] if self._options.columns else named)
        rows = [index for run in runs[chosen:] for index in run]
        if header is None and self._first_row_is_header(rows, shape, named):
            index = rows.pop(0)
            header = Header(
                index, tuple(split_names(self._lines[index], self._dialect, shape)), True
            )
        if header is None:
            start = self._first_broken_row(rows[0], shape)
        else:
            start = max((header.index, *header.units)) + 1
            shape = replace(shape, named=len(header.names))
        names = self._options.columns or (header.names if header else ())
        fits = shape.needed <= len(names) and (len(names) <= shape.width or all(names))
        return Layout(
            self._dialect,
            shape,
            header,
            start,
            rows=[self._cells[index] for index in rows],
            row_indices=rows,
            stray=self._numeric_lines(header.index if header else start),
            has_wanted=has_names(names, self._wanted),
            score=len(members) * self._explained(members) * self._weight(fits),
        )

    def _weight(self, header_fits: bool) -> float:
        loose = self._dialect.delimiter == ANY_SEPARATOR
        return (_HEADER_BONUS if header_fits else 1) * (_LAST_RESORT if loose else 1)

    def _shape(self, members: list[int]) -> Shape:
        shape = Shape.of([self._cells[index] for index in members])
        among = self._cells[members[0] : members[-1]]
        words = {
            cells[0]
            for cells in among
            if len(cells) == shape.width
            and shape.is_captioned(cells[0])
            and mostly_numbers(cells[1:])
        }
        if len(words) > max(_MOST_STRAY_ROWS, len(among) // 20):  # identifiers, such as 12 and 7b
            return replace(shape, kinds=(Content.WORD, *shape.kinds[1:]))
        return shape

    def _runs(self, shape: Shape, members: set[int]) -> list[list[int]]:
        """The stretches of rows that no text interrupts."""
        runs: list[list[int]] = [[]]
        for index, cells in enumerate(self._cells):
            if is_blank(cells):
                continue
            if shape.is_sample(cells) and (runs[0] or not _is_dashes(cells)):
                runs[-1].append(index)
            elif runs[-1]:
                runs.append([])
        return [run for run in runs if not members.isdisjoint(run)]

    def _choose_run(
        self, runs: list[list[int]], shape: Shape, named: Sequence[str]
    ) -> tuple[int, Header | None]:
        """Where the table begins: at the wanted names, else at the first header, else at once."""
        if self._options.header is False:
            return 0, None
        found: list[tuple[int, Header]] = []
        floor = rows_above = 0
        for at, run in enumerate(runs[:_MOST_RUNS]):
            header = find_header(self._lines, floor, run[0], self._dialect, shape, named)
            if header and named and count_named(header.names, named) == len(named):
                return at, header
            # A board's last words before it restarts, or a number in a banner, are no table.
            after_strays = rows_above <= _MOST_STRAY_ROWS < len(run) and self._is_sure(header)
            if header and (at == 0 or after_strays):
                found.append((at, header))
            floor, rows_above = run[-1] + 1, rows_above + len(run)
        return found[0] if found else (0, None)

    def _is_sure(self, header: Header | None) -> bool:
        return bool(
            header
            and header.complete
            and len(header.names) > 1
            and not self._dialect.splits_prose
            and not is_comment(self._lines[header.index])
            and all(content(name) is Content.WORD for name in header.names if name)
        )

    def _first_row_is_header(self, rows: list[int], shape: Shape, named: Sequence[str]) -> bool:
        if self._options.header is not None:
            return self._options.header
        first = self._cells[rows[0]]
        numbers = [cell.strip() for cell in first if content(cell) is Content.NUMBER]
        if not has_names((), named) and has_names(numbers, named):
            return not self._options.columns  # names such as 5V or 400.5, which were asked for
        numbered = [str(number) for number in range(len(first) - 1)]
        is_index = len(first) > 2 and [cell.strip() for cell in first] == ["", *numbered]
        return is_index and shape.kinds[0] is not Content.EMPTY  # as pandas writes a bare array

    def _first_broken_row(self, first_row: int, shape: Shape) -> int:
        start = first_row
        for index in reversed(range(first_row)):
            cells = self._cells[index]
            if mostly_numbers(cells) or (
                len(cells) == shape.width and Content.NUMBER in map(content, cells)
            ):
                start = index
            elif not is_blank(cells):
                break
        return start

    def _numeric_lines(self, stop: int) -> list[int]:
        kinds = ({content(cell) for cell in cells} for cells in self._cells[:stop])
        return [
            index
            for index, found in enumerate(kinds)
            if Content.NUMBER in found and Content.WORD not in found
        ]

    def _explained(self, members: list[int]) -> float:
        """From 0 to 1: how much of the rows is numbers, counted in digits and in cells."""
        counts: Counter[str] = Counter()
        for index in members[:_ROWS_SCORED]:
            for cell in filter(str.strip, self._cells[index]):
                digits = sum(map(str.isdigit, cell))
                counts.update(cells=1, digits=digits)
                if content(cell) is Content.NUMBER and not re.search(r"\d \d", cell):
                    counts.update(number_cells=1, number_digits=digits)
        digit_share = (1 + counts["number_digits"]) / (1 + counts["digits"])
        return digit_share * (1 + 3 * counts["number_cells"] / counts["cells"]) / 4
