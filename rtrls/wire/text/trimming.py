"""Taking off what surrounds a line's fields: colours, time stamps, a logger's prefix, a frame."""

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.alphabet import (
    BLANK,
    CLOSER,
    DIGIT,
    IN_WORD,
    KINDS,
    LETTER,
    NEWLINE,
    OPENER,
    PADDING,
    PRINTABLE,
    SPACE,
    UTF8_STEPS,
)
from rtrls.wire.numbers import COMMA, LOWER_CASE_BIT, MINUS, NOT_NEGATIVE, POINT, ZERO
from rtrls.wire.text.line import Line, skip, skip_back
from rtrls.wire.text.syntax import CLOSING, OPENING, Syntax, stands_at
from rtrls.wire.text.words import (
    LETTERS,
    LOG_LEVEL,
    WEEKDAY,
    folded_key_of,
    key,
    key_of,
    meaning_of,
)

_ESCAPE, _BELL, _BACKSLASH = b"\x1b\a\\"
_OPEN, _CLOSE, _PARENTHESIS, _ANGLE, _COLON, _SEMICOLON, _SLASH = b"[](<:;/"
_HASH, _STAR, _DOLLAR, _BANG, _BAR, _T, _Z, _PLUS, _UNDERSCORE, _A = b"#*$!|TZ+_a"
_FIRST_FINAL = ord("@")
_BYTE_ORDER_MARK = key(b"\xef\xbb\xbf")
_WIDE_ARROW = key("→".encode())
# The levels of ESP-IDF and the like, as in `I (1000)` and `[D]`.
_INFO, _DEBUG, _VERBOSE = map(key, (b"I", b"D", b"V"))
_NO_STAMP, _DATE, _CLOCK = range(3)
# A month, a day, a year or a logger's name is a prefix only if one of these few words proves it.
_MOST_UNPROVEN_WORDS = 4


@kernel
def _without_colours(text: Bytes, length: int) -> int:
    read = kept = 0
    while read < length:
        byte, second = text[read], text[read + 1]
        read += 1
        if byte != _ESCAPE:
            text[kept] = byte
            kept += 1
        elif second == _OPEN:
            read += 1
            while read < length and text[read] < _FIRST_FINAL:
                read += 1
            read += 1
        elif second == _CLOSE:  # a window's title
            while read < length and (text[read] != _BELL) & (text[read] != _BACKSLASH):
                read += 1
            read += 1
        else:
            read += 1 + (second < ZERO)
    return kept


@kernel
def _stamp_kind(text: Bytes, start: int, end: int) -> int:
    """Whether a word is a date, or a time of day with or without one."""
    colons = marks = 0
    for at in range(start, end):
        byte = text[at]
        colons += (byte == _COLON) & (at + 1 < end)
        marks += (byte == MINUS) | (byte == _SLASH) | (byte == POINT)
        is_punctuation = (byte >= _PLUS) & (byte <= _COLON)
        if not (is_punctuation | (byte == _T) | (byte == _Z) | (byte == _UNDERSCORE)):
            return _NO_STAMP
    if (start == end) | (KINDS[text[start]] != DIGIT) | (text[end - 1] == COMMA):
        return _NO_STAMP
    is_date = (marks == 2) & (skip(text, start, end, DIGIT) - start <= 4) & (end - start <= 10)
    return _CLOCK if colons >= 2 else _DATE if is_date & (colons == 0) else _NO_STAMP


@kernel
def _bracket_end(text: Bytes, at: int, end: int) -> int:
    while at < end and KINDS[text[at]] != CLOSER:
        at += 1
    return at


@kernel
def _after_terminal_stamp(text: Bytes, start: int, end: int) -> int:
    """`10:15:02.125 -> ` and `[10:15:02] `, with or without a date."""
    is_bracketed = text[start] == _OPEN
    at, stop = start + is_bracketed, _bracket_end(text, start, end)
    last = skip_back(
        text, at, stop - ((not is_bracketed) & (text[max(stop - 1, 0)] == MINUS)), SPACE
    )
    word_end = skip(text, at, last, IN_WORD)
    if _stamp_kind(text, at, word_end) == _DATE:
        at = skip(text, word_end, last, SPACE)
        word_end = skip(text, at, last, IN_WORD)
    if _stamp_kind(text, at, word_end) != _CLOCK:
        return start
    rest = skip(text, word_end, last, SPACE)
    if key_of(text, rest, min(rest + 3, end)) == _WIDE_ARROW:
        stop = rest + 2
    elif (
        (last - rest > 2)
        | (stop == end)
        | (text[stop + 1] == COMMA)
        | (text[stop + 1] == _SEMICOLON)
    ):
        return start
    return stop + 1 + (KINDS[text[stop + 1]] == SPACE)


@kernel
def _is_level(word_key: int) -> bool:
    return (word_key == _INFO) | (word_key == _DEBUG) | (word_key == _VERBOSE)


