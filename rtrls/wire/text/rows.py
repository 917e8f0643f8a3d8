"""Whether a line is a row of the table, and its values if it is.

A sample is usually one row. Where each value has a line of its own, or each topic a row of its own,
the values are gathered until they are all there.
"""

import math

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.wire.alphabet import DIGIT, KINDS, LETTER, NON_ASCII, NUMBER_START, SPACE
from rtrls.wire.inbox import MALFORMED, MESSAGE, NEED_MORE, SAMPLE
from rtrls.wire.text import columns as faults
from rtrls.wire.text.columns import NO_CHANNEL, SOUND, Columns
from rtrls.wire.text.line import (
    CONTENT,
    EMPTY,
    END,
    MISSING,
    NUMBER,
    STAMP,
    START,
    WORD,
    Line,
    skip,
)
from rtrls.wire.text.words import LETTERS, NO_KEY, SUMMARY, folded_key_of, key_of, meaning_of

_HASH, _SLASH, _A, _F = b"#/AF"


class Rows(State):
    width: int
    needed: int  # cells that a row must have: text and empty ones at its end may be left out
    named: int  # the header's length, which may exceed the rows'
    splits_prose: bool
    has_summaries: bool  # `mean` in the first column marks a summary, and not a kind of sample
    follows_row: bool
    is_in_other_table: bool
    doubts: int  # samples still to be set apart, where an unused number shows that bytes were lost
    lines_in_round: int  # for one bare value a line; else 0
    place_in_round: int  # beyond the round once that is spoilt
    opening_channel: int  # for one topic a row; else NO_CHANNEL
    usual: Integers  # each column's content; MISSING marks one with only some numbers
    channels: Integers  # that each column feeds
    word_keys: Integers  # the word that a column must hold, such as a unit; or NO_KEY
    has_reported: Integers
    gathered: Vector


def new_rows(capacity: int) -> Rows:
    arrays = ("usual", "channels", "word_keys", "has_reported", "gathered")
    return Rows(**dict.fromkeys(arrays, np.zeros(capacity)))


@kernel
def _is_captioned(rows: Rows, line: Line) -> bool:
    """Whether a line begins with a word that sets it apart, such as `Total` or `Error`."""
    content, start, end = line.fields[0, CONTENT], line.fields[0, START], line.fields[0, END]
    if content != WORD:
        return False
    if (rows.usual[0] != NUMBER) & (rows.usual[0] != STAMP):
        return rows.has_summaries & (
            meaning_of(folded_key_of(line.text, start, end, LETTERS)) & SUMMARY != 0
        )
    is_hexadecimal = True
    for byte in line.text[start:end]:
        is_hexadecimal &= (KINDS[byte] == DIGIT) | (_A <= byte <= _F)
    return not is_hexadecimal


@kernel
def _fits(rows: Rows, line: Line) -> bool:
    """Whether the cells line up with the columns."""
    fields, count, widest = line.fields, line.count, max(rows.width, rows.named)
    if (count == rows.width) | (count < rows.needed):
        return count == rows.width
    ends_in_words = rows.usual[rows.width - 1] == WORD
    for index in range(rows.needed, count):
        content, first = fields[index, CONTENT], line.text[fields[index, START]]
        if (index >= widest) & (content != EMPTY) & (not ends_in_words):
            return ((first == _HASH) | (first == _SLASH)) & (content == WORD)
        # A separator that was lost or added moves a number out of its place.
        is_for_words = index >= rows.width or rows.usual[index] == WORD
        if (content == NUMBER) & (
            (not is_for_words) | ((index == rows.width - 1) & (count > rows.width))
        ):
            return False
    return MISSING <= fields[rows.needed - 1, CONTENT] <= NUMBER


@kernel
def _is_data(rows: Rows, line: Line, is_captioned: bool) -> bool:
    """Whether a line is a row or was meant to be one, and is not text."""
    numbers = words = filled = numeric_columns = words_for_numbers = values = 0
    for index in range(line.count):
        content, start = line.fields[index, CONTENT], line.fields[index, START]
        numbers, words = numbers + (content == NUMBER), words + (content == WORD)
        filled += content != EMPTY
        if index < rows.width and MISSING <= rows.usual[index] <= NUMBER:
            numeric_columns += rows.usual[index] == NUMBER
            values += MISSING <= content <= NUMBER
            is_letters = skip(line.text, start, start + 2, LETTERS) >= min(
                start + 2, line.fields[index, END]
            )
            words_for_numbers += (rows.usual[index] == NUMBER) & (content == WORD) & is_letters
    first, is_mostly_numbers = line.fields[0, CONTENT], (2 * words < filled) & (numbers > 0)
    letters = longest_letters = 0
    for byte in line.text[line.start : line.end]:
        letters = (letters + 1) * (KINDS[byte] & (LETTER | NON_ASCII) != 0)
        longest_letters = max(longest_letters, letters)
    if (
        rows.splits_prose
        & (longest_letters > 1)
        & (2 * words_for_numbers >= max(numeric_columns, 1))
    ):
        return False  # like `3 sensors found`, which has a number and may have the width
    if (first == NUMBER) & (line.count == rows.width):
        return True
    if is_captioned:
        # Line noise before a row's first number leaves it a broken row, not a message.
        return (KINDS[line.text[line.fields[0, END] - 1]] == DIGIT) & is_mostly_numbers
    if (first == WORD) & (rows.usual[0] < STAMP) & (line.follows_blank | (not rows.follows_row)):
        return False  # a block of settings, in which only the first column tells
    is_numeric = ((first == NUMBER) | (first == STAMP)) & (longest_letters < 3)
    return (
        is_numeric
        | is_mostly_numbers
        | ((values > 0) & ((line.count == rows.width) | (values >= numeric_columns)))
    )


