"""What the loop hands to Python: a row for each sample, and the device's messages."""

import math

from rtrls.control.step import Step
from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Vector
from rtrls.runtime.compiled.monitor import Monitor, is_late
from rtrls.runtime.compiled.ring import Ring, claim, new_ring, publish, row_start, set_width
from rtrls.signals.continuity import REBOOT
from rtrls.wire.inbox import MAX_MESSAGE_BYTES, Inbox

# The first columns of a row. The channels, the errors and θ follow.
TIME_S, RESPONSE_US, FLAGS, LOST, MALFORMED, UNRECORDED = range(6)
COMMAND, SETPOINT, WEIGHT, FORGETTING, FIRST_CHANNEL = range(6, 11)
# Bits of FLAGS, above a sample's events.
LATE, ALARM, PROVISIONAL = 2 * REBOOT, 4 * REBOOT, 8 * REBOOT
# The columns of a message.
BEFORE_ROW, MESSAGE_LENGTH, FIRST_BYTE = range(3)

_VALUES_UNREAD, _VALUES_READ = 2**18, 2**22
_LEAST_ROWS = 16
_MESSAGES_KEPT = 512


class Journal(State):
    rows: Link[Ring]
    messages: Link[Ring]
    channels: int
    estimates: int  # the errors and θ
    start: int  # of the current row
    lost: int  # as far as the rows have it
    malformed: int
    overflows: int


def new_journal(most_channels: int, estimates: int, *, is_read: bool) -> Journal:
    widest, message_width = (
        FIRST_CHANNEL + most_channels + estimates,
        FIRST_BYTE + MAX_MESSAGE_BYTES,
    )
    values = max(_VALUES_READ if is_read else _VALUES_UNREAD, _LEAST_ROWS * widest)
    return Journal(
        rows=new_ring(values, widest),
        messages=new_ring(_MESSAGES_KEPT * message_width, message_width),
        estimates=estimates,
    )


def set_channels(journal: Journal, channels: int) -> None:
    journal.channels = channels
    set_width(journal.rows, FIRST_CHANNEL + channels + journal.estimates)


@inline_kernel
def enter_message(journal: Journal, inbox: Inbox, before_row: int) -> None:
    ring = journal.messages
    start = claim(ring)
    ring.values[start + BEFORE_ROW] = before_row
    ring.values[start + MESSAGE_LENGTH] = inbox.message_length
    for at in range(inbox.message_length):
        ring.values[start + FIRST_BYTE + at] = inbox.message[at]
    publish(ring)


@inline_kernel
def begin_row(journal: Journal, step: Step, values: Vector, time_s: float, malformed: int) -> None:
    """A sample that has been learned from."""
    journal.start = claim(journal.rows)
    row = journal.rows.values[journal.start :]
    for channel in range(journal.channels):
        row[FIRST_CHANNEL + channel] = values[channel]
    row[TIME_S], row[WEIGHT], row[FORGETTING] = time_s, step.weight, step.forgetting
    row[FLAGS] = (
        step.events & ~REBOOT | ALARM * step.raised_alarm | PROVISIONAL * step.model.provisional
    )
    row[COMMAND] = row[SETPOINT] = math.nan
    row[LOST], row[MALFORMED] = 0.0, malformed - journal.malformed
    journal.malformed = malformed


@inline_kernel
def enter_break(journal: Journal, lost: int, has_rebooted: bool, rows_ago: int) -> None:
    """A loss or a reboot goes on the row after it, or on the oldest that Python has not seen."""
    ring = journal.rows
    start = row_start(ring, max(ring.pending - 1 - rows_ago, 0))
    ring.values[start + LOST] += lost - journal.lost
    ring.values[start + FLAGS] = int(ring.values[start + FLAGS]) | REBOOT * has_rebooted
    journal.lost = lost


@inline_kernel
def finish_row(journal: Journal, step: Step, command: float) -> None:
    ring, model = journal.rows, step.model
    if ring.pending > ring.room:
        return
    row = ring.values[journal.start :]
    if step.is_controlling:
        row[COMMAND], row[SETPOINT] = command, step.controller.reference
    row[UNRECORDED], journal.overflows = ring.overflows - journal.overflows, ring.overflows
    outputs, at = len(model.error), FIRST_CHANNEL + journal.channels
    for output in range(outputs):
        row[at + output] = model.error[output]
        for column in range(model.factor.n):
            row[at + (column + 1) * outputs + output] = model.theta[output, column]


@inline_kernel
def hand_over(journal: Journal, monitor: Monitor) -> None:
    """Publish the rows of a batch that the monitor has judged."""
    ring = journal.rows
    for index in range(min(monitor.batch, ring.room)):
        start = row_start(ring, index)
        ring.values[start + RESPONSE_US] = monitor.times_ns[index] / 1e3
        ring.values[start + FLAGS] += LATE * is_late(monitor, monitor.times_ns[index])
    monitor.batch = 0
    publish(ring)