@kernel
def _after_prefix(text: Bytes, start: int, end: int) -> int:
    proven, at, unproven, has_month = start, start, 0, False
    while (at < end) & (unproven <= _MOST_UNPROVEN_WORDS):
        word_end, letters_end = skip(text, at, end, IN_WORD), skip(text, at, end, LETTER)
        after, first = skip(text, word_end, end, BLANK), text[at]
        word_key, stamp = key_of(text, at, letters_end), _stamp_kind(text, at, word_end)
        is_level = (meaning_of(word_key) & LOG_LEVEL != 0) & (
            (letters_end == word_end) | (text[letters_end] == _COLON)
        )
        is_prefix = is_level & ((proven > start) | (unproven == 0))
        if is_level & (letters_end + 1 < word_end):  # INFO:root:
            name_end = skip(text, letters_end + 1, end, IN_WORD & ~KINDS[_COLON])
            after = name_end + 1 if text[name_end] == _COLON else letters_end + 1
        elif (first == _OPEN) | (first == _ANGLE):
            close = _bracket_end(text, at, end)
            inner_key = key_of(text, at + 1, close)
            has_digit = skip(text, at, close, ~DIGIT) < close
            is_prefix = has_digit | _is_level(inner_key) | (meaning_of(inner_key) & LOG_LEVEL != 0)
            after = skip(text, close + 1, end, BLANK)
            if not is_prefix or unproven or KINDS[text[after]] == KINDS[COMMA]:
                return proven
        elif _is_level(word_key) & (letters_end == word_end) & (text[after] == _PARENTHESIS):
            close = skip(text, after + 1, end, DIGIT | KINDS[_COLON] | KINDS[POINT])
            is_prefix, after = KINDS[text[close]] == CLOSER, skip(text, close + 1, end, BLANK)
        elif stamp == _CLOCK:
            is_prefix = (unproven == 0) | has_month
        elif word_end - at == 1:
            is_dash = (first == MINUS) | (first == _BAR) | (first == _COLON)
            is_prefix = is_dash & (proven > start) & (unproven == 0) & (after - word_end == 1)
        if after >= end:
            break
        has_month |= (stamp == _DATE) | (
            meaning_of(folded_key_of(text, at, word_end, LETTERS)) >= WEEKDAY
        )
        if is_prefix:
            proven, unproven = after, 0
        elif has_month | (proven > start) | (KINDS[first] == DIGIT):
            unproven += 1
        else:
            break
        at = after
    return proven


@kernel
def _hex_value(byte: int) -> int:
    letter = (byte | LOWER_CASE_BIT) - _A
    return byte - ZERO if KINDS[byte] == DIGIT else letter + 10 if 0 <= letter < 6 else -256


@kernel
def _take_off_frame(line: Line, syntax: Syntax, start: int, end: int) -> None:
    text = line.text
    line.is_damaged = syntax.verifies_checksum
    if syntax.has_checksum & (end - start > 3) and text[end - 3] == _STAR:
        end, check = end - 3, 16 * _hex_value(text[end - 2]) + _hex_value(text[end - 1])
        for at in range(start + ((text[start] == _DOLLAR) | (text[start] == _BANG)), end):
            check ^= text[at]
        line.is_damaged &= check != 0
    opens = stands_at(syntax, OPENING, text, start) & (start + syntax.lengths[OPENING] <= end)
    start += opens * syntax.lengths[OPENING]
    closing_at = end - syntax.lengths[CLOSING]
    closes = closing_at >= start and stands_at(syntax, CLOSING, text, closing_at)
    line.is_damaged |= (opens != closes) & (syntax.lengths[OPENING] * syntax.lengths[CLOSING] > 0)
    line.start, line.end = start, closing_at if closes else end


@kernel
def trim(line: Line, syntax: Syntax) -> None:
    text, end = line.text, line.length
    text[end], line.had_colours = NEWLINE, False
    for at in range(end):
        line.had_colours |= text[at & NOT_NEGATIVE] == _ESCAPE
    if line.had_colours:
        end = line.length = _without_colours(text, end)
        text[end] = NEWLINE
    edge = PADDING | (SPACE if syntax.keeps_tabs else BLANK)
    start = skip(text, 0, end, edge)
    start += 3 * (start + 3 <= end and key_of(text, start, start + 3) == _BYTE_ORDER_MARK)
    end = skip_back(text, start, end, edge)
    step = PRINTABLE
    for at in range(start, end):
        step = int(UTF8_STEPS[step + int(text[at & NOT_NEGATIVE])])
    line.is_printable, text[end] = step == PRINTABLE, NEWLINE
    if (KINDS[text[start]] == DIGIT) | (KINDS[text[start]] == OPENER):
        start = min(_after_terminal_stamp(text, start, end), end)
    line.prefix_start = start
    if syntax.has_prefix:
        start = _after_prefix(text, start, end)
    first = skip(text, start, end, BLANK)
    is_slashes = (text[first] == _SLASH) & (text[first + 1] == _SLASH)
    line.is_comment = (text[first] == _HASH) | is_slashes
    _take_off_frame(line, syntax, start, end)
