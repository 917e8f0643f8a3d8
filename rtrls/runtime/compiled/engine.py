"""The state of the loop thread: what it is linked to, what it has counted, and why it returns."""

from collections.abc import Callable
from typing import Any

from rtrls.control.state import Controller
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers, SharedFloat, SharedInt, Vector
from rtrls.kernels.model import Model
from rtrls.runtime.compiled.mirror import Request
from rtrls.runtime.compiled.monitor import Monitor
from rtrls.runtime.compiled.ring import Ring
from rtrls.runtime.links.port import Port
from rtrls.signals.counters import Counter
from rtrls.wire.inbox import Inbox, Outbox

# Why compiled code returns to Python.
RUNNING, STOPPED, FINISHED, LINK_CLOSED, LINK_FAILED, SILENT, TOO_MANY_MISSES, TRIPPED = range(8)
# What a schedule can change.
SET_SETPOINT, SET_FORGETTING, SET_FROZEN, DO_RESET = range(4)
# The first columns of a row in the ring. The channels, the errors and θ follow.
TIME_S, RESPONSE_US, FLAGS, LOST, MALFORMED, UNRECORDED = range(6)
COMMAND, SETPOINT, WEIGHT, FORGETTING, FIRST_CHANNEL = range(6, 11)
# Bits of FLAGS, above those of `kernels.feed`.
REBOOT, LATE, ALARM, PROVISIONAL = 8, 16, 32, 64
# The columns of a row in the ring of messages.
BEFORE_ROW, MESSAGE_LENGTH, FIRST_BYTE = range(3)
NEVER = 2**62


class Knobs(State):
    """What Python asks of a running loop."""

    stop: SharedInt
    forgetting: SharedFloat
    frozen: SharedInt
    resets: SharedInt


class Schedule(State):
    done: int
    times_s: Vector
    kinds: Integers
    values: Vector


class Sender(State):
    """Commands on their way out."""

    encode: Callable[[Any, Outbox, float], float]
    encoder: Link[State]
    in_force: float  # the last command that was written whole
    in_outbox: float
    written: int  # bytes of the outbox
    sent: int
    blocked: int
    is_safe: bool  # the last thing written was the safe output
    outbox: Outbox


class Poller(State):
    """Requests to an instrument that speaks only when asked."""

    forget_reply: Callable[[Any], None]
    command_is_answered: bool
    timeouts: int
    in_line: bool
    ends: Integers  # where each request ends in `text`
    text: Bytes


class Engine(State):
    decode: Callable[[Any, Inbox], int]
    consume: Callable[[Any, int], int]
    fill: Callable[[Any, int], int]
    follow: Callable[[Counter, float, float], int]
    note_events: Callable[[Model, int], None]
    answer: Callable[[Any, bool], None]
    make_safe: Callable[[Any], None]
    ask: Callable[[Any], int]

    port: Link[Port]
    decoder: Link[State]
    inbox: Link[Inbox]
    model: Link[Model]
    controller: Link[Controller]
    ring: Link[Ring]
    message_ring: Link[Ring]
    request: Link[Request]

    is_controlling: bool
    catches_up: bool
    ends_datagram_lines: bool
    ignores_messages: bool
    channels: int
    weight_channel: int
    forgetting_channel: int
    command_input: int  # which of the model's inputs is the command sent, if any
    most_samples: int
    most_misses: int
    duration_ns: int
    timeout_ns: int  # 0 for the default

    samples: int
    rejected: int
    malformed: int
    stale: int
    lag_breaks_by_messages: int
    headers_again: int
    stalls: int
    bytes_received: int
    bytes_at_last_sample: int
    rows: int
    resets_done: int
    flags: int  # for the next row
    may_have_lost: bool
    is_stalled: bool
    more_is_waiting: bool
    is_link_broken: bool
    lost_before: int
    malformed_before: int
    overflows_before: int
    row: int  # where the current row starts in the ring
    measured: float
    first_sample_ns: int
    last_sample_ns: int
    last_heard_ns: int
    listening_from_ns: int
    device_clock_from: float
    device_clock_from_ns: int

    knobs: Knobs
    sequence: Counter
    device_clock: Counter
    sender: Sender
    poller: Poller
    schedule: Schedule
    input_channels: Integers
    output_channels: Integers
    gains: Vector
    offsets: Vector
    values: Vector  # the newest sample's channels, scaled
    monitor: Monitor  # last, so that a snapshot can leave out the times of the batch
