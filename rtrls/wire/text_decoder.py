"""Text lines to events, once discovery has found the layout.

A sample is one round of the channels. Usually a round is one line. Where it takes several lines,
the channels stand in the order in which the device prints them, so a line that steps back starts
a new round, and a line that steps over a required channel shows that the round is damaged.
"""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.wire.alphabet import BLANK, DIGIT, END, IN_WORD, NEWLINE, SEPARATOR, SIGN
from rtrls.wire.inbox import (
    COMMENT,
    HEADER,
    MALFORMED,
    MAX_LINE_BYTES,
    MESSAGE,
    NEED_MORE,
    SAMPLE,
    Inbox,
)
from rtrls.wire.lines import LINE, LineReader, take_line
from rtrls.wire.messages import put_message
from rtrls.wire.numbers import NOT_NEGATIVE
from rtrls.wire.tokenizer import NO_KEY, Tokenizer, key_of

# What a channel must hold.
ANYTHING, NUMBER_OR_WORD, NUMBER = range(3)

_HASH, _SLASH, _ESCAPE = b"#/\x1b"
_NO_CHANNEL, _BROKEN = -1, -2


class TextDecoder(State):
    channels: int
    is_labelled: bool
    is_plain: bool  # only bare numbers, with no units
    is_teleplot: bool
    has_only_spaces: bool
    spans_lines: bool
    header_key: int
    header_length: int
    line_number: int
    round_start: int  # a line number
    next_channel: int
    is_round_open: bool  # it may still make a sample
    is_loss_counted: bool
    label_keys: Integers
    unit_keys: Integers
    demands: Integers
    reported_in: Integers  # a line number
    values: Vector
    reader: LineReader


@kernel
def _take_plain_row(tokenizer: Tokenizer, inbox: Inbox, channels: int) -> bool:
    """The short way, without a copy, through a whole line that has the right count of numbers."""
    data, kind_of, last = inbox.data, tokenizer.kind_of_byte, inbox.end - 1
    # No scan can pass a line ending, so one stands in for the last byte meanwhile.
    covered, data[last] = data[last], NEWLINE
    at, channel, kind, may_separate = inbox.start, 0, BLANK, False
    while True:
        previous, kind = kind, kind_of[data[at & NOT_NEGATIVE]]
        if (kind & BLANK != 0) | (may_separate & (kind == SEPARATOR)):
            may_separate &= kind != SEPARATOR
            at += 1
        elif (kind == END) & (channel == 0) & (at < last):
            at += 1
        elif (kind & IN_WORD == 0) | (previous & IN_WORD != 0) | (channel == channels):
            break
        else:
            inbox.values[channel], at = tokenizer.parse(data, at, tokenizer.decimal_marks)
            channel, may_separate = channel + 1, True
    data[last] = covered
    is_whole = (kind_of[data[at]] == END) & (at - inbox.start <= MAX_LINE_BYTES)
    if is_whole & (channel == channels):
        inbox.start = at + 1
        return True
    return False


@kernel
def _match_fields(decoder: TextDecoder) -> tuple[int, int]:
    """Store the line's values, and return its lowest and highest channel.

    The lowest is _BROKEN if the line is damaged, and else the highest is _NO_CHANNEL if it is none
    of ours. Channels that share a label, or have none, are filled in turn.
    """
    tokenizer, channels = decoder.reader.tokenizer, decoder.channels
    lowest, highest, cursor = channels, _NO_CHANNEL, decoder.next_channel
    has_stray_number = False
    field = -1
    while field + 1 < tokenizer.count:
        field += 1
        key, start = tokenizer.label_keys[field], tokenizer.text_starts[field]
        is_number = tokenizer.number_ends[field] > start
        looks_numeric = is_number | (tokenizer.kinds[start] & (DIGIT | SIGN) != 0)
        is_bare = key == NO_KEY
        if not decoder.is_labelled:
            key = NO_KEY
        elif is_bare & (decoder.is_teleplot | (not is_number)):
            has_stray_number |= decoder.is_teleplot
            continue
        step = 0
        while step < channels and decoder.label_keys[(cursor + step) % channels] != key:
            step += 1
        if step == channels:
            has_stray_number |= is_bare
            continue
        channel = (cursor + step) % channels
        value, demand = tokenizer.values[field], decoder.demands[channel]
        has_unit = tokenizer.unit_keys[field] == decoder.unit_keys[channel]
        is_sound = is_number & (has_unit | (value - value != 0)) & (is_bare | decoder.is_labelled)
        is_excused = (demand == ANYTHING) | ((demand == NUMBER_OR_WORD) & (not looks_numeric))
        if not (is_sound | is_excused) or decoder.reported_in[channel] == decoder.line_number:
            return _BROKEN, channel
        decoder.values[channel], decoder.reported_in[channel] = value, decoder.line_number
        cursor = channel + 1
        lowest = channel if channel < lowest else lowest
        highest = channel if channel > highest else highest
    return _BROKEN if has_stray_number & (highest != _NO_CHANNEL) else lowest, highest


