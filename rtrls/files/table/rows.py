"""Reading the rows of a delimited table: whole batches where they are clean, else line by line."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtrls.files.table.cells import TEXT, Content, content, is_blank, mostly_numbers
from rtrls.files.table.ending import ROWS_COMPARED, keeps_last_line
from rtrls.files.table.header import is_unit_row, split_names
from rtrls.files.table.layout import Layout
from rtrls.files.table.ledger import Ledger
from rtrls.files.table.numbers import ColumnFormat, JunkCell
from rtrls.files.table.options import BLANKS
from rtrls.files.table.shape import Shape
from rtrls.files.table.text import Block

_BATCH_LINES = 200
_RULE = re.compile(r"[-=_+|: \t]*(---|===|___)[-=_+|: \t]*")
_WORD_FIRST = re.compile(r"\n[^\S\n]*[^\d\s+.-]")
_LETTERS = re.compile(r"[^\W\d]{2}")
_COMMENT_FIRST = re.compile(r"\n\s*(#|//)")
_OTHER_TABLE = "Skipped <lines> of a table with other columns"


class DelimitedRows:
    def __init__(
        self,
        layout: Layout,
        head: list[str],
        columns: Sequence[int],
        formats: Sequence[ColumnFormat],
        ledger: Ledger,
    ) -> None:
        self._dialect = layout.dialect
        self._shape = self._first_shape = layout.shape
        self._columns = self._first_columns = list(columns)
        self._formats = formats
        self._ledger = ledger
        header = layout.header
        self._names = [name.casefold() for name in header.names] if header else []
        self._named = bool(header and header.complete)
        self._header_line = head[header.index] if header else None
        self._unit_lines = {head[index] for index in header.units} if header else set()
        self._recent: deque[str] = deque(maxlen=ROWS_COMPARED)
        self._after_row = True  # the line before was a sample
        self._after_blank = False  # a blank line has come since the last sample
        self._in_other_table = False
        self._possible_header: tuple[int, str, int] | None = None  # line number, text, width

    def read(self, block: Block) -> None:
        for start in range(0, len(block.lines), _BATCH_LINES):
            lines = block.lines[start : start + _BATCH_LINES]
            if block.unterminated or not self._read_batch(lines):
                rows = [self._dialect.split(line) for line in lines]
                self._learn(rows)
                for at, line in enumerate(lines):
                    number = block.first_line + start + at
                    self._read_line(number, line, rows[at], block.unterminated)

    def finish(self) -> None:
        has_first_column = self._shape.kinds[0] in (Content.NUMBER, *TEXT)
        firsts = [self._dialect.split(line)[0].strip() for line in self._recent]
        if has_first_column and len(firsts) > 1 and all(firsts[:-1]) and not firsts[-1]:
            self._ledger.notes.append(
                "The last row has an empty first cell and was kept; "
                "if it holds totals, leave it out with --last-line."
            )
        self._ledger.notes += dict.fromkeys(form.doubt for form in self._formats if form.doubt)

    def _read_batch(self, lines: list[str]) -> bool:
        """Take a batch at once, if `_read_line` would find a plain sample in every line."""
        if self._in_other_table or not self._after_row or self._header_line in lines:
            return False
        text = "\n".join(lines)
        try:
            if mark := self._numpy_mark(text):
                values = self._all_numbers(
                    text.replace(",", ".").split("\n") if mark == "," else lines
                )
            else:
                values = self._wanted_cells(lines, text)
        except ValueError:
            return False
        self._ledger.sample_array(values)
        self._recent.extend(lines)
        return True

    def _numpy_mark(self, text: str) -> str | None:
        """The decimal mark with which NumPy's faster reader suits this text, if there is one."""
        delimiter = self._dialect.delimiter
        if self._dialect.stamped or len(delimiter) > 1 or not self._shape.is_all_numbers:
            return None
        if not text.strip() or '"' in text or (delimiter * 2 in text and delimiter != BLANKS):
            return None
        mark = "," if "," in text and delimiter != "," else "."
        if mark == "," and "." in text:
            return None
        is_used = mark in text
        suits = all(form.is_bare and (form.takes(mark) or not is_used) for form in self._formats)
        return mark if suits and max(self._columns, default=0) < self._shape.width else None

    def _all_numbers(self, lines: list[str]) -> NDArray[np.float64]:
        delimiter = None if self._dialect.splits_prose else self._dialect.delimiter
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape != (len(lines), self._shape.width):
            raise ValueError
        return values[:, self._columns]

    def _wanted_cells(self, lines: list[str], text: str) -> NDArray[np.float64]:
        rows = self._dialect.split_all(lines, text)
        if set(map(len, rows)) != {self._shape.width}:
            raise ValueError
        cells = list(zip(*rows, strict=True))
        if self._has_odd_rows("\n" + text, rows, cells[0]):
            raise ValueError
        values = np.full((len(rows), len(self._columns)), np.nan)
        for place, (at, form) in enumerate(zip(self._columns, self._formats, strict=True)):
            if at < len(cells) and any(cells[at]):
                values[:, place] = form.read_plain(cells[at])
        return values

    def _has_odd_rows(self, text: str, rows: list[list[str]], firsts: Sequence[str]) -> bool:
        if "" in firsts and any(map(is_blank, rows)):
            return True
        if self._dialect.splits_prose and _LETTERS.search(text) and any(map(self._is_prose, rows)):
            return True
        if not _WORD_FIRST.search("\n" + "\n".join(firsts)):
            return False
        return bool(_COMMENT_FIRST.search(text)) or any(map(self._shape.is_captioned, set(firsts)))

    def _learn(self, rows: list[list[str]]) -> None:
        """Let a column that has shown no decimal mark yet see a batch before it reads a cell."""
        for at, form in zip(self._columns, self._formats, strict=True):
            if form.mark is None and not self._in_other_table:
                cells = [row[at] for row in rows if len(row) == self._shape.width > at]
                form.learn([cell for cell in cells if "." in cell or "," in cell])

    def _read_line(self, number: int, line: str, cells: list[str], unterminated: bool) -> None:
        if is_blank(cells):
            self._after_blank, self._after_row = True, False
        elif line == self._header_line:
            self._restart(number, line, self._first_shape, self._first_columns)
        elif not self._ledger.sets_aside(number, line):
            if self._is_data(line, cells):
                self._read_data(number, line, cells, unterminated)
            else:
                self._after_row = False
                self._read_text(number, line, cells)

    def _is_data(self, line: str, cells: list[str]) -> bool:
        if self._dialect.splits_prose and _LETTERS.search(line) and self._is_prose(cells):
            return False
        first = content(cells[0])
        if first is Content.NUMBER and len(cells) == self._shape.width:
            return True
        if self._shape.is_captioned(cells[0]):
            # Line noise before a row's first number leaves it a broken row, not a message.
            return cells[0].strip()[-1].isdigit() and mostly_numbers(cells)
        if first is Content.WORD and self._shape.kinds[0] not in TEXT and not self._after_row:
            return False  # a block of settings, in which only the first column tells
        if first in (Content.NUMBER, Content.STAMP) and not re.search(r"[^\W\d]{3}", line):
            return True
        return mostly_numbers(cells) or self._shape.is_sample(cells) or self._has_values(cells)

    def _is_prose(self, cells: list[str]) -> bool:
        """Whether a line is like "3 sensors found", which has a number and may have the width."""
        columns = zip(self._shape.kinds, cells, strict=False)
        numeric = [cell for kind, cell in columns if kind is Content.NUMBER]
        words = sum(content(cell) is Content.WORD and cell[:2].isalpha() for cell in numeric)
        return 2 * words >= max(len(numeric), 1)

    def _has_values(self, cells: list[str]) -> bool:
        return len(cells) == self._shape.width and any(
            content(cells[at]) in (Content.NUMBER, Content.MISSING)
            for at in self._columns
            if at < len(cells)
        )

    def _read_data(self, number: int, line: str, cells: list[str], unterminated: bool) -> None:
        self._settle_possible_header(len(cells))
        self._after_blank, self._after_row = False, True
        if self._in_other_table:
            self._ledger.gap(number, line, _OTHER_TABLE)
        elif not self._shape.fits(cells):
            self._wrong_width(number, line, cells, unterminated)
        elif self._shape.is_captioned(cells[0]):
            self._ledger.broken(number, line, "text in place of the first column")
        elif not unterminated or self._is_whole(number, line, cells):
            try:
                values = [
                    form.read(cells[at] if at < len(cells) else "", number)
                    for at, form in zip(self._columns, self._formats, strict=True)
                ]
            except JunkCell as junk:
                self._ledger.broken(number, line, str(junk))
            else:
                self._ledger.sample(values)
                self._recent.append(line)

    def _wrong_width(self, number: int, line: str, cells: list[str], unterminated: bool) -> None:
        short = len(cells) < self._shape.width
        reason = "too few fields" if short else "too many fields"
        if short and unterminated:
            reason += " and no line ending"
        elif short and self._named and not (self._ledger.samples or self._ledger.malformed):
            reason += (
                " right below the header; if its missing field begins the next line, every name "
                "is over the wrong column, and --columns puts them right"
            )
        self._ledger.broken(number, line, reason)

    def _is_whole(self, number: int, line: str, cells: list[str]) -> bool:
        last = len(cells) - 1
        if last not in self._columns:
            return True
        earlier = [row[last] for row in map(self._dialect.split, self._recent) if last < len(row)]
        return keeps_last_line(self._ledger, number, line, cells[last], earlier)

    def _read_text(self, number: int, line: str, cells: list[str]) -> None:
        if line in self._unit_lines or (not self._ledger.samples and _RULE.fullmatch(line)):
            return
        names = [name.casefold() for name in split_names(line, self._dialect, self._first_shape)]
        wordy = sum(map(bool, names)) > 1 and not mostly_numbers(names)
        if names == self._names:
            self._restart(number, line, self._first_shape, self._first_columns)
        elif wordy and self._resembles_header(names):
            self._follow(number, line, names)
        elif len(cells) == self._shape.width and mostly_numbers(cells[1:]):
            self._ledger.messages += 1
            self._ledger.gap(number, line, "Skipped <lines> led by a word, as a summary is")
        else:
            self._ledger.message(number, line)
            may_be_names = wordy and (self._after_blank or not is_unit_row(cells))
            if may_be_names and not self._ledger.ignore_messages:
                self._possible_header = number, line, len(cells)

    def _resembles_header(self, names: list[str]) -> bool:
        shared = set(filter(None, names)) & set(self._names)
        enough = max(len(names), len(self._names)) / 2 if self._dialect.splits_prose else 0
        has_values = any(content(name) is Content.NUMBER for name in set(names) - shared)
        return self._named and len(shared) > enough and not has_values

    def _follow(self, number: int, line: str, names: list[str]) -> None:
        """Go on below a header that has changed, if it still has each wanted column once."""
        first = self._first_shape
        wanted = [self._names[at] if at < len(self._names) else "" for at in self._first_columns]
        if not all(name and names.count(name) == 1 for name in wanted):
            self._in_other_table = True
            self._ledger.gap(number, line, _OTHER_TABLE)
            return
        known = dict(zip(self._names, first.kinds, strict=False))
        kinds = [known.get(name, Content.MISSING) for name in names]
        kinds += first.kinds[len(self._names) :]
        shape = replace(first, kinds=tuple(kinds), named=len(names))
        self._restart(number, line, shape, [names.index(name) for name in wanted])

    def _restart(self, number: int, line: str, shape: Shape, columns: list[int]) -> None:
        self._shape, self._columns = shape, columns
        self._in_other_table = self._after_blank = False
        self._after_row, self._possible_header = True, None
        self._ledger.gap(number, line, "Began the lags anew at <lines> repeating the header")

    def _settle_possible_header(self, row_width: int) -> None:
        """A line of words as wide as the row below it may begin another table."""
        if self._possible_header is None:
            return
        number, line, width = self._possible_header
        self._possible_header = None
        if width != row_width or not self._ledger.samples or self._in_other_table:
            return
        if self._after_blank and self._named and not self._dialect.splits_prose:
            self._in_other_table = True
            self._ledger.notes.append(
                f"Line {number} was taken to begin another table; "
                "if it is a message, give --ignore-messages."
            )
        elif width == self._shape.width:
            self._ledger.remark(
                number,
                line,
                "Read on below <lines> that may head another table; if so, end with --last-line",
            )
