"""Labelled lines to samples.

A sample is one round of the channels. Usually a round is one line. Where it takes several lines,
the channels stand in the order in which the device prints them, so a line that steps back starts
a new round, and a line that steps over a required channel shows that the round is damaged.
"""

import math

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers
from rtrls.wire.inbox import COMMENT, MALFORMED, MESSAGE, NEED_MORE, SAMPLE
from rtrls.wire.text import columns as faults
from rtrls.wire.text.columns import NO_CHANNEL, Columns
from rtrls.wire.text.line import CONTENT, EMPTY, LABEL_KEY, MISSING, NUMBER, STAMP, Line
from rtrls.wire.text.words import NO_KEY

_BROKEN = -2


class Rounds(State):
    spans_lines: bool
    is_teleplot: bool
    needs_mark: bool  # a line without Teleplot's > is a comment
    lines: int
    round_start: int  # a count of `lines`, as is each of `reported_in`
    next_channel: int
    is_open: bool  # the round may still make a sample
    is_loss_counted: bool
    has_foreign_number: bool  # the last line had one, under a label that is none of ours
    label_keys: Integers
    heading_keys: Integers  # where lines of several headings share the label; else NO_KEY
    must_report: Integers
    reported_in: Integers


def new_rounds(capacity: int) -> Rounds:
    arrays = ("label_keys", "heading_keys", "must_report", "reported_in")
    return Rounds(**dict.fromkeys(arrays, np.zeros(capacity)))


def restart_rounds(rounds: Rounds, whole_first_line: bool) -> None:
    rounds.next_channel, rounds.is_open, rounds.is_loss_counted = 0, False, not whole_first_line


@kernel
def _find_channel(rounds: Rounds, count: int, cursor: int, label_key: int, heading_key: int) -> int:
    """Channels that share a label, or have none, are filled in turn."""
    for step in range(count):
        channel = cursor + step - count * (cursor + step >= count)
        heading = rounds.heading_keys[channel]
        if (rounds.label_keys[channel] == label_key) & (
            (heading == NO_KEY) | (heading == heading_key)
        ):
            return channel
    return NO_CHANNEL


@kernel
def _match_fields(rounds: Rounds, columns: Columns, line: Line) -> tuple[int, int]:
    """Store the line's values, and return its lowest and highest channel.

    The lowest is _BROKEN if the line is damaged; else the highest is NO_CHANNEL if it is foreign.
    """
    lowest, highest, cursor = columns.count, NO_CHANNEL, rounds.next_channel
    has_stray_number = is_after_foreign = has_known_label = rounds.has_foreign_number = False
    for index in range(line.count):
        label_key, content = line.fields[index, LABEL_KEY], line.fields[index, CONTENT]
        is_bare, is_number = label_key == NO_KEY, MISSING <= content <= NUMBER
        if is_bare & (rounds.is_teleplot | (not is_number) | is_after_foreign):
            has_stray_number |= rounds.is_teleplot
            continue
        channel = _find_channel(rounds, columns.count, cursor, label_key, line.heading_key)
        if channel == NO_CHANNEL:
            has_stray_number |= is_bare & (content == NUMBER)
            is_after_foreign = (not is_bare) & (content == NUMBER)
            rounds.has_foreign_number |= is_after_foreign
            continue
        is_after_foreign, has_known_label = False, has_known_label | (not is_bare)
        columns.fault, columns.fault_channel = faults.TWO_VALUES, channel
        if rounds.reported_in[channel] == rounds.lines or columns.take(
            columns, channel, line, index
        ):
            return _BROKEN, channel
        if content != EMPTY:
            rounds.reported_in[channel] = rounds.lines
        cursor, lowest, highest = channel + 1, min(lowest, channel), max(highest, channel)
    if not has_known_label:
        return lowest, NO_CHANNEL
    return _BROKEN if has_stray_number else lowest, highest


@kernel
def advance_round(rounds: Rounds, columns: Columns, lowest: int, highest: int) -> int:
    """Add a line to its round. One lost round is one MALFORMED."""
    event = NEED_MORE
    columns.fault = faults.LACKS_VALUE
    if (lowest < rounds.next_channel) | (rounds.next_channel == 0):
        if rounds.is_open:
            event = MALFORMED
        rounds.round_start, rounds.is_open = rounds.lines, True
    rounds.next_channel = highest + 1 if rounds.spans_lines else 0
    if not rounds.is_open:
        return event
    for channel in range(columns.count):
        if rounds.reported_in[channel] < rounds.round_start:
            columns.values[channel] = math.nan
            if rounds.must_report[channel]:
                is_to_come = rounds.spans_lines & (channel > highest)
                is_new_loss = not (is_to_come | (rounds.spans_lines & rounds.is_loss_counted))
                rounds.is_open, columns.fault_channel = is_to_come, channel
                rounds.is_loss_counted = False
                return MALFORMED if is_new_loss else event
    rounds.is_open = rounds.is_loss_counted = False
    return SAMPLE


@kernel
def judge_labelled(rounds: Rounds, columns: Columns, line: Line) -> int:
    if rounds.needs_mark & (not line.is_marked):
        return COMMENT
    rounds.lines += 1
    lowest, highest = _match_fields(rounds, columns, line)
    if (lowest == _BROKEN) | (line.is_damaged & (highest != NO_CHANNEL)):
        columns.fault = faults.GARBLED if line.is_damaged else columns.fault
        spoil_round(rounds)
        return MALFORMED
    if highest != NO_CHANNEL:
        event = advance_round(rounds, columns, lowest, highest)
        is_another_kind = (
            (event == MALFORMED) & rounds.has_foreign_number & (not rounds.spans_lines)
        )
        return MESSAGE if is_another_kind else event
    bare = labelled = 0
    for index in range(line.count):
        content, is_bare = line.fields[index, CONTENT], line.fields[index, LABEL_KEY] == NO_KEY
        bare += is_bare & (NUMBER <= content <= STAMP)
        labelled += (not is_bare) & (MISSING <= content <= NUMBER)
    if (2 * bare > line.count) & (labelled == 0):
        columns.fault = faults.UNLABELLED
        spoil_round(rounds)
        return MALFORMED
    if rounds.is_teleplot:
        return NEED_MORE if labelled else COMMENT
    return COMMENT if rounds.spans_lines & (labelled > 0) else MESSAGE


@kernel
def spoil_round(rounds: Rounds) -> None:
    """A damaged line may hide the end of one round and the start of the next."""
    rounds.is_open, rounds.is_loss_counted = False, True
