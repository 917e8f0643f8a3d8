"""Bytes to lines, in bounded memory."""

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.wire.alphabet import BLANK, KINDS, LETTER, MARKER, NEWLINE, RETURN
from rtrls.wire.inbox import NEED_MORE, Inbox
from rtrls.wire.numbers import COMMA, NOT_NEGATIVE
from rtrls.wire.text.line import Line, skip_back
from rtrls.wire.text.syntax import LINE_END, Syntax, stands_at

# What `take_line` gives, besides NEED_MORE. A line that is too long is reported once.
LINE, TOO_LONG = -1, -2
_OPEN_BRACE, _CLOSE_BRACE, _SPACE = b"{} "


class Reader(State):
    most_bytes: int
    filled: int
    is_discarding: bool  # until the line ends
    is_first: bool  # and so perhaps a fragment
    number: int  # of the line that has begun last
    # The line breaks since then. CR LF, LF CR and CR CR LF are each one.
    feeds: int
    returns: int
    has_ended: bool


def restart_reader(reader: Reader, whole_first_line: bool, first_number: int = 1) -> None:
    reader.filled = reader.feeds = reader.returns = 0
    reader.is_discarding = reader.has_ended = False
    reader.is_first, reader.number = not whole_first_line, first_number


@inline_kernel
def note_break(reader: Reader, byte: int) -> None:
    reader.feeds += byte == NEWLINE
    reader.returns += byte == RETURN
    reader.has_ended = True


@inline_kernel
def begin_line(reader: Reader, line: Line) -> None:
    breaks = max(reader.feeds or reader.returns, reader.has_ended)
    line.number = reader.number = reader.number + breaks
    line.follows_blank = breaks > 1
    reader.feeds = reader.returns = 0
    reader.has_ended = False


@kernel
def _record_end(line: Line, filled: int) -> int:
    """Where the object ends that stands, with a comma, before a `{`; or 0."""
    comma = skip_back(line.text, 0, filled, BLANK)
    end = skip_back(line.text, 0, comma - 1, BLANK)
    return (
        end
        if end > 0 and line.text[comma - 1] == COMMA and line.text[end - 1] == _CLOSE_BRACE
        else 0
    )


@kernel
def _is_label(line: Line, filled: int) -> bool:
    """Whether the line so far ends in a marker, or is words alone."""
    end = skip_back(line.text, 0, filled, BLANK)
    is_words = skip_back(line.text, 0, end, LETTER | BLANK) == 0
    return end > 0 and (KINDS[line.text[end - 1]] == MARKER) | is_words


@kernel
def take_line(reader: Reader, syntax: Syntax, line: Line, inbox: Inbox) -> int:
    """Empty lines are skipped."""
    data, text, filled, at = inbox.data, line.text, reader.filled, inbox.start
    ending = syntax.lengths[LINE_END]
    outcome = NEED_MORE
    while (at < inbox.end) & (outcome == NEED_MORE):
        byte = data[at & NOT_NEGATIVE]
        at += 1
        if (byte != NEWLINE) & (byte != RETURN):
            if filled == 0:
                if reader.has_ended:
                    begin_line(reader, line)
                else:
                    line.number, line.follows_blank = reader.number, False
            text[filled & NOT_NEGATIVE] = byte
            filled += 1
            if ending > 0 and stands_at(syntax, LINE_END, text, filled - ending):
                filled, reader.has_ended = filled - ending, True
            elif (byte == _OPEN_BRACE) & syntax.splits_records and _record_end(line, filled - 1):
                at, filled = at - 1, _record_end(line, filled - 1)
            elif filled > reader.most_bytes + ending:
                outcome = NEED_MORE if reader.is_discarding else TOO_LONG
                line.length, filled, reader.is_discarding = filled, 0, True
                continue
            else:
                continue
        else:
            note_break(reader, byte)
            if syntax.carries_labels & (not reader.is_discarding) and _is_label(line, filled):
                text[filled], filled = _SPACE, min(filled + 1, reader.most_bytes)
                continue
        if (filled > 0) & (not reader.is_discarding):
            line.length, line.is_fragment, outcome = filled, reader.is_first, LINE
        filled, reader.is_first, reader.is_discarding = 0, False, False
    inbox.start, reader.filled = at, filled
    return outcome
