"""What a piece of text holds: a number as people and spreadsheets write it, or something else.

`1,234` can be read in two ways, and only its column knows which. So a number comes with its forms:
the decimal marks that it can have, and what its separators would then mean.
"""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.alphabet import (
    BLANK,
    CLOSER,
    DIGIT,
    KINDS,
    LETTER,
    NON_ASCII,
    NUMBER_START,
    OPENER,
    SIGN,
    SYMBOL,
)
from rtrls.wire.numbers import (
    COMMA,
    HUGE_POWER,
    LOWER_CASE_BIT,
    MINUS,
    NOT_NEGATIVE,
    PLUS,
    POINT,
    ROOM_FOR_A_DIGIT,
    ZERO,
    decimal_value,
)
from rtrls.wire.text import line as field
from rtrls.wire.text.line import Line, skip, skip_back
from rtrls.wire.text.words import (
    LETTERS_AND_DIGITS,
    NO_KEY,
    NO_VALUE,
    folded_key_of,
    key,
    key_of,
    meaning_of,
)

_SPACE, _TICK, _OPEN, _CLOSE, _HASH, _QUESTION, _BANG, _SLASH, _CARET = b" '()#?!/^"
_D, _E, _M, _S, _X = b"demsx"
_FIRST_LEAD, _FIRST_LONG_LEAD = 0xC2, 0xE0
_FULL_WIDTH_FROM, _FULL_WIDTH_TO, _FULL_WIDTH_SHIFT = 0xFF01, 0xFF5E, 0xFEE0
_TELEPLOT_UNIT = key("§".encode())
_DEG, _DEGREE, _NV, _INF, _INFINITY, _OVF = map(
    key, (b"deg", "°".encode(), b"nv", b"inf", b"infinity", b"ovf")
)
_LONGEST_UNIT_BYTES = 20
_BOTH = field.WITH_POINT | field.WITH_COMMA


@kernel
def _glyph(text: Bytes, at: int) -> tuple[int, int]:
    """The ASCII that a character stands for in a number, and where the next one starts."""
    byte = int(text[at & NOT_NEGATIVE])
    if byte < _FIRST_LEAD:
        return byte, at + 1
    code, after = (byte & 0x1F) << 6 | int(text[at + 1]) & 0x3F, at + 2
    if byte >= _FIRST_LONG_LEAD:
        code, after = (code & 0x3FF) << 6 | int(text[at + 2]) & 0x3F, at + 3
    if _FULL_WIDTH_FROM <= code <= _FULL_WIDTH_TO:
        return code - _FULL_WIDTH_SHIFT, after
    if (0x2010 <= code <= 0x2013) | (code == 0x2212) | (code == 0xFE63):
        return MINUS, after
    # Unlike a plain space, the unbreakable and thin ones only group digits.
    is_tick = (code == 0xA0) | (code == 0x2009) | (code == 0x2019) | (code == 0x202F)
    return (_TICK, after) if is_tick else (byte, at + 1)


@kernel
def _exponent(text: Bytes, start: int, end: int) -> tuple[int, int]:
    """And where it ends, which is `start` if there is none."""
    letter, at = _glyph(text, start)
    if (letter | LOWER_CASE_BIT != _E) & (letter | LOWER_CASE_BIT != _D):
        return 0, start
    sign, after = _glyph(text, at)
    at = after if (sign == MINUS) | (sign == PLUS) else at
    exponent, exponent_end = 0, start
    glyph, after = _glyph(text, at)
    while (KINDS[glyph] == DIGIT) & (after <= end):
        exponent, exponent_end = min(10 * exponent + glyph - ZERO, HUGE_POWER), after
        glyph, after = _glyph(text, after)
    return -exponent if sign == MINUS else exponent, exponent_end


@kernel
def _read_digits(line: Line, index: int, at: int, end: int) -> int:
    """Store the size and forms of the number at `at`. Returns its end, or 0 if there is none."""
    text = line.text
    digits = power = run = separators = first = last = 0
    could_group = True  # so far, in threes behind a first group that no zero leads
    glyph, after = _glyph(text, at)
    has_leading_zero = glyph == ZERO
    while after <= end:
        following, beyond = _glyph(text, after)
        is_mark = (glyph == POINT) | (glyph == COMMA)
        if KINDS[glyph] == DIGIT:
            is_kept = digits < ROOM_FOR_A_DIGIT
            digits = 10 * digits + (glyph - ZERO) if is_kept else digits
            power, run = power + (not is_kept), run + 1
        elif (is_mark | ((run > 0) & ((glyph == _TICK) | (glyph == _SPACE)))) & (
            (KINDS[following] == DIGIT) & (beyond <= end)
        ):
            is_first_group = (0 < run <= 3) & (not has_leading_zero)
            could_group &= (run == 3) & (last == first) if separators else is_first_group
            first, last, run, separators = first or glyph, glyph, 0, separators + 1
        else:
            break
        at, glyph, after = after, following, beyond
    if run == 0:
        return 0
    ends_in_point = (glyph == POINT) & (after <= end) & (separators == 0)
    exponent, number_end = _exponent(text, after if ends_in_point else at, end)
    mark = field.WITH_POINT * (last == POINT) + field.WITH_COMMA * (last == COMMA)
    has_decimals = (mark != 0) & ((separators == 1) | (could_group & (last != first)))
    is_whole = could_group & (last == first) & (run == 3) & (number_end == at)
    forms = field.WITH_POINT if ends_in_point else _BOTH * (separators == 0)
    if has_decimals:
        other = (_BOTH - mark) * is_whole
        forms = mark + other + field.THOUSANDS_WITH_POINT * other + field.GROUPED * (separators > 1)
    elif is_whole & (separators > 0):
        is_spaced = (last == _SPACE) & (separators == 1)
        forms = _BOTH - mark + field.GROUPED + field.SPACED * is_spaced
    line.fields[index, field.FORMS] = forms
    line.values[index] = decimal_value(digits, power + exponent - run * has_decimals)
    return number_end * (forms != 0)


