"""One line of text to fields, each an optional label, then a number with its unit or some text.

Separators and tabs divide a line into cells, and spaces divide a cell into words. A label is the
words before a `:` or `=`. In a line that has only spaces, every word is a field.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.kernels.compile import kernel
from rtrls.kernels.state import State
from rtrls.kernels.types import Bytes, Integers, Vector
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.numbers import LOWER_CASE_BIT, ZERO, parse_number

# The kinds of byte, as bits so that one test covers several.
SPACE, TAB, SEPARATOR, END, MARKER, DIGIT, LETTER, SYMBOL, OTHER, PADDING = (
    1 << bit for bit in range(10)
)
BLANK = SPACE | TAB
CELL_END = TAB | SEPARATOR | END
WORD_END = SPACE | CELL_END
_IN_WORD = MARKER | DIGIT | LETTER | SYMBOL | OTHER | PADDING

NEWLINE, RETURN, TELEPLOT_PREFIX, SLASH = b"\n\r>/"
_COLON, _BAR, _CARET, _E, _X = b":|^ex"
_KEY_BASE, _KEY_MASK = 257, 2**54 - 1
NO_KEY = 0

# What a unit may start with: also the first byte of °, µ, Ω and ℃ in UTF-8, and Latin-1's ° and µ.
_UNIT_SYMBOLS = b"%*([\xc2\xce\xe2\xb0\xb5"
# Only these are taken for a unit, not for the start of the next label, in `T: 20 C Set point: 25`.
_COMMON_UNITS = (
    b"V mV uV kV A mA uA W mW kW Wh kWh mAh ohm Ohm ohms C F K degC degF deg degrees rad dps "
    b"s ms us ns sec Hz kHz MHz rpm RPM Pa hPa kPa bar mbar psi g mg kg lb lbs N Nm m cm mm km "
    b"L mL ml lx lux ppm ppb dB dBm uT m/s m/s2 m/s^2 km/h rad/s deg/s L/min"
)


class Tokenizer(State):
    """Fill `line[:length]` and call `split`. Each array then has `count` entries."""

    length: int
    decimal_mark: int
    count: int  # one more than MAX_CHANNELS if there are too many
    start: int  # the line without its padding
    end: int
    is_teleplot: bool
    parse: Callable[[Bytes, int, int], tuple[float, int]]
    split: Callable[[Any], None]
    kinds: Integers
    label_starts: Integers
    label_ends: Integers
    label_keys: Integers
    text_starts: Integers
    number_ends: Integers  # equal to the text's start where the field is not a number
    text_ends: Integers
    unit_keys: Integers
    values: Vector
    line: Bytes


def new_tokenizer() -> Tokenizer:
    spans = ("label_starts", "label_ends", "text_starts", "number_ends", "text_ends")
    per_field = (*spans, "label_keys", "unit_keys", "values")
    tokenizer = Tokenizer(
        parse=parse_number,
        split=_split_line,
        kinds=np.zeros(256),
        # The scans look up to three bytes past the end.
        line=np.zeros(MAX_LINE_BYTES + 4),
        **dict.fromkeys(per_field, np.zeros(MAX_CHANNELS + 1)),
    )
    set_punctuation(tokenizer, None, ".")
    return tokenizer


def set_punctuation(tokenizer: Tokenizer, delimiter: str | None, decimal: str) -> None:
    """Without a delimiter, commas, semicolons, bars, tabs and spaces all separate fields."""
    separators = ",;|".replace(decimal, "") if delimiter is None else delimiter.strip(" ")
    letters = bytes(byte for byte in range(128) if chr(byte).isalpha()) + b"_"
    tokenizer.decimal_mark = ord(decimal)
    tokenizer.kinds[:] = OTHER
    for members, kind in (
        (b"0123456789", DIGIT),
        (letters, LETTER),
        (_UNIT_SYMBOLS, SYMBOL),
        (b":=", MARKER),
        (b" ", SPACE),
        (b"\t", TAB if delimiter is None else SPACE),
        (b"\0", PADDING),
        (b"\r\n", END),
        (separators.encode(), SEPARATOR),
    ):
        tokenizer.kinds[list(members)] = kind


@kernel
def key_of(line: Bytes, start: int, end: int) -> int:
    """A hash that any one changed byte changes; NO_KEY for no bytes."""
    key = NO_KEY
    while start < end:
        key = (key * _KEY_BASE + int(line[start]) + 1) & _KEY_MASK
        start += 1
    return key


_COMMON_UNIT_KEYS = np.array(
    [key_of.function(np.frombuffer(unit, np.uint8), 0, len(unit)) for unit in _COMMON_UNITS.split()]
)
_CLOSERS = np.full(256, -1)
_CLOSERS[list(b"([{<")] = list(b")]}>")


@kernel
def skip(tokenizer: Tokenizer, at: int, kinds: int) -> int:
    while tokenizer.kinds[tokenizer.line[at]] & kinds:
        at += 1
    return at


@kernel
def _skip_back(tokenizer: Tokenizer, start: int, end: int, kinds: int) -> int:
    while end > start and tokenizer.kinds[tokenizer.line[end - 1]] & kinds:
        end -= 1
    return end


@kernel
def _next_boundary(tokenizer: Tokenizer, at: int) -> int:
    """The next label's marker or else the cell's end. The colons of a clock time are no markers."""
    line, kinds = tokenizer.line, tokenizer.kinds
    has_name = word_is_name = in_word = in_clock = False
    while not kinds[line[at]] & CELL_END:
        kind = kinds[line[at]]
        if kind == MARKER:
            is_between_digits = in_word and kinds[line[at - 1]] & kinds[line[at + 1]] == DIGIT
            may_be_clock = in_clock or not has_name or line[at + 3] == _COLON
            in_clock = line[at] == _COLON and is_between_digits and may_be_clock
            if word_is_name or not in_clock:
                break
        elif not in_word:
            word_is_name = kind == LETTER or line[at] > 127
            has_name |= word_is_name
        in_word = kind != SPACE
        at += 1
    return at


@kernel
def _is_unit(tokenizer: Tokenizer, start: int, end: int) -> bool:
    """Whether the rest of a word is a unit, not the remains of a damaged number."""
    line, kinds = tokenizer.line, tokenizer.kinds
    first = line[start] | LOWER_CASE_BIT
    if not kinds[line[start]] & (LETTER | SYMBOL) or (first == _X and line[start - 1] == ZERO):
        return False
    if first == _E and kinds[line[start + 1]] != LETTER:
        return False
    may_have_power = False
    while start < end:
        byte = line[start]
        if kinds[byte] == DIGIT and not may_have_power:
            return False
        if byte < 128 and not (kinds[byte] & (DIGIT | LETTER | SYMBOL) or _UNIT_PUNCTUATION[byte]):
            return False
        may_have_power |= byte == _CARET or (line[start - 1] == SLASH and kinds[byte] == LETTER)
        start += 1
    return True


_UNIT_PUNCTUATION = np.isin(np.arange(128), list(b"/^)]"))


@kernel
def _is_common_unit(tokenizer: Tokenizer, start: int, end: int) -> bool:
    key, index = key_of(tokenizer.line, start, end), 0
    while index < len(_COMMON_UNIT_KEYS) and _COMMON_UNIT_KEYS[index] != key:
        index += 1
    return index < len(_COMMON_UNIT_KEYS) or tokenizer.kinds[tokenizer.line[start]] == SYMBOL


@kernel
def _trim(tokenizer: Tokenizer) -> tuple[int, int]:
    """Find the line within its padding, and return the part that holds its fields."""
    line = tokenizer.line
    line[tokenizer.length] = NEWLINE
    start = tokenizer.start = skip(tokenizer, 0, BLANK | PADDING)
    end = tokenizer.end = _skip_back(tokenizer, start, tokenizer.length, BLANK | PADDING)
    tokenizer.is_teleplot = line[start] == TELEPLOT_PREFIX
    if tokenizer.is_teleplot:
        flags = start
        while flags < end and line[flags] != _BAR:
            flags += 1
        return start + 1, flags
    if end - start > 2 and line[end - 1] == _CLOSERS[line[start]]:
        return start + 1, end - 1
    return start, end


@kernel
def _split_line(tokenizer: Tokenizer) -> None:
    line, kinds, mark = tokenizer.line, tokenizer.kinds, tokenizer.decimal_mark
    at, end = _trim(tokenizer)
    covered, line[end] = line[end], NEWLINE
    at = skip(tokenizer, at, BLANK)
    boundary = _next_boundary(tokenizer, at)
    has_only_spaces = boundary == end
    count = 0
    while at < end and count <= MAX_CHANNELS:
        if boundary < at:
            boundary = _next_boundary(tokenizer, at)

        # The label. A number or a dash that stands before it is a field of its own.
        label_start = label_end = at
        if kinds[line[boundary]] == MARKER:
            label_end = _skip_back(tokenizer, at, boundary, SPACE)
            word_end = skip(tokenizer, at, _IN_WORD & ~MARKER)
            if word_end < label_end and kinds[line[at]] & (DIGIT | OTHER) and line[at] < 128:
                label_end = at
            else:
                at = skip(tokenizer, boundary + 1, BLANK)
                stamp_end = skip(tokenizer, at, DIGIT | OTHER)
                if tokenizer.is_teleplot and line[stamp_end] == _COLON:
                    at = stamp_end + 1
                boundary = _next_boundary(tokenizer, at)
        label_follows = kinds[line[boundary]] == MARKER
        last = _skip_back(tokenizer, at, boundary, SPACE)

        # The value, which is empty if its word is all that the next label has.
        text_end = skip(tokenizer, at, _IN_WORD)
        if label_follows and text_end >= last:
            text_end = at
        value, number_end = tokenizer.parse(line, at, mark)
        unit_start = number_end
        is_number = at < number_end <= text_end
        if is_number and number_end < text_end:
            is_number = _is_unit(tokenizer, number_end, text_end)
        elif is_number and not has_only_spaces:
            unit_start = skip(tokenizer, text_end, SPACE)
            unit_end = skip(tokenizer, unit_start, _IN_WORD)
            if label_follows:
                is_unit = unit_end < last and _is_common_unit(tokenizer, unit_start, unit_end)
            else:
                is_word = kinds[line[unit_start]] & (LETTER | SYMBOL) != 0
                is_unit = is_word and tokenizer.parse(line, unit_start, mark)[1] == unit_start
            if is_unit:
                text_end = unit_end
        if not is_number:
            value, number_end = math.nan, at
            if not (label_follows or has_only_spaces):
                text_end = last
            unit_start = text_end

        tokenizer.label_starts[count], tokenizer.label_ends[count] = label_start, label_end
        tokenizer.label_keys[count] = key_of(line, label_start, label_end)
        tokenizer.text_starts[count], tokenizer.text_ends[count] = at, text_end
        tokenizer.number_ends[count], tokenizer.values[count] = number_end, value
        tokenizer.unit_keys[count] = key_of(line, unit_start, text_end)
        count += 1
        at = skip(tokenizer, text_end, BLANK)
        if kinds[line[at]] & (SEPARATOR | END) and at < end:
            at = skip(tokenizer, at + 1, BLANK)
    line[end] = covered
    tokenizer.count = count


@kernel
def split_line(tokenizer: Tokenizer) -> None:
    """The entry for Python, which shares the decoder's compiled code."""
    tokenizer.split(tokenizer)
