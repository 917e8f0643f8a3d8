"""The first lines of a source, as the compiled scanner sees them under each dialect."""

import functools
import itertools
from typing import NamedTuple

from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.wire.base import Feeder
from rtrls.wire.inbox import NEED_MORE, Inbox
from rtrls.wire.messages import as_name, as_text, quoted
from rtrls.wire.text import line as field
from rtrls.wire.text.columns import SOUND
from rtrls.wire.text.line import Capacity, Line
from rtrls.wire.text.reader import LINE, restart_reader
from rtrls.wire.text.rows import Rows, new_rows, shape_fault
from rtrls.wire.text.scanner import Scanner, new_scanner, scan, use_dialect
from rtrls.wire.text.shape import Shape, set_shape
from rtrls.wire.text.syntax import Dialect

_FITS, _MISFITS = 1, 2
_ONE_CELL = Dialect("\x1f")
_LONGEST_CELL_CHARS = 400


class Field(NamedTuple):
    content: int
    text: str  # with its unit
    value: float
    forms: int
    unit: str
    unit_key: int
    label: str  # "" if it is bare
    raw_label: bytes
    label_key: int
    start: int
    unit_start: int

    @property
    def is_number(self) -> bool:
        return self.content in (field.NUMBER, field.MISSING)


class Seen:
    """A line. One that can be no sample, such as a comment, has no fields."""

    def __init__(self, line: Line, offset: int, end_offset: int, *, is_whole: bool) -> None:
        self.offset, self.end_offset = offset, end_offset  # among the bytes surveyed
        self.number, self.follows_blank = line.number, line.follows_blank
        self.is_too_long = not is_whole
        self.is_comment, self.is_fragment = line.is_comment, line.is_fragment
        is_readable = is_whole and line.is_printable
        count = line.count if is_readable and not (self.is_comment or self.is_fragment) else 0
        self.is_too_wide = count == len(line.values)
        self._table = line.fields[: count * (not self.is_too_wide)].copy()
        self._values = line.values[: len(self._table)].copy()
        self.contents: tuple[int, ...] = tuple(self._table[:, field.CONTENT].tolist())
        self.is_filtered = line.is_filtered and field.NUMBER in self.contents
        if self.is_filtered:
            self.contents, self._table = (), self._table[:0]
        self.length, self.start = line.length * is_readable, line.start
        labels_end = self._table[-1, field.LABEL_END] if len(self._table) else 0
        self._bytes = line.text[: max(self.length, labels_end)].tobytes()
        self.text = self._bytes[self.start : line.end] if is_readable else b""
        self.prefix = self._bytes[line.prefix_start : self.start]
        self.has_stamp = bool(self._bytes[: line.prefix_start].strip(b"\0 \t\xef\xbb\xbf"))
        self.had_colours, self.is_marked = line.had_colours, line.is_marked
        self.has_caption, self.heading_key = line.has_caption, line.heading_key
        self._heading = slice(line.heading_start, line.heading_end)

    @property
    def whole(self) -> bytes:
        """Before trimming."""
        return self._bytes[: self.length]

    @property
    def heading(self) -> str:
        return as_name(self._bytes[self._heading])

    @property
    def is_blank(self) -> bool:
        is_readable = not (
            self.is_too_long or self.is_too_wide or self.is_comment or self.is_fragment
        )
        return (
            is_readable
            and not any(self.contents)
            and (self.is_filtered or not self.text.strip(b',;|\t "'))
        )

    @functools.cached_property
    def fields(self) -> list[Field]:
        text = self._bytes
        return [
            Field(
                content,
                as_text(text[start:end]),
                value,
                forms,
                as_text(text[unit_start:end]),
                unit_key,
                as_name(text[label_start:label_end]),
                text[label_start:label_end],
                label_key,
                start,
                unit_start,
            )
            for (
                content,
                forms,
                start,
                end,
                unit_start,
                unit_key,
                label_start,
                label_end,
                label_key,
            ), value in zip(self._table.tolist(), self._values.tolist(), strict=False)
        ]

    @property
    def cells(self) -> list[str]:
        return [each.text for each in self.fields]

    def quoted(self) -> str:
        return quoted(self.whole)


