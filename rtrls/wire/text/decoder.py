"""Text lines to events, once discovery has found the layout."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Integers
from rtrls.wire.alphabet import NEWLINE, RETURN
from rtrls.wire.inbox import COMMENT, HEADER, MALFORMED, MESSAGE, NEED_MORE, SAMPLE, Inbox
from rtrls.wire.messages import put_message
from rtrls.wire.numbers import NOT_NEGATIVE
from rtrls.wire.text import columns as faults
from rtrls.wire.text.columns import Columns, new_columns
from rtrls.wire.text.habits import Habits, is_routine, new_habits, note_sample, note_tag
from rtrls.wire.text.line import CONTENT, EMPTY, END, NUMBER, START, WORD, Capacity, Line
from rtrls.wire.text.reader import LINE, TOO_LONG, begin_line, note_break
from rtrls.wire.text.rounds import Rounds, advance_round, judge_labelled, new_rounds, spoil_round
from rtrls.wire.text.rows import Rows, judge_row, new_rows, spoil_rows
from rtrls.wire.text.scanner import Scanner
from rtrls.wire.text.template import Template, new_template, read_by_template
from rtrls.wire.text.words import LETTERS, LETTERS_AND_DIGITS, NO_KEY, folded_key_of, key_of

MOST_UNIT_ROWS = 6
_WHOLE_IN_TEMPLATE = 99  # a sample whose values have not been copied to the columns


class Header(State):
    first_line: int  # of one that could pass for rows
    last_line: int
    length: int
    key: int
    folded_key: int
    unordered_key: int  # the same for the names in any order
    unit_row_keys: Integers


class TextDecoder(State):
    judge: Callable[[Any], int]
    judge_again: bool  # the line in the scanner, since something that it needed is now known
    is_divided: bool  # a blank line or a routine text has come since the last line of data
    caption_key: int  # of a line that is a whole sample; like a tag, it tells kinds of line apart
    scanner: Link[Scanner]
    header: Header
    habits: Habits
    columns: Columns
    rows: Rows
    rounds: Rounds
    template: Template


def new_text_decoder(scanner: Scanner, capacity: Capacity) -> TextDecoder:
    return TextDecoder(
        scanner=scanner,
        header=Header(unit_row_keys=np.zeros(MOST_UNIT_ROWS)),
        habits=new_habits(),
        columns=new_columns(capacity.fields),
        rows=new_rows(capacity.fields),
        rounds=new_rounds(capacity.fields),
        template=new_template(capacity),
    )


@kernel
def _as_header(decoder: TextDecoder, line: Line, event: int) -> int:
    """The event for a line of a table that is no row, if it is the header or belongs to it."""
    header, text = decoder.header, line.text
    folded = folded_key_of(text, line.start, line.end, LETTERS_AND_DIGITS)
    # A reboot can cut a line short, so a header may have anything before it.
    start = line.end - header.length if decoder.rows.width > 1 else line.start
    if (folded == header.folded_key) | (
        start >= line.start and key_of(text, start, line.end) == header.key
    ):
        decoder.rows.is_in_other_table, decoder.rows.follows_row = False, True
        return HEADER
    unordered = 0
    for index in range(line.count):
        unordered += folded_key_of(
            text, line.fields[index, START], line.fields[index, END], LETTERS_AND_DIGITS
        )
    decoder.rows.is_in_other_table |= unordered == header.unordered_key
    for unit_row_key in header.unit_row_keys:
        if unit_row_key == folded:
            return NEED_MORE
    return event


@kernel
def judge_in_table(decoder: TextDecoder) -> int:
    line, header = decoder.scanner.line, decoder.header
    if header.first_line <= line.number <= header.last_line:
        return HEADER
    event = COMMENT if line.is_comment else judge_row(decoder.rows, decoder.columns, line)
    if (event != SAMPLE) & (event != NEED_MORE) & (header.length > 0):
        event = _as_header(decoder, line, event)
    if (event == MALFORMED) & (decoder.columns.fault != faults.LACKS_VALUE):
        spoil_rows(decoder.rows)
        if (decoder.columns.tag_channel == 0) & (line.fields[0, CONTENT] == WORD):
            note_tag(decoder.habits, key_of(line.text, line.fields[0, START], line.fields[0, END]))
    return event


@kernel
def judge_in_rounds(decoder: TextDecoder) -> int:
    line = decoder.scanner.line
    event = COMMENT if line.is_comment else judge_labelled(decoder.rounds, decoder.columns, line)
    decoder.caption_key = line.heading_key * (line.has_caption & (not decoder.rounds.spans_lines))
    return event


@kernel
def _judge_line(decoder: TextDecoder, line: Line) -> int:
    habits, numbers, filled = decoder.habits, 0, 0
    for index in range(line.count):
        numbers += line.fields[index, CONTENT] == NUMBER
        filled += line.fields[index, CONTENT] != EMPTY
    letters_key = NO_KEY if numbers else folded_key_of(line.text, line.start, line.end, LETTERS)
    if line.is_fragment:
        return COMMENT
    if (not line.is_printable) | (line.count == len(line.values)):
        decoder.columns.fault = faults.TOO_MANY if line.is_printable else faults.GARBLED
        spoil_rows(decoder.rows)
        spoil_round(decoder.rounds)
        return MALFORMED
    if line.is_filtered & (numbers > 0) & (not line.is_comment):
        habits.filtered, habits.filtered_run = habits.filtered + 1, habits.filtered_run + 1
        return NEED_MORE
    line.follows_blank |= decoder.is_divided
    decoder.is_divided = True
    if (filled == 0) & (letters_key == NO_KEY):
        return NEED_MORE
    event = decoder.judge(decoder)
    if event == MESSAGE:
        letters_key = folded_key_of(line.text, line.start, line.end, LETTERS)
        is_rule = folded_key_of(line.text, line.start, line.end, LETTERS_AND_DIGITS) == NO_KEY
        if (is_rule & (line.end - line.start > 2)) or is_routine(habits, letters_key + 1, 2):
            return NEED_MORE
    elif event == HEADER and is_routine(habits, -1, 1) and habits.samples > habits.rehearsed:
        return NEED_MORE
    decoder.is_divided = line.follows_blank & ((event == MESSAGE) | (event == COMMENT))
    return event


@inline_kernel
def _try_template(decoder: TextDecoder, inbox: Inbox) -> int:
    """The event for the next line, or −1 if it has to go the long way."""
    scanner, template, columns, rounds = (
        decoder.scanner,
        decoder.template,
        decoder.columns,
        decoder.rounds,
    )
    reader, at = scanner.reader, inbox.start
    if (
        (reader.filled > 0)
        | reader.is_first
        | reader.is_discarding
        | decoder.rows.is_in_other_table
    ):
        return -1
    if reader.number <= decoder.header.last_line:
        return -1
    while at < inbox.end and (inbox.data[at & NOT_NEGATIVE] == NEWLINE) | (
        inbox.data[at & NOT_NEGATIVE] == RETURN
    ):
        note_break(reader, inbox.data[at])
        at += 1
    inbox.start = at
    if at == inbox.end or not read_by_template(template, columns, inbox, rounds.next_channel):
        return -1
    begin_line(reader, scanner.line)
    note_break(reader, inbox.data[inbox.start])
    inbox.start += 1
    decoder.is_divided, decoder.rows.follows_row, scanner.line.is_filtered = False, True, False
    decoder.caption_key = template.caption_key
    if template.lowest <= columns.tag_channel <= template.highest or template.tag_key != NO_KEY:
        columns.tag = template.tag_key or template.values[columns.tag_channel]
    if not rounds.spans_lines:
        return _WHOLE_IN_TEMPLATE
    rounds.lines += 1
    for channel in range(template.lowest, template.highest + 1):
        columns.values[channel], rounds.reported_in[channel] = (
            template.values[channel],
            rounds.lines,
        )
    return advance_round(rounds, columns, template.lowest, template.highest)


@kernel
def decode_text(decoder: TextDecoder, inbox: Inbox) -> int:
    """A MALFORMED line is also left in the inbox's message, and `columns.fault` says why."""
    scanner, line, columns = decoder.scanner, decoder.scanner.line, decoder.columns
    event = NEED_MORE
    while (event == NEED_MORE) & ((inbox.start < inbox.end) | decoder.judge_again):
        inbox.message_length = 0
        event = (
            _try_template(decoder, inbox)
            if decoder.template.is_usable & (not decoder.judge_again)
            else -1
        )
        if event >= 0:
            continue
        outcome = LINE if decoder.judge_again else scanner.scan(scanner, inbox)
        decoder.judge_again = False
        if outcome == NEED_MORE:
            return NEED_MORE
        if outcome == TOO_LONG:
            columns.fault, event = faults.OVERLONG, MALFORMED
            spoil_rows(decoder.rows)
            spoil_round(decoder.rounds)
        else:
            event = _judge_line(decoder, line)
            if event != SAMPLE:
                put_message(inbox, line.text, line.start, line.end)
    inbox.line_number = line.number
    if (event == SAMPLE) | (event == _WHOLE_IN_TEMPLATE):
        found, values = columns.values if event == SAMPLE else decoder.template.values, inbox.values
        event = SAMPLE
        for channel in range(columns.count):
            values[channel] = found[channel]
        was_paused = note_sample(decoder.habits, columns.tag + decoder.caption_key)
        inbox.may_follow_loss = was_paused | (decoder.rows.doubts > 0)
        decoder.rows.doubts = max(decoder.rows.doubts - 1, 0)
    return event
