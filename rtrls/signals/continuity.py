"""Whether a sample directly follows the one before. Lags must not span a gap.

The counters decide, where there are any. Without them, whatever may stand in place of a sample is
a gap: a damaged line, a message, a stall.
"""

import math
from collections.abc import Callable

from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector
from rtrls.kernels.feed import GAP
from rtrls.signals.counters import ABSENT, APART, IN_ORDER, STALE, UNKNOWN, Counter, new_counter
from rtrls.wire.inbox import HEADER, MALFORMED, MESSAGE

REBOOT = 8  # an event, above those of `kernels.feed`


class Continuity(State):
    follow: Callable[[Counter, float, float, float], int]
    ignores_messages: bool
    rows: int
    malformed: int
    stale: int
    breaks_by_messages: int
    headers_again: int
    may_have_lost: bool
    events: int  # before the next row
    sequence: Counter
    clock: Counter


def new_continuity(ignores_messages: bool) -> Continuity:
    return Continuity(
        ignores_messages=ignores_messages,
        sequence=new_counter(is_clock=False),
        clock=new_counter(is_clock=True),
    )


@inline_kernel
def note_gap(continuity: Continuity) -> None:
    continuity.events |= GAP


@inline_kernel
def note_doubt(continuity: Continuity) -> None:
    """A sample may be missing here; a counter can still show that none is."""
    continuity.may_have_lost |= continuity.rows > 0


@inline_kernel
def note_line(continuity: Continuity, event: int) -> None:
    """A decoder's event that is no sample. Before the first sample it is only a start-up."""
    is_streaming, has_counter = continuity.rows > 0, leading_counter(continuity).channel != ABSENT
    continuity.malformed += event == MALFORMED
    if event == HEADER:
        continuity.sequence.may_have_restarted = continuity.clock.may_have_restarted = is_streaming
        if is_streaming and not has_counter:
            continuity.headers_again += continuity.events & REBOOT == 0
            continuity.events |= GAP | REBOOT
    elif event == MALFORMED or (event == MESSAGE and not continuity.ignores_messages):
        continuity.breaks_by_messages += event == MESSAGE and is_streaming and not has_counter
        note_doubt(continuity)


@inline_kernel
def leading_counter(continuity: Continuity) -> Counter:
    """The one whose counts hold: the sequence number if there is one."""
    return continuity.sequence if continuity.sequence.channel != ABSENT else continuity.clock


@inline_kernel
def _consult_counters(continuity: Continuity, fields: Vector, samples_elapsed: float) -> int:
    sequence, clock = continuity.sequence, continuity.clock
    fingerprint = 0.0
    for value in fields:
        fingerprint = 0.9990234375 * fingerprint + (value if math.isfinite(value) else 0.0)
    verdict = UNKNOWN
    if sequence.channel != ABSENT:
        verdict = continuity.follow(
            sequence, fields[sequence.channel], fingerprint, samples_elapsed
        )
    if clock.channel != ABSENT and verdict != STALE:
        by_clock = continuity.follow(clock, fields[clock.channel], fingerprint, samples_elapsed)
        verdict = by_clock if verdict == UNKNOWN else verdict
    return verdict


@inline_kernel
def is_new_sample(continuity: Continuity, fields: Vector, samples_elapsed: float) -> bool:
    """Note any gap or reboot before this sample. False if it is a repeat, or came too late."""
    counter, verdict = leading_counter(continuity), UNKNOWN
    if counter.channel != ABSENT:
        reboots = counter.reboots
        verdict = _consult_counters(continuity, fields, samples_elapsed)
        if verdict == STALE:
            continuity.stale += 1
            return False
        continuity.events |= REBOOT * (counter.reboots != reboots)
    if verdict == APART or (continuity.may_have_lost and verdict != IN_ORDER):
        continuity.events |= GAP
    continuity.may_have_lost = False
    continuity.rows += 1
    return True


@inline_kernel
def take_events(continuity: Continuity) -> int:
    events, continuity.events = continuity.events, 0
    return events


def note_new_link(continuity: Continuity, *, cut_a_line: bool) -> None:
    """For Python, while the loop is not running: what comes next is from another link."""
    continuity.malformed += cut_a_line
    continuity.events |= GAP


def count_lost(continuity: Continuity) -> int:
    counter = leading_counter.function(continuity)
    return counter.lost + counter.lost_if_true


def count_reboots(continuity: Continuity) -> int:
    counter = leading_counter.function(continuity)
    return continuity.headers_again + counter.reboots + counter.reboots_if_true
