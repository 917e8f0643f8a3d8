"""The state of the loop thread: its parts, each of which is changed only by its own verbs."""

from collections.abc import Callable
from typing import Any

from rtrls.control.step import Step
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers
from rtrls.runtime.compiled.commands import Sender
from rtrls.runtime.compiled.intake import Intake
from rtrls.runtime.compiled.journal import Journal
from rtrls.runtime.compiled.knobs import Knobs
from rtrls.runtime.compiled.mirror import Request
from rtrls.runtime.compiled.monitor import Monitor
from rtrls.runtime.compiled.pulse import Pulse
from rtrls.runtime.links.port import Port
from rtrls.signals.stage import Signals
from rtrls.wire.inbox import Inbox
from rtrls.wire.replies import ReplyDecoder


class Limits(State):
    """What ends a run."""

    samples: int
    misses: int
    duration_ns: int


class Poller(State):
    """Requests to an instrument that speaks only when asked."""

    hear: Callable[[Any, Inbox], int]
    replies: Link[ReplyDecoder]
    command_is_answered: bool
    command_gets_numbers: bool
    command_gets_words: bool
    commands_counted: int
    owed: int  # lines of numbers
    is_count_unsure: bool
    has_heard_words: bool  # in this tick; they are in the inbox's message
    last_reply_lines: int  # 0 until a round has shown it
    reply_ns: int  # the slowest of late
    timeouts: int
    discarded: int  # lines
    ends: Integers  # where each request ends in `text`
    text: Bytes


class Engine(State):
    consume: Callable[[Any, int], int]
    ask: Callable[[Any], int]  # one tick, where the host paces
    port: Link[Port]
    request: Link[Request]
    disturbance_channel: int  # for feed-forward
    catches_up: bool
    limits: Limits
    intake: Intake
    signals: Signals
    knobs: Knobs
    step: Step
    sender: Sender
    poller: Poller
    journal: Journal
    pulse: Pulse
    monitor: Monitor  # last, so that a snapshot can leave out the times of the batch
