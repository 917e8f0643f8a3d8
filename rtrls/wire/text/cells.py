"""A row of a table to its cells."""

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.alphabet import BLANK, DIGIT, KINDS, POINT, SEPARATOR, SIGN, SPACE
from rtrls.wire.numbers import NOT_NEGATIVE
from rtrls.wire.text.line import CONTENT, LABEL_END, LABEL_KEY, LABEL_START, NUMBER, Line, skip
from rtrls.wire.text.syntax import DELIMITER, Syntax, stands_at
from rtrls.wire.text.words import NO_KEY

_QUOTE = ord('"')


@kernel
def _cell_end(syntax: Syntax, text: Bytes, at: int, end: int) -> int:
    if syntax.has_runs:
        while at < end and syntax.kinds[text[at & NOT_NEGATIVE]] != SEPARATOR:
            at += 1
        return at
    first = syntax.punctuation[0]
    while at < end and not (
        text[at & NOT_NEGATIVE] == first and stands_at(syntax, DELIMITER, text, at)
    ):
        at += 1
    return at


@kernel
def _closing_quote(text: Bytes, at: int, end: int) -> int:
    """Two quotes in a row stand for one."""
    while at < end and (text[at] != _QUOTE or text[at + 1] == _QUOTE):
        at += 1 + (text[at] == _QUOTE)
    return at


@kernel
def digits_after_sign(line: Line, index: int, start: int, end: int) -> int:
    """Where the digits are, if the word before `end` is a sign that a balance has set apart; or 0.

    After a number, such a sign is a dash between two values.
    """
    text = line.text
    if (end - start != 1) | (KINDS[text[start]] != SIGN):
        return 0
    at = skip(text, end, line.end, SPACE)
    follows_number = index > 0 and line.fields[index - 1, CONTENT] == NUMBER
    return at * (
        (at > end)
        & (at < line.end)
        & (KINDS[text[at]] & (DIGIT | POINT) != 0)
        & (not follows_number)
    )


@kernel
def split_cells(line: Line, syntax: Syntax) -> None:
    text, at, end, count = line.text, line.start, line.end, 0
    step = 1 if syntax.has_runs else syntax.lengths[DELIMITER]
    while (at <= end) & (count < len(line.values)):
        start = skip(text, at, end, SPACE if syntax.keeps_tabs else BLANK)
        stop = cell_end = _cell_end(syntax, text, start, end)
        if (start < end) & (text[start] == _QUOTE):
            quote = _closing_quote(text, start + 1, end)
            after = _cell_end(syntax, text, quote, end)
            if quote < end and skip(text, quote + 1, after, BLANK) == after:
                start, stop, cell_end = start + 1, quote, after
        elif syntax.has_runs & syntax.joins_signs:
            digits_at = digits_after_sign(line, count, start, stop)
            stop = cell_end = _cell_end(syntax, text, digits_at, end) if digits_at else stop
        if (cell_end > start) | (not syntax.has_runs):
            row = line.fields[count]
            row[LABEL_START], row[LABEL_END], row[LABEL_KEY] = 0, 0, NO_KEY
            line.read_cell(line, count, start, stop)
            count += 1
        at = cell_end + step
    line.count = count
