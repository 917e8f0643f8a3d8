"""Bytes to split lines: the part of decoding that needs only a dialect, and no layout."""

from collections.abc import Callable
from typing import Any

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.wire.alphabet import IN_WORD, SPACE
from rtrls.wire.inbox import Inbox
from rtrls.wire.text import line as field
from rtrls.wire.text.cells import split_cells
from rtrls.wire.text.json_keys import Path, json_start, new_path, split_json
from rtrls.wire.text.labels import split_labels
from rtrls.wire.text.line import Capacity, Line, new_line, skip_back
from rtrls.wire.text.numerals import read_cell
from rtrls.wire.text.reader import LINE, Reader, take_line
from rtrls.wire.text.syntax import (
    LABEL,
    POSITION,
    TEXT,
    VALUE,
    Dialect,
    Syntax,
    new_syntax,
    set_dialect,
)
from rtrls.wire.text.trimming import trim
from rtrls.wire.text.words import NO_KEY, key_of

_DOLLAR = ord("$")


class Scanner(State):
    scan: Callable[[Any, Inbox], int]  # LINE, TOO_LONG or NEED_MORE
    split: Callable[[Any], None]
    reader: Reader
    syntax: Syntax
    path: Path
    line: Line


def new_scanner(capacity: Capacity, conditions: int = 0) -> Scanner:
    scanner = Scanner(
        scan=scan,
        reader=Reader(most_bytes=capacity.line_bytes),
        syntax=new_syntax(conditions),
        path=new_path(),
        line=new_line(capacity),
    )
    scanner.line.read_cell = read_cell
    return scanner


def use_dialect(scanner: Scanner, dialect: Dialect) -> None:
    set_dialect(scanner.syntax, dialect)
    scanner.split = split_labelled if dialect.has_labels else split_row
    scanner.line.is_filtered = bool(dialect.conditions)


@kernel
def split_row(scanner: Scanner) -> None:
    line = scanner.line
    split_cells(line, scanner.syntax)
    # A spreadsheet's error in the first cell, such as #N/A, starts no comment.
    line.is_comment &= line.count == 0 or line.fields[0, field.CONTENT] != field.MISSING


@kernel
def split_labelled(scanner: Scanner) -> None:
    line, json_at = scanner.line, json_start(scanner.line)
    if json_at >= 0:
        line.is_marked = False
        split_json(line, scanner.path, json_at, scanner.syntax.splits_records)
    else:
        split_labels(line, scanner.syntax)
    start = end = 0
    line.has_caption = False
    for index in range(line.count):
        row = line.fields[index]
        if row[field.LABEL_KEY] != NO_KEY:
            start, end = row[field.LABEL_START], row[field.LABEL_END]
            line.has_caption = row[field.CONTENT] == field.EMPTY
            words_end = skip_back(
                line.text, start, skip_back(line.text, start, end, IN_WORD), SPACE
            )
            end = end if line.has_caption | (words_end == start) else words_end
            break
        if (index == 0) & (row[field.CONTENT] == field.WORD):
            start, end, line.has_caption = row[field.START], row[field.END], True
            break
    line.heading_start, line.heading_end, line.heading_key = (
        start,
        end,
        key_of(line.text, start, end),
    )


@kernel
def _apply_conditions(line: Line, syntax: Syntax) -> None:
    """A labelled line without the field goes with the line before it, as the rest of its round."""
    conditions, is_met, is_judged, is_filtered = syntax.conditions, False, False, False
    for at in range(syntax.condition_count):
        position, label_key = int(conditions[at, POSITION]), conditions[at, LABEL]
        index = position - 1 if position else 0
        while (
            position == 0
            and index < line.count
            and line.fields[index, field.LABEL_KEY] != label_key
        ):
            index += 1
        if index < line.count:
            start, end = line.fields[index, field.START], line.fields[index, field.END]
            is_met |= (
                key_of(line.text, start + (line.text[start] == _DOLLAR), end)
                == conditions[at, TEXT]
            )
            is_met |= line.values[index] == conditions[at, VALUE]
            is_met |= (
                (position == 1) & syntax.has_labels & (line.heading_key == conditions[at, TEXT])
            )
        is_last = at + 1 == syntax.condition_count
        if is_last or (conditions[at + 1, POSITION] != position) | (
            conditions[at + 1, LABEL] != label_key
        ):
            has_field = (index < line.count) | (position > 0)
            is_judged, is_filtered = is_judged | has_field, is_filtered | (has_field & (not is_met))
            is_met = False
    line.is_filtered = is_filtered if is_judged else line.is_filtered


@kernel
def scan(scanner: Scanner, inbox: Inbox) -> int:
    outcome = take_line(scanner.reader, scanner.syntax, scanner.line, inbox)
    if outcome == LINE:
        trim(scanner.line, scanner.syntax)
        scanner.split(scanner)
        if scanner.syntax.condition_count > 0:
            _apply_conditions(scanner.line, scanner.syntax)
    return outcome
