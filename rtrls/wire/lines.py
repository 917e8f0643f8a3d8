"""Bytes to lines, in bounded memory."""

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.wire.alphabet import NEWLINE, RETURN
from rtrls.wire.inbox import MALFORMED, MAX_LINE_BYTES, NEED_MORE, Inbox
from rtrls.wire.numbers import NOT_NEGATIVE
from rtrls.wire.tokenizer import Tokenizer

LINE = -1  # Not an event: a whole line is in the tokenizer.


class LineReader(State):
    filled: int
    is_discarding: bool  # until the line ends
    is_first: bool  # and so perhaps a fragment
    is_fragment: bool  # of the line just taken
    tokenizer: Tokenizer


def restart_lines(reader: LineReader, whole_first_line: bool) -> None:
    reader.filled, reader.is_discarding, reader.is_first = 0, False, not whole_first_line


@kernel
def take_line(reader: LineReader, inbox: Inbox) -> int:
    """LINE, NEED_MORE, or MALFORMED once for a line that is too long. Empty lines are skipped."""
    data, line, filled = inbox.data, reader.tokenizer.line, reader.filled
    at, end, is_discarding = inbox.start, inbox.end, reader.is_discarding
    outcome = NEED_MORE
    while at < end:
        byte = data[at & NOT_NEGATIVE]
        at += 1
        if (byte == NEWLINE) | (byte == RETURN):
            reader.is_fragment = reader.is_first
            reader.is_first = is_discarding = False
            if filled:
                line[filled], reader.tokenizer.length = NEWLINE, filled
                filled, outcome = 0, LINE
                break
        elif filled == MAX_LINE_BYTES:
            filled, is_discarding, outcome = 0, True, MALFORMED
            break
        elif not is_discarding:
            line[filled & NOT_NEGATIVE] = byte
            filled += 1
    inbox.start, reader.filled, reader.is_discarding = at, filled, is_discarding
    return outcome