@kernel
def _count_numeric(tokenizer: Tokenizer) -> tuple[int, int]:
    """How many bare fields start like a number, and how many labelled fields are numbers."""
    bare = labelled = field = 0
    while field < tokenizer.count:
        start = tokenizer.text_starts[field]
        is_number = tokenizer.number_ends[field] > start
        if tokenizer.label_keys[field] == NO_KEY:
            bare += is_number | (tokenizer.kinds[start] == DIGIT)
        else:
            labelled += is_number
        field += 1
    return bare, labelled


@kernel
def _advance_round(decoder: TextDecoder, inbox: Inbox, lowest: int, highest: int) -> int:
    """Add a line to its round. One lost round is one MALFORMED."""
    event = NEED_MORE
    if (lowest < decoder.next_channel) | (decoder.next_channel == 0):
        if decoder.is_round_open:
            event = MALFORMED
        decoder.round_start, decoder.is_round_open = decoder.line_number, True
    decoder.next_channel = highest + 1 if decoder.spans_lines else 0
    if not decoder.is_round_open:
        return event
    channel = 0
    while channel < decoder.channels:
        has_reported = decoder.reported_in[channel] >= decoder.round_start
        if (not has_reported) & (decoder.demands[channel] == NUMBER):
            is_to_come = decoder.spans_lines & (channel > highest)
            is_new_loss = not (is_to_come | (decoder.spans_lines & decoder.is_loss_counted))
            decoder.is_round_open, decoder.is_loss_counted = is_to_come, False
            return MALFORMED if is_new_loss else event
        inbox.values[channel] = decoder.values[channel] if has_reported else math.nan
        channel += 1
    decoder.is_round_open = decoder.is_loss_counted = False
    return SAMPLE


@kernel
def _judge_fields(decoder: TextDecoder, inbox: Inbox) -> int:
    """The event for a line that may be data, or _BROKEN."""
    tokenizer = decoder.reader.tokenizer
    decoder.line_number += 1
    bare, labelled = _count_numeric(tokenizer)
    # Prose must not pass for a row because it has the right number of words.
    is_alike = (tokenizer.has_only_spaces == decoder.has_only_spaces) | (bare == tokenizer.count)
    is_prose = tokenizer.has_only_spaces & (tokenizer.kinds[tokenizer.start] != DIGIT)
    if decoder.is_labelled | ((tokenizer.count == decoder.channels) & is_alike & (bare > 0)):
        lowest, highest = _match_fields(decoder)
        if lowest == _BROKEN:
            if decoder.is_labelled | (not is_prose):
                return _BROKEN
        elif highest != _NO_CHANNEL:
            return _advance_round(decoder, inbox, lowest, highest)
    if (bare > 0) & (2 * bare + (not is_prose) > tokenizer.count):
        return _BROKEN
    if decoder.is_teleplot:
        return NEED_MORE if labelled else COMMENT
    return COMMENT if decoder.spans_lines & (labelled > 0) else MESSAGE


@kernel
def decode_text(decoder: TextDecoder, inbox: Inbox) -> int:
    reader = decoder.reader
    tokenizer, line = reader.tokenizer, reader.tokenizer.line
    is_in_a_line = (reader.filled > 0) | reader.is_first | reader.is_discarding
    may_be_plain = decoder.is_plain & (not is_in_a_line) & (inbox.start < inbox.end)
    if may_be_plain and _take_plain_row(tokenizer, inbox, decoder.channels):
        return SAMPLE
    event = NEED_MORE
    while (event == NEED_MORE) & (inbox.start < inbox.end):
        event = take_line(reader, inbox)
        if event != LINE:
            event = _BROKEN if event == MALFORMED else event
            break
        tokenizer.split(tokenizer)
        start, end = tokenizer.start, tokenizer.end
        # A reboot can cut a line short, so a header may have anything before it.
        header_start = end - decoder.header_length if decoder.channels > 1 else start
        is_comment = (line[start] == _HASH) | (
            (line[start] == _SLASH) & (line[start + 1] == _SLASH)
        )
        if start == end:
            event = NEED_MORE
        elif reader.is_fragment:
            event = COMMENT
        elif start <= header_start < end and key_of(line, header_start, end) == decoder.header_key:
            event = HEADER
        elif not tokenizer.is_printable:
            event = _BROKEN
        elif is_comment | (decoder.is_teleplot & (not tokenizer.is_teleplot)):
            event = COMMENT
        elif line[start] == _ESCAPE:
            event = MESSAGE  # a coloured log line, whose codes would pass for damaged numbers
        else:
            event = _judge_fields(decoder, inbox)
        if (event == MESSAGE) | (event == COMMENT):
            put_message(inbox, line, start, end)
    if event != _BROKEN:
        return event
    # A damaged line may hide the end of one round and the start of the next.
    decoder.is_round_open, decoder.is_loss_counted = False, True
    return MALFORMED
