"""A labelled line to its fields, each an optional label and then a number or some text.

Separators and tabs divide a line into cells, and spaces divide a cell into words. A label is the
words before a `:` or `=`; with loose labels, also the words before a number.
"""

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.alphabet import (
    BLANK,
    CELL_END,
    CLOSER,
    DIGIT,
    IN_WORD,
    KINDS,
    LETTER,
    MARKER,
    NEWLINE,
    NON_ASCII,
    NUMBER_START,
    OPENER,
    POINT,
    SEPARATOR,
    SIGN,
    SPACE,
    SYMBOL,
)
from rtrls.wire.numbers import COMMA, NOT_NEGATIVE
from rtrls.wire.text import line as field
from rtrls.wire.text.cells import digits_after_sign
from rtrls.wire.text.line import Line, skip, skip_back
from rtrls.wire.text.numerals import is_unit
from rtrls.wire.text.syntax import Syntax
from rtrls.wire.text.words import NO_KEY, UNIT, key_of, meaning_of

_TELEPLOT_MARK, _COLON, _BAR, _SLASH, _HASH = b">:|/#"
_NAME_START = LETTER | NON_ASCII | OPENER


@kernel
def _kind_at(syntax: Syntax, text: Bytes, at: int) -> int:
    byte = text[at & NOT_NEGATIVE]
    if (byte == COMMA) & syntax.joins_commas and KINDS[text[max(at - 1, 0)]] & KINDS[
        text[at + 1]
    ] == DIGIT:
        return POINT
    return syntax.kinds[byte]


@kernel
def _skip_kinds(syntax: Syntax, text: Bytes, at: int, kinds: int) -> int:
    """The line ends in a byte of the kind END, which stops every scan."""
    while _kind_at(syntax, text, at) & kinds:
        at += 1
    return at


@kernel
def _next_boundary(syntax: Syntax, text: Bytes, at: int) -> int:
    """The next label's marker or else the cell's end. The colons of a clock time are no markers."""
    has_name, word_is_name, in_clock, previous = syntax.has_loose_labels, False, False, SPACE
    kind = _kind_at(syntax, text, at)
    while not kind & CELL_END:
        if kind == MARKER:
            may_be_clock = in_clock | (not has_name) | (text[at + 3] == _COLON)
            in_clock = (
                may_be_clock & (text[at] == _COLON) & (previous & KINDS[text[at + 1]] == DIGIT)
            )
            if word_is_name | (not in_clock):
                break
        elif previous == SPACE:
            word_is_name = kind & (LETTER | NON_ASCII) != 0
            has_name |= word_is_name
        at += 1
        previous, kind = kind, _kind_at(syntax, text, at)
    return at


@kernel
def _starts_number(text: Bytes, at: int) -> bool:
    at += KINDS[text[at]] == SIGN
    return KINDS[text[at + (KINDS[text[at]] == POINT)]] == DIGIT


@kernel
def _loose_label(syntax: Syntax, text: Bytes, at: int, boundary: int) -> tuple[int, int]:
    """Where a label without a marker ends and its number starts; or (0, 0)."""
    words_end = at
    while at < boundary:
        word_end = _skip_kinds(syntax, text, at, IN_WORD)
        after = skip(text, word_end, boundary, SPACE)
        if (KINDS[text[boundary]] == MARKER) & (after >= boundary):
            break  # The last word before a marker belongs to that label.
        is_sign_apart = (
            (KINDS[text[at]] == SIGN) & (word_end == at + 1) & _starts_number(text, after)
        )
        if is_sign_apart & (not syntax.joins_signs):
            return words_end, after
        if is_sign_apart | _starts_number(text, at):
            return words_end, at
        letters_end = skip(text, at, word_end, LETTER | NON_ASCII)
        is_name_with_digits = skip(
            text, letters_end, word_end, DIGIT
        ) == word_end and _starts_number(text, after)
        if (
            at < letters_end < word_end
            and _starts_number(text, letters_end)
            and not is_name_with_digits
        ):
            return letters_end, letters_end
        words_end, at = word_end, max(after, at + 1)
    return 0, 0


@kernel
def _without_count(syntax: Syntax, text: Bytes, start: int, end: int) -> int:
    """The end of a label without its counter, as in `Reading 7/50`; if loose, also `Reading 7`."""
    at = skip_back(text, start, end, DIGIT)
    if start < at < end and text[at - 1] == _SLASH:
        at = skip_back(text, start, at - 1, DIGIT)
    elif not syntax.has_loose_labels:
        return end
    words_end = skip_back(text, start, at - (at > start and text[at - 1] == _HASH), SPACE)
    return words_end if start < words_end < at < end else end