@kernel
def shape_fault(rows: Rows, line: Line) -> int:
    """SOUND for a line that lines up with the columns, and SUMMARY_ROW or NO_NUMBER for text."""
    is_captioned = _is_captioned(rows, line)
    if not _is_data(rows, line, is_captioned):
        return faults.SUMMARY_ROW if is_captioned & (line.count == rows.width) else faults.NO_NUMBER
    if not _fits(rows, line):
        return faults.TOO_FEW if line.count < rows.width else faults.TOO_MANY
    return faults.CAPTIONED if is_captioned else SOUND


@kernel
def _take_cells(rows: Rows, columns: Columns, line: Line) -> bool:
    """Two numbers run together where bytes were lost, so what follows is of a later line."""
    has_required = has_joint = False
    for channel in range(columns.count):
        columns.values[channel] = math.nan
    for index in range(min(line.count, rows.width)):
        channel, start, end = (
            rows.channels[index],
            line.fields[index, START],
            line.fields[index, END],
        )
        if (
            rows.word_keys[index] != NO_KEY
            and key_of(line.text, start, end) != rows.word_keys[index]
        ):
            columns.fault, columns.fault_channel = (
                faults.OTHER_UNIT,
                rows.channels[max(index - 1, 0)],
            )
            return False
        if channel == NO_CHANNEL:
            continue
        if columns.take(columns, channel, line, index) != SOUND:
            return False
        if columns.is_required[channel]:
            if has_joint:
                columns.fault = faults.GARBLED
                return False
            has_required = True
        elif (rows.usual[index] == NUMBER) & (line.fields[index, CONTENT] == STAMP):
            is_joint = skip(line.text, start, end, NUMBER_START | SPACE) == end
            rows.doubts = 2 if is_joint else rows.doubts
            has_joint |= is_joint & has_required
    return True


@kernel
def _gather_topics(rows: Rows, columns: Columns, line: Line) -> int:
    """The newest value of each column counts, and the opening column starts the sample anew."""
    opening = rows.opening_channel
    begins, is_complete = line.fields[opening, CONTENT] != EMPTY, True
    for channel in range(columns.count):
        if channel < line.count and line.fields[channel, CONTENT] != EMPTY:
            rows.gathered[channel], rows.has_reported[channel] = columns.values[channel], True
        elif begins:
            rows.has_reported[channel] = False
        is_complete &= rows.has_reported[channel] >= columns.is_required[channel]
    if not is_complete:
        return NEED_MORE
    for channel in range(columns.count):
        columns.values[channel] = rows.gathered[channel] if rows.has_reported[channel] else math.nan
        rows.has_reported[channel] = False
    return SAMPLE


@kernel
def _gather_bare(rows: Rows, columns: Columns, line: Line) -> int:
    """Only its place says what a value is, so a round counts once it has all its lines."""
    place, event = rows.place_in_round, NEED_MORE
    if line.follows_blank:
        if 0 < place < rows.lines_in_round:
            columns.fault, columns.fault_channel, event = faults.LACKS_VALUE, place, MALFORMED
        place = 0
    rows.place_in_round = place + 1
    if place > rows.lines_in_round:
        return event
    if place == rows.lines_in_round:
        columns.fault = faults.TOO_MANY
        return MALFORMED
    if columns.take(columns, place, line, 0) != SOUND:
        rows.place_in_round = rows.lines_in_round + 1
        return MALFORMED
    return SAMPLE if place + 1 == rows.lines_in_round else event


@kernel
def judge_row(rows: Rows, columns: Columns, line: Line) -> int:
    columns.fault = fault = shape_fault(rows, line)
    rows.follows_row = (fault != faults.NO_NUMBER) & (fault != faults.SUMMARY_ROW)
    if not rows.follows_row:
        return MESSAGE
    if rows.is_in_other_table | line.is_damaged:
        columns.fault = faults.OTHER_TABLE if rows.is_in_other_table else faults.GARBLED
    if columns.fault != SOUND:
        return MALFORMED
    if rows.lines_in_round > 0:
        return _gather_bare(rows, columns, line)
    if not _take_cells(rows, columns, line):
        return MALFORMED
    return SAMPLE if rows.opening_channel == NO_CHANNEL else _gather_topics(rows, columns, line)


@kernel
def spoil_rows(rows: Rows) -> None:
    """A damaged line may hide the end of one sample and the start of the next."""
    rows.place_in_round = rows.lines_in_round + 1
    for channel in range(len(rows.has_reported) * (rows.opening_channel != NO_CHANNEL)):
        rows.has_reported[channel] = False