class _Probe(State):
    scanner: Link[Scanner]
    rows: Rows


@kernel
def _probe(probe: _Probe, inbox: Inbox) -> int:
    scanner = probe.scanner
    outcome = scanner.scan(scanner, inbox)
    if outcome == NEED_MORE:
        return NEED_MORE
    is_row = (
        outcome == LINE
        and scanner.line.count > 0
        and shape_fault(probe.rows, scanner.line) == SOUND
    )
    return _FITS if is_row else _MISFITS


class Survey:
    def __init__(self, capacity: Capacity, conditions: int) -> None:
        self._scanner = new_scanner(capacity, conditions)
        self._probe = _Probe(scanner=self._scanner, rows=new_rows(capacity.fields))
        self._scanning, self._probing = Feeder(scan, self._scanner), Feeder(_probe, self._probe)
        self._dialect: Dialect | None = None
        self._lines: dict[Dialect, tuple[list[Seen], tuple[int, int]]] = {}
        self.content_of = functools.lru_cache(2**14)(self._content_of)
        self.received, self.is_whole, self.first_number, self.most_lines = b"", True, 1, 0

    def look_at(
        self, received: bytes, *, is_whole: bool, most_lines: int, first_number: int = 1
    ) -> None:
        """`is_whole` says that the bytes begin with a line."""
        if not received.startswith(self.received) or is_whole != self.is_whole:
            self._lines.clear()
        self.received, self.is_whole = received, is_whole
        self.most_lines, self.first_number = most_lines, first_number

    def lines(self, dialect: Dialect) -> list[Seen]:
        known, extent = self._lines.get(dialect, ([], (0, 0)))
        if extent != (len(self.received), self.most_lines) and len(known) < self.most_lines:
            known = known + self._scan(self.received, dialect, len(known), self.most_lines)
            self._lines[dialect] = known, (len(self.received), self.most_lines)
        return known[: self.most_lines]

    def lines_of(self, text: bytes, dialect: Dialect, most: int = 1000) -> list[Seen]:
        """Of other bytes, which begin with a line."""
        return self._scan(text + b"\n", dialect, 0, most, is_other=True)

    def split(self, text: str, dialect: Dialect) -> list[str]:
        """The cells of some text that has been trimmed already."""
        plain = Dialect(dialect.delimiter, joins_signs=dialect.joins_signs)
        lines = self.lines_of(
            b'"#"' + text[1:].encode() if text[:2] in ("#,", "#;") else text.encode(), plain, 1
        )
        return [cell.replace('""', '"') for line in lines for cell in line.cells]

    def fitting(self, dialect: Dialect, shape: Shape) -> list[bool]:
        """For each of `lines`, whether the decoder would take it to line up with the shape."""
        self._start(dialect)
        set_shape(self._probe.rows, shape, dialect)
        events = self._probing.events(self.received)
        return [event == _FITS for event in itertools.islice(events, self.most_lines)]

    def _content_of(self, text: str) -> int:
        if len(text) > _LONGEST_CELL_CHARS:
            return field.WORD
        lines = self.lines_of(text.encode(), _ONE_CELL, 1)
        return (
            lines[0].contents[0] if lines and lines[0].contents else field.WORD * bool(text.strip())
        )

    def _start(self, dialect: Dialect, *, is_other: bool = False) -> None:
        if dialect != self._dialect:
            use_dialect(self._scanner, dialect)
            self._dialect = dialect
        self._scanner.line.is_filtered = bool(dialect.conditions)
        restart_reader(self._scanner.reader, is_other or self.is_whole, self.first_number)

    def _scan(
        self, text: bytes, dialect: Dialect, first: int, stop: int, *, is_other: bool = False
    ) -> list[Seen]:
        self._start(dialect, is_other=is_other)
        found, offset, line = [], 0, self._scanner.line
        for index, event in enumerate(itertools.islice(self._scanning.events(text), stop)):
            end_offset = self._scanning.position
            if index >= first:
                found.append(Seen(line, offset, end_offset, is_whole=event == LINE))
            offset = end_offset
        return found