@kernel
def _read_unit(line: Line, syntax: Syntax, index: int, end: int, boundary: int) -> int:
    """Take the word after a number as its unit, if it is one. Returns where the field ends."""
    text, row = line.text, line.fields[index]
    start = _skip_kinds(syntax, text, end, SPACE)
    unit_end = _skip_kinds(syntax, text, start, IN_WORD)
    after, unit_key = _skip_kinds(syntax, text, unit_end, SPACE), key_of(text, start, unit_end)
    is_evident = (KINDS[text[start]] & (SYMBOL | OPENER) != 0) | (meaning_of(unit_key) & UNIT != 0)
    if KINDS[text[boundary]] == MARKER:
        is_sure = is_evident & (after < boundary)
    elif syntax.has_loose_labels & (after < boundary):
        is_sure = is_evident & (not _starts_number(text, after))
    else:
        line.read_cell(line, len(line.values) - 1, start, unit_end)
        is_sure = line.fields[len(line.values) - 1, field.CONTENT] == field.WORD
    if not (is_sure and start < unit_end and is_unit(text, start, unit_end)):
        return end
    row[field.UNIT_START], row[field.END], row[field.UNIT_KEY] = start, unit_end, unit_key
    return unit_end


@kernel
def _read_value(line: Line, syntax: Syntax, index: int, at: int, boundary: int) -> int:
    """Read a number with its unit, or else text, and return where that ends."""
    text, row = line.text, line.fields[index]
    label_follows, last = KINDS[text[boundary]] == MARKER, skip_back(text, at, boundary, SPACE)
    end = _skip_kinds(syntax, text, at, IN_WORD)
    if syntax.joins_signs:
        digits_at = digits_after_sign(line, index * (row[field.LABEL_KEY] == NO_KEY), at, end)
        end = _skip_kinds(syntax, text, digits_at, IN_WORD) if digits_at else end
    if label_follows & (end >= last):
        end = at  # The last word before a marker belongs to that label.
    # A number may stand in a list, in quotes, or behind a slash as a set point does.
    start = skip(text, at + ((text[at] == _SLASH) & (at < end)), end, OPENER)
    stop = skip_back(text, start, end, CLOSER)
    line.read_cell(line, index, start, stop if KINDS[text[max(stop - 1, 0)]] == DIGIT else end)
    content = row[field.CONTENT]
    if (content == field.NUMBER) & (row[field.UNIT_START] == end) & (index + 1 < len(line.values)):
        return _read_unit(line, syntax, index, end, boundary)
    if (content >= field.STAMP) & (not label_follows) & (not syntax.has_loose_labels):
        end = last
        row[field.END] = row[field.UNIT_START] = skip_back(text, start, end, CLOSER)
    return end


@kernel
def _teleplot_end(text: Bytes, at: int, end: int) -> int:
    """Where the flags begin."""
    while at < end and text[at] != _BAR:
        at += 1
    return at


@kernel
def split_labels(line: Line, syntax: Syntax) -> None:
    text, at, end = line.text, line.start, line.end
    line.is_marked = text[at] == _TELEPLOT_MARK
    is_teleplot = line.is_marked | syntax.is_teleplot
    if is_teleplot:
        at, end = min(at + line.is_marked, end), _teleplot_end(text, at, end)
    covered, text[end] = text[end], NEWLINE
    at, boundary, index = _skip_kinds(syntax, text, at, BLANK), -1, 0
    while (at < end) & (index < len(line.values)):
        if boundary < at:
            boundary = _next_boundary(syntax, text, at)
        label_start = label_end = at
        is_name = KINDS[text[at]] & _NAME_START != 0
        if is_teleplot & is_name & (text[boundary] == COMMA):  # `name,widget:1`
            label_end, boundary = boundary, _next_boundary(syntax, text, boundary + 1)
        loose_end, number_at = (
            _loose_label(syntax, text, at, boundary)
            if syntax.has_loose_labels & is_name
            else (0, 0)
        )
        words_end = skip_back(text, at, boundary, SPACE)
        if loose_end > at:
            label_end, at = loose_end, number_at
        # A number, a time stamp or a dash that stands before a label is a field of its own.
        elif KINDS[text[boundary]] == MARKER and (
            (is_name & (not _starts_number(text, at + (KINDS[text[at]] == OPENER))))
            or _skip_kinds(syntax, text, at, IN_WORD) >= words_end
        ):
            # A marker with nothing before it is its own label, so the field is never bare.
            if label_end == label_start:
                label_end = _without_count(syntax, text, at, words_end) + (words_end == at)
            at = _skip_kinds(
                syntax,
                text,
                boundary + 1 + (text[boundary + 1] == _TELEPLOT_MARK) * (text[boundary] != _COLON),
                BLANK,
            )
            stamp_end = skip(text, at, end, NUMBER_START)
            if is_teleplot & (text[stamp_end] == _COLON):
                at = _skip_kinds(syntax, text, stamp_end + 1, SPACE)
            boundary = _next_boundary(syntax, text, at)
        else:
            label_end = label_start
        row = line.fields[index]
        row[field.LABEL_START], row[field.LABEL_END] = label_start, label_end
        row[field.LABEL_KEY] = key_of(text, label_start, label_end)
        at = _skip_kinds(syntax, text, _read_value(line, syntax, index, at, boundary), BLANK)
        if (_kind_at(syntax, text, at) == SEPARATOR) & (at < end):
            at = _skip_kinds(syntax, text, at + 1, BLANK)
        index += 1
    line.count, text[end] = index, covered
