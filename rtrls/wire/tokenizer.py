"""One line of text to fields, each an optional label, then a number with its unit or some text.

Separators and tabs divide a line into cells, and spaces divide a cell into words. A label is the
words before a `:` or `=`. In a line that has only spaces, every word is a field.

`&` and `|` stand for `and` and `or` where both sides are cheap, because they compile faster.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers, Vector
from rtrls.wire.alphabet import (
    BLANK,
    CELL_END,
    CLOSERS,
    COMMON_UNITS,
    DIGIT,
    END,
    IN_WORD,
    LETTER,
    MARKER,
    NAME_START,
    NEWLINE,
    NON_ASCII,
    PADDING,
    POWER,
    PRINTABLE,
    SEPARATOR,
    SIGN,
    SPACE,
    UNIT_PART,
    UNIT_START,
    UTF8_STEPS,
    byte_kinds,
)
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.numbers import LOWER_CASE_BIT, NOT_NEGATIVE, ZERO, parse_number

NO_KEY = 0
_KEY_BASE, _KEY_MASK = 257, 2**54 - 1
_TELEPLOT_PREFIX, _COLON, _BAR, _E, _X = b">:|ex"
# The line's end marker, and the three bytes that a scan may look beyond it.
_SPARE_BYTES = 4


class Tokenizer(State):
    """Fill `line[:length]` and call `split`. The arrays of fields then have `count` entries."""

    length: int
    decimal_marks: int
    count: int  # one more than MAX_CHANNELS if there are too many
    start: int  # the line without its padding
    end: int
    is_teleplot: bool
    is_printable: bool
    has_only_spaces: bool
    parse: Callable[[Bytes, int, int], tuple[float, int]]
    split: Callable[[Any], None]
    kind_of_byte: Integers
    label_starts: Integers
    label_ends: Integers
    label_keys: Integers
    text_starts: Integers
    number_ends: Integers  # equal to the text's start where the field is not a number
    text_ends: Integers
    unit_keys: Integers
    values: Vector
    line: Bytes
    kinds: Integers  # of each byte in the line


def new_tokenizer(delimiter: str | None = None, decimal_marks: str = ".") -> Tokenizer:
    spans = ("label_starts", "label_ends", "text_starts", "number_ends", "text_ends")
    per_field = (*spans, "label_keys", "unit_keys", "values")
    tokenizer = Tokenizer(
        parse=parse_number,
        split=_split_line,
        kind_of_byte=np.zeros(256),
        **dict.fromkeys(("line", "kinds"), np.zeros(MAX_LINE_BYTES + _SPARE_BYTES)),
        **dict.fromkeys(per_field, np.zeros(MAX_CHANNELS + 1)),
    )
    set_punctuation(tokenizer, delimiter, decimal_marks)
    return tokenizer


def set_punctuation(tokenizer: Tokenizer, delimiter: str | None, decimal_marks: str) -> None:
    tokenizer.decimal_marks = sum(1 << ord(mark) for mark in decimal_marks)
    tokenizer.kind_of_byte = byte_kinds(delimiter, decimal_marks)


@kernel
def key_of(line: Bytes, start: int, end: int) -> int:
    """A hash that any one changed byte changes; NO_KEY for no bytes."""
    key = NO_KEY
    while start < end:
        key = (key * _KEY_BASE + int(line[start]) + 1) & _KEY_MASK
        start += 1
    return key


def key_of_bytes(text: bytes) -> int:
    return key_of.function(np.frombuffer(text, np.uint8), 0, len(text))


_COMMON_UNIT_KEYS = np.array([*map(key_of_bytes, COMMON_UNITS), NO_KEY])


@kernel
def is_common_unit(key: int) -> bool:
    """Also true of no unit at all."""
    index = 0
    while True:
        known = _COMMON_UNIT_KEYS[index]
        if (known == key) | (known == NO_KEY):
            return known == key
        index += 1


@kernel
def _skip(kinds: Integers, at: int, wanted: int) -> int:
    while kinds[at & NOT_NEGATIVE] & wanted:
        at += 1
    return at


@kernel
def _skip_back(kinds: Integers, start: int, end: int, wanted: int) -> int:
    while end > start and kinds[end - 1] & wanted:
        end -= 1
    return end


@kernel
def _next_boundary(line: Bytes, kinds: Integers, at: int) -> int:
    """The next label's marker or else the cell's end. The colons of a clock time are no markers."""
    has_name = word_is_name = in_clock = False
    previous = SPACE
    while not kinds[at] & CELL_END:
        kind = kinds[at]
        if kind == MARKER:
            may_be_clock = in_clock | (not has_name) | (line[at + 3] == _COLON)
            in_clock = may_be_clock & (line[at] == _COLON) & (previous & kinds[at + 1] == DIGIT)
            if word_is_name | (not in_clock):
                break
        elif previous == SPACE:
            word_is_name = kind & NAME_START != 0
            has_name |= word_is_name
        previous = kind
        at += 1
    return at


@kernel
def _is_unit(line: Bytes, kinds: Integers, at: int) -> bool:
    """Whether the rest of a word is a unit, not the remains of a damaged number."""
    first = line[at] | LOWER_CASE_BIT
    is_hex = (first == _X) & (line[at - 1] == ZERO)
    is_cut_exponent = (first == _E) & (kinds[at + 1] != LETTER)
    if is_hex | is_cut_exponent | (kinds[at] & (LETTER | UNIT_START) == 0):
        return False
    allowed = LETTER | NON_ASCII | UNIT_START | UNIT_PART | POWER
    while kinds[at] & allowed:
        if kinds[at] == POWER:
            allowed |= DIGIT
        at += 1
    return kinds[at] & IN_WORD == 0


@kernel
def _prepare(tokenizer: Tokenizer) -> tuple[int, int]:
    """Classify the bytes, and return the part of the line that holds its fields."""
    line, kinds, at = tokenizer.line, tokenizer.kinds, 0
    line[tokenizer.length], kinds[tokenizer.length] = NEWLINE, END
    while at < tokenizer.length:
        kinds[at] = tokenizer.kind_of_byte[line[at]]
        at += 1
    start = tokenizer.start = at = _skip(kinds, 0, BLANK | PADDING)
    end = tokenizer.end = _skip_back(kinds, start, tokenizer.length, BLANK | PADDING)
    step, flags = PRINTABLE, end
    while at < end:
        byte = line[at]
        step = int(UTF8_STEPS[step + int(byte)])
        if (byte == _BAR) & (flags == end):
            flags = at
        at += 1
    tokenizer.is_printable = step == PRINTABLE
    tokenizer.is_teleplot = line[start] == _TELEPLOT_PREFIX
    if tokenizer.is_teleplot:
        return start + 1, flags
    is_bracketed = end - start > 2 and line[end - 1] == CLOSERS[line[start]]
    return start + is_bracketed, end - is_bracketed


@kernel
def _read_value(tokenizer: Tokenizer, field: int, at: int, boundary: int) -> int:
    """Read a number with its unit, or else text, and return where that ends."""
    line, kinds, marks = tokenizer.line, tokenizer.kinds, tokenizer.decimal_marks
    label_follows = kinds[boundary] == MARKER
    last = _skip_back(kinds, at, boundary, SPACE)
    end = _skip(kinds, at, IN_WORD)
    if label_follows & (end >= last):
        end = at  # The last word before a marker belongs to that label.
    value, number_end = tokenizer.parse(line, at, marks)
    unit_start = number_end
    if not at < number_end <= end or (number_end < end and not _is_unit(line, kinds, number_end)):
        value, number_end = math.nan, at
        unit_start = end = end if label_follows | tokenizer.has_only_spaces else last
    elif (number_end == end) & (not tokenizer.has_only_spaces):
        unit_start = _skip(kinds, end, SPACE)
        unit_end = _skip(kinds, unit_start, IN_WORD)
        is_unit = kinds[unit_start] & UNIT_START != 0
        if label_follows:
            is_unit |= is_common_unit(key_of(line, unit_start, unit_end))
            is_unit &= unit_end < last
        elif kinds[unit_start] == LETTER:
            is_unit = tokenizer.parse(line, unit_start, marks)[1] == unit_start
        if is_unit:
            end = unit_end
    tokenizer.text_starts[field], tokenizer.text_ends[field] = at, end
    tokenizer.number_ends[field], tokenizer.values[field] = number_end, value
    tokenizer.unit_keys[field] = key_of(line, unit_start, end)
    return end


@kernel
def _split_line(tokenizer: Tokenizer) -> None:
    line, kinds = tokenizer.line, tokenizer.kinds
    at, end = _prepare(tokenizer)
    kinds[end] = END
    at = _skip(kinds, at, BLANK)
    boundary = _next_boundary(line, kinds, at)
    tokenizer.has_only_spaces = boundary == end
    field = 0
    while (at < end) & (field <= MAX_CHANNELS):
        if boundary < at:
            boundary = _next_boundary(line, kinds, at)
        label_start = label_end = at
        if kinds[boundary] == MARKER:
            words_end = _skip_back(kinds, at, boundary, SPACE)
            # A number, a time stamp or a dash that stands before a label is a field of its own.
            if kinds[at] & NAME_START or _skip(kinds, at, IN_WORD) >= words_end:
                # A marker with nothing before it is its own label, so the field is never bare.
                label_end = words_end + (words_end == at)
                at = _skip(kinds, boundary + 1, BLANK)
                stamp_end = _skip(kinds, at, DIGIT | SIGN)
                if tokenizer.is_teleplot & (line[stamp_end] == _COLON):
                    at = stamp_end + 1
                boundary = _next_boundary(line, kinds, at)
        tokenizer.label_starts[field], tokenizer.label_ends[field] = label_start, label_end
        tokenizer.label_keys[field] = key_of(line, label_start, label_end)
        at = _skip(kinds, _read_value(tokenizer, field, at, boundary), BLANK)
        if (kinds[at] & (SEPARATOR | END) != 0) & (at < end):
            at = _skip(kinds, at + 1, BLANK)
        field += 1
    tokenizer.count = field


@kernel
def split_line(tokenizer: Tokenizer) -> None:
    """The entry for Python, which shares the decoder's compiled code."""
    tokenizer.split(tokenizer)