@kernel
def is_unit(text: Bytes, start: int, end: int) -> bool:
    """Whether this can follow a number as its unit, and is not the remains of a damaged one."""
    first = text[start] | LOWER_CASE_BIT
    is_cut_exponent = ((first == _E) | (first == _D)) & (
        (start + 1 == end) | (KINDS[text[start + 1]] != LETTER)
    )
    if (
        is_cut_exponent
        | ((first == _X) & (text[max(start - 1, 0)] == ZERO))
        | (end - start > _LONGEST_UNIT_BYTES)
    ):
        return False
    allowed, previous = LETTER | NON_ASCII | SYMBOL | OPENER, 0
    for at in range(start, end):
        byte = text[at]
        is_power = (at > start) & ((byte == _SLASH) | (byte == _CARET))
        is_squared = (
            (KINDS[byte] == DIGIT) & ((previous == _M) | (previous == _S)) & (at + 1 == end)
        )
        if not (KINDS[byte] & allowed or is_power or is_squared):
            word_key = key_of(text, start, at)
            if (byte != _SPACE) | ((word_key != _DEG) & (word_key != _DEGREE)):
                return False
        allowed |= CLOSER | DIGIT * is_power | SIGN * (byte == _CARET)
        previous = byte
    return True


@kernel
def _other_content(line: Line, index: int, start: int, end: int) -> int:
    text = line.text
    word_key, first, last = (
        folded_key_of(text, start, end, LETTERS_AND_DIGITS),
        text[start],
        text[end - 1],
    )
    digit_at = skip(text, start, end, NUMBER_START & ~DIGIT)
    line.values[index] = math.nan
    if (word_key == _INF) | (word_key == _INFINITY) | (word_key == _OVF):
        line.values[index] = -math.inf if first == MINUS else math.inf
    is_dash = (
        (end - start <= 2)
        & (first == last)
        & ((first == MINUS) | (first == _QUESTION) | (first == POINT))
    )
    is_spreadsheet_error = (
        (first == _HASH)
        & (end - start > 2)
        & ((last == _BANG) | (last == _QUESTION) | (last == _HASH) | (word_key == _NV))
    )
    is_windows_nan = (
        (text[digit_at] == ZERO + 1) & (digit_at + 2 < end) & (text[digit_at + 2] == _HASH)
    )
    if meaning_of(word_key) & NO_VALUE or is_dash | is_spreadsheet_error | is_windows_nan:
        return field.MISSING
    return field.STAMP if digit_at < end and KINDS[text[digit_at]] == DIGIT else field.WORD


@kernel
def read_cell(line: Line, index: int, start: int, end: int) -> None:
    """Fill in a field's content, place, value and unit."""
    text, row = line.text, line.fields[index]
    start = skip(text, start, end, BLANK)
    end = skip_back(text, start, end, BLANK)
    row[field.START], row[field.END], row[field.UNIT_START] = start, end, end
    row[field.CONTENT], row[field.FORMS], row[field.UNIT_KEY] = field.EMPTY, 0, NO_KEY
    line.values[index] = math.nan
    if start == end:
        return
    glyph, at = _glyph(text, start)
    is_owed = (glyph == _OPEN) & (text[end - 1] == _CLOSE)  # as accountants write a minus
    is_signed = (glyph == MINUS) | (glyph == PLUS)
    digits_at = skip(text, at, end, BLANK) if is_signed | is_owed else start
    number_end = _read_digits(line, index, digits_at, end - is_owed)
    if number_end > 0:
        following, after = _glyph(text, number_end)
        has_minus_behind = (following == MINUS) & (after == end) & (not is_signed)
        is_teleplot = key_of(text, number_end, min(number_end + 2, end)) == _TELEPLOT_UNIT
        unit_start = number_end + 2 * is_teleplot
        if has_minus_behind | (following == _TICK) | (is_owed & (number_end == end - 1)):
            unit_start = min(after, end)
        unit_start = skip(text, unit_start, end, BLANK)
        if unit_start == end or (not is_owed and (is_teleplot or is_unit(text, unit_start, end))):
            row[field.CONTENT], row[field.UNIT_START] = field.NUMBER, unit_start
            row[field.UNIT_KEY] = key_of(text, unit_start, end)
            if (glyph == MINUS) | is_owed | has_minus_behind:
                line.values[index] = -line.values[index]
            return
    row[field.CONTENT], row[field.FORMS] = _other_content(line, index, start, end), 0
