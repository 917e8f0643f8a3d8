"""What each channel must hold, and taking a field's value for it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers, Vector
from rtrls.wire.text import line as field
from rtrls.wire.text.dates import Dates, new_dates
from rtrls.wire.text.line import Line
from rtrls.wire.text.words import key_of

# Why a line is no sample.
SOUND, NO_NUMBER, OTHER_UNIT, OTHER_MARK, UNCLEAR_MARK, TOO_FEW, TOO_MANY, CAPTIONED = range(8)
TWO_VALUES, LACKS_VALUE, UNLABELLED, GARBLED, OVERLONG, OTHER_TABLE, SUMMARY_ROW = range(8, 15)

NO_CHANNEL = -1
ANY_MARK, ANY_UNIT = 0, -1  # until a value shows it


class Columns(State):
    read_date: Callable[[Dates, Bytes, int, int], float]
    take: Callable[[Any, int, Line, int], int]
    count: int
    date_channel: int
    tag_channel: int  # what it holds tells kinds of line apart
    tag: float
    asks_about_marks: bool  # a file can be looked ahead in, to tell decimals from thousands
    fault: int  # of the last line that was no sample
    fault_channel: int
    other_marks: int  # how many lines had that fault
    is_required: Integers
    marks: Integers  # WITH_POINT or WITH_COMMA
    may_group: Integers
    unit_keys: Integers
    values: Vector
    dates: Dates


def new_columns(capacity: int) -> Columns:
    per_channel = ("is_required", "marks", "may_group", "unit_keys", "values")
    return Columns(take=take, dates=new_dates(), **dict.fromkeys(per_channel, np.zeros(capacity)))


@kernel
def _take_number(columns: Columns, channel: int, line: Line, index: int) -> int:
    forms, mark = line.fields[index, field.FORMS], columns.marks[channel]
    unit_key, value = line.fields[index, field.UNIT_KEY], line.values[index]
    if columns.unit_keys[channel] == ANY_UNIT:
        columns.unit_keys[channel] = unit_key
    if unit_key != columns.unit_keys[channel]:
        return OTHER_UNIT
    if mark == ANY_MARK:
        thousands = forms // field.THOUSANDS_WITH_POINT & (field.WITH_POINT | field.WITH_COMMA)
        if (thousands != 0) & columns.asks_about_marks & (columns.is_required[channel] != 0):
            return UNCLEAR_MARK
        mark = forms & ~thousands & (field.WITH_POINT | field.WITH_COMMA)
        columns.marks[channel] = mark % (field.WITH_POINT | field.WITH_COMMA)
    is_thousands = forms & mark * field.THOUSANDS_WITH_POINT != 0
    if (forms & field.SPACED != 0) & (columns.may_group[channel] == 0):
        return NO_NUMBER
    if (forms & mark == 0) | (is_thousands & (columns.may_group[channel] == 0)):
        return OTHER_MARK
    columns.values[channel] = np.rint(1000.0 * value) if is_thousands else value
    return SOUND


@kernel
def take(columns: Columns, channel: int, line: Line, index: int) -> int:
    """Store a field's value, or else NaN. Returns its fault, if the channel is one that counts."""
    content, start, end = (
        line.fields[index, field.CONTENT],
        line.fields[index, field.START],
        line.fields[index, field.END],
    )
    columns.values[channel], fault = math.nan, SOUND
    if content == field.NUMBER:
        fault = _take_number(columns, channel, line, index)
    elif content == field.MISSING:
        columns.values[channel] = line.values[index]
    elif content != field.EMPTY:
        if channel == columns.date_channel:
            columns.values[channel] = columns.read_date(columns.dates, line.text, start, end)
        fault = NO_NUMBER * (columns.values[channel] != columns.values[channel])
    if channel == columns.tag_channel:
        columns.tag = (
            line.values[index] if content == field.NUMBER else key_of(line.text, start, end)
        )
    if fault * columns.is_required[channel] == SOUND:
        return SOUND
    columns.fault, columns.fault_channel = fault, channel
    columns.other_marks += fault == OTHER_MARK
    return fault
