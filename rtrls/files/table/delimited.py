"""A delimited table as found: its names, and what the user should know of them."""

import re
from collections import Counter
from collections.abc import Sequence

from rtrls.errors import InputError
from rtrls.files.table.cells import Content, is_blank
from rtrls.files.table.header import count_named, is_position
from rtrls.files.table.layout import Layout
from rtrls.files.table.ledger import Ledger
from rtrls.files.table.numbers import ColumnFormat, evident_marks
from rtrls.files.table.options import MARK_NAMES, TableOptions
from rtrls.files.table.rows import DelimitedRows
from rtrls.wire.channels import column_label

_CELLS_FOR_THE_MARK = 20_000


class DelimitedFormat:
    def __init__(
        self,
        layout: Layout,
        head: list[str],
        options: TableOptions,
        wanted: Sequence[str],
        ledger: Ledger,
    ) -> None:
        self._layout = layout
        self._head = head
        self._options = options
        self._ledger = ledger
        self._formats: list[ColumnFormat] = []
        self._evident = self._evident_marks()
        self.start = layout.start
        self.preamble = head[: layout.header.index if layout.header else layout.start]
        self.names = self._find_names(wanted)
        self._note_doubts()

    def rows(self, columns: Sequence[int]) -> DelimitedRows:
        delimiter = self._layout.dialect.delimiter
        for at in columns:
            label = column_label(self.names, at)
            form = ColumnFormat(label, self._options.decimal, self._evident, delimiter)
            form.learn(self._column(at))
            self._formats.append(form)
        return DelimitedRows(self._layout, self._head, columns, self._formats, self._ledger)

    def describe(self) -> list[str]:
        header, dialect = self._layout.header, self._layout.dialect
        marks = {form.mark for form in self._formats if form.mark}
        marks = marks or set(self._options.decimal or self._evident or ".")
        parts = ["terminal timestamps"] if dialect.stamped else []
        parts += [str(dialect), "decimal " + " and ".join(MARK_NAMES[m] for m in sorted(marks))]
        if header is None:
            return [*parts, f"no header, data from line {self._line(self.start)}"]
        units = [f"units on line {self._line(index)}" for index in header.units[:1]]
        return [*parts, f"header on line {self._line(header.index)}", *units]

    def _line(self, index: int) -> int:
        return self._options.skip_rows + 1 + index

    def _column(self, at: int) -> list[str]:
        return [row[at] for row in self._layout.rows if at < len(row)]

    def _evident_marks(self) -> str:
        shape = self._layout.shape
        rows = _CELLS_FOR_THE_MARK // shape.width + 1
        marks: Counter[str] = Counter()
        for at, kind in enumerate(shape.kinds):
            if kind in (Content.NUMBER, Content.MISSING):
                marks += evident_marks(self._column(at)[:rows])
        return "".join(marks)

    def _find_names(self, wanted: Sequence[str]) -> list[str]:
        shape, header = self._layout.shape, self._layout.header
        width = shape.width
        while width > shape.needed and shape.kinds[width - 1] is Content.EMPTY:
            width -= 1
        if given := self._options.columns:
            if not shape.needed <= len(given) <= max(shape.width, shape.named):
                raise InputError(
                    f"--columns has {len(given)} names, but the rows have {width} columns; "
                    "give one name for each, in order."
                )
            names = [name.strip() for name in given]
        elif header and header.complete:
            names = list(header.names)
        else:
            names = [] if header else self._names_within_rows()
            by_name = [each for each in wanted if not is_position(each, width)]
            if not any(names):
                self._check_unnamed(by_name, width)
        while len(names) > width and not names[-1]:
            names.pop()
        return names + [""] * (width - len(names))

    def _names_within_rows(self) -> list[str]:
        """In rows like "Temp 21.5 Hum 40", the word that always stands before each number."""
        kinds = self._layout.shape.kinds
        names = [""] * len(kinds)
        for at in range(1, len(kinds)):
            words = {cell.strip(" :=") for cell in self._column(at - 1)}
            if kinds[at - 1 : at + 1] == (Content.WORD, Content.NUMBER) and len(words) == 1:
                names[at] = words.pop()
        return names if all(names[at] for at in range(1, len(kinds), 2)) else []

    def _check_unnamed(self, by_name: list[str], width: int) -> None:
        header = self._layout.header
        remedy = f"name all {width} with --columns, or ask by position (1 to {width})"
        if self._may_have_decimal_commas():
            remedy += ", or give --decimal comma if the commas are decimal marks"
        if header and (len(header.names) > 1 or count_named(header.names, by_name)):
            cause = (
                f"The header on line {self._line(header.index)} ({', '.join(header.names)}) has "
                f"{len(header.names)} name{'s' * (len(header.names) > 1)} for {width} columns, "
                "so which column has which name is ambiguous"
            )
            if by_name:
                raise InputError(f"{cause}; {remedy}.")
            self._ledger.notes.append(f"{cause}; the names were not used.")
        elif names := [each for each in by_name if not each.strip().isdecimal()]:
            raise InputError(f"No header was found, so there is no column {names[0]!r}; {remedy}.")

    def _may_have_decimal_commas(self) -> bool:
        """Whether the cells pair up as the halves of numbers, as in 1,05,-2,50."""
        rows = self._layout.rows
        return self._layout.dialect.delimiter == "," and all(
            re.fullmatch(r"(-?\d+,\d+,)+", ",".join(row) + ",") for row in rows
        )

    def _note_doubts(self) -> None:
        layout, notes = self._layout, self._ledger.notes
        header = layout.header
        for index in layout.stray:
            self._ledger.remark(
                self._line(index), self._head[index], "Skipped <lines> of numbers above the table"
            )
        if header and not self._options.columns:
            spare = header.names[layout.shape.width :]
            if not is_blank(list(spare)):
                notes.append(
                    f"The header has more names than the rows have columns, so "
                    f"{', '.join(map(repr, spare))} was taken to be empty; "
                    "if another column is missing instead, give --columns."
                )
        if (header and header.complete) or not layout.rows or self._options.delimiter:
            return
        if self._may_have_decimal_commas() and any(
            re.fullmatch(r"0\d+", cell) for row in layout.rows for cell in row[1::2]
        ):
            notes.append("Commas were taken to separate columns; if not, give --decimal comma.")
        if self._options.header is None and self._first_row_numbers_the_columns():
            notes.append(
                f"Line {self._line(self.start)} was taken as a sample; "
                "if it numbers the columns, give --header."
            )

    def _first_row_numbers_the_columns(self) -> bool:
        first, *others = ([cell.strip() for cell in row] for row in self._layout.rows[:10])
        counting = [[str(start + at) for at in range(len(first))] for start in (0, 1)]
        whole = any(all(cell.lstrip("-").isdecimal() for cell in row) for row in others)
        return len(first) > 1 and first in counting and bool(others) and not whole
