"""The short way through a line that differs from a known one only in its numbers.

It reads straight from the inbox, and gives up, having changed nothing that matters, at the first
byte that it does not expect. Whatever it accepts, the long way would read alike.

A line of the template is pieces: some fixed text, then the number of a channel or the line's end.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers, Vector
from rtrls.wire.alphabet import NEWLINE, RETURN
from rtrls.wire.inbox import Inbox
from rtrls.wire.numbers import COMMA, NINE, NOT_NEGATIVE, POINT, ZERO, parse_number
from rtrls.wire.text.columns import NO_CHANNEL, Columns
from rtrls.wire.text.line import WITH_COMMA, WITH_POINT, Capacity

ANY_DIGITS = b"\0"  # in fixed text, as for a time stamp
_SPACE = ord(" ")
_PADDING = re.compile(rb"(?:(?<=[,;|:=\t])|^) +$| (?= +$)")

# For each line: the fixed text before each number, with that number's channel, and then the rest.
Pattern = tuple[Sequence[tuple[bytes, int]], bytes]


class Template(State):
    is_usable: bool
    allows_commas: bool  # as decimal marks
    tag_key: int  # where the line that it was made from has a word as its tag
    caption_key: int
    most_bytes: int
    lowest: int  # the channels of the line just read
    highest: int
    first_pieces: Integers  # for each channel that a round may have come to
    piece_ends: Integers  # in `text`, behind a first 0
    piece_channels: Integers
    values: Vector
    text: Bytes


def new_template(capacity: Capacity) -> Template:
    pieces = np.zeros(2 * capacity.fields + 1)
    return Template(
        most_bytes=capacity.line_bytes,
        first_pieces=np.zeros(capacity.fields + 1),
        piece_ends=pieces,
        piece_channels=pieces,
        values=np.full(capacity.fields, np.nan),
        text=np.zeros(capacity.line_bytes),
    )


def set_patterns(template: Template, patterns: Sequence[Pattern]) -> None:
    texts: list[bytes] = []
    channels: list[int] = []
    template.first_pieces[:], template.values[:] = 0, np.nan
    for pieces, rest in patterns:
        template.first_pieces[pieces[0][1]] = len(texts)
        for at, (text, channel) in enumerate(pieces):
            # Spaces before a number are skipped in any case, but one may be all that separates two.
            texts.append(_PADDING.sub(b"", text) or b" " * (at > 0))
            channels.append(channel)
        texts.append(rest)
        channels.append(NO_CHANNEL)
    whole = b"".join(texts)
    template.is_usable = bool(patterns) and len(whole) <= len(template.text)
    if template.is_usable:
        template.text[: len(whole)] = np.frombuffer(whole, np.uint8)
        template.piece_ends[1 : len(texts) + 1] = np.cumsum([len(text) for text in texts])
        template.piece_channels[: len(channels)] = channels


@inline_kernel
def _match(template: Template, columns: Columns, data: Bytes, at: int, piece: int) -> int:
    """Where the line ends, or −1. The data must end in a line break, which stops every scan."""
    text, ends, channels = template.text, template.piece_ends, template.piece_channels
    values, marks, place = template.values, columns.marks, ends[piece]
    comma, lowest, highest = (1 << COMMA) * template.allows_commas, channels[piece], NO_CHANNEL
    while True:
        end, channel = ends[(piece + 1) & NOT_NEGATIVE], channels[piece & NOT_NEGATIVE]
        while place < end:
            wanted, byte = text[place & NOT_NEGATIVE], data[at & NOT_NEGATIVE]
            if (byte != wanted) | (wanted == 0):
                if (wanted != 0) | (not ZERO <= byte <= NINE):
                    return -1
                while ZERO <= data[(at + 1) & NOT_NEGATIVE] <= NINE:
                    at += 1
            at, place = at + 1, place + 1
        if channel == NO_CHANNEL:
            template.lowest, template.highest = lowest, highest
            return at if (data[at] == NEWLINE) | (data[at] == RETURN) else -1
        while data[at & NOT_NEGATIVE] == _SPACE:
            at += 1
        mark, first = marks[channel & NOT_NEGATIVE], data[at & NOT_NEGATIVE]
        allowed = 1 << POINT if mark == WITH_POINT else comma * (mark == WITH_COMMA)
        value, at = parse_number(data, at, allowed)
        if not ((abs(value) < math.inf) & (first != COMMA) and data[at - 1] >= ZERO):
            return -1
        values[channel & NOT_NEGATIVE], highest = value, channel
        piece += 1


@inline_kernel
def read_by_template(template: Template, columns: Columns, inbox: Inbox, next_channel: int) -> bool:
    """On success the inbox is at the line's break, and `values` holds its numbers."""
    data, last = inbox.data, inbox.end - 1
    covered, data[last] = data[last], NEWLINE
    end = _match(template, columns, data, inbox.start, template.first_pieces[next_channel])
    data[last] = covered
    is_whole = (end >= 0) & ((end < last) | (covered == NEWLINE) | (covered == RETURN))
    if is_whole & (end - inbox.start <= template.most_bytes):
        inbox.start = end
        return True
    return False
