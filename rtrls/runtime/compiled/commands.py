"""Writing commands. A write never waits, except briefly for the safe output on the way out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.control.state import Control
from rtrls.control.step import Step
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes
from rtrls.runtime.compiled.echoes import Echoes, await_echo, restart_echoes
from rtrls.runtime.links.port import Port
from rtrls.wire.base import Encoder
from rtrls.wire.inbox import MAX_COMMAND_BYTES, Outbox

_SAFE_OUTPUT_TRIES = 250
_PAUSE_BETWEEN_TRIES_NS = 1_000_000
_LARGEST_SEQUENCE = 2.0**53


class Sender(State):
    answer: Callable[[Any, Step, float, bool], None]
    make_safe: Callable[[Any], None]
    encode: Callable[[Any, Outbox, float], float]
    encoder: Link[State]
    port: Link[Port]
    controller: Link[Control]
    echoes: Link[Echoes]
    holds_request: bool  # in the outbox, in place of a command
    in_force: float  # the last command that was written whole
    in_outbox: float
    written: int  # bytes of the outbox
    sent: int
    blocked: int
    is_safe: bool  # the last thing written was the safe output
    is_link_broken: bool
    outbox: Outbox


def new_sender(port: Port, echoes: Echoes, longest_request: int) -> Sender:
    outbox = Outbox(data=np.zeros(max(MAX_COMMAND_BYTES, longest_request)))
    return Sender(port=port, echoes=echoes, outbox=outbox)


def start_commanding(sender: Sender, controller: Control, encoder: Encoder) -> None:
    _ = leave_safe.from_python
    sender.answer, sender.make_safe = answer, make_safe
    sender.encode, sender.encoder = encoder.encode, encoder.state
    sender.controller, sender.in_force = controller, controller.command


def repeat_first_command(sender: Sender) -> None:
    """For a device that waits to be answered before the loop has begun. It must not bump."""
    controller = sender.controller
    safe_output, controller.safe_output = controller.safe_output, controller.command
    try:
        leave_safe(sender)
    finally:
        sender.is_safe &= controller.safe_output == safe_output
        controller.safe_output = safe_output


def is_half_written(sender: Sender) -> bool:
    return sender.written < sender.outbox.length


def restart_sender(sender: Sender) -> None:
    """On a new connection, the rest of a half-written command must not go out."""
    sender.is_link_broken, sender.written, sender.outbox.length = False, 0, 0
    restart_echoes(sender.echoes)


@kernel
def flush(sender: Sender) -> bool:
    """Write what is left of the command in the outbox, and say whether it has all gone."""
    outbox = sender.outbox
    if sender.written < outbox.length:
        count = sender.port.send(sender.port, outbox.data[sender.written : outbox.length])
        sender.is_link_broken |= count < 0
        sender.written += max(count, 0)
        if (sender.written == outbox.length) & (not sender.holds_request):
            sender.in_force = sender.in_outbox
            sender.sent += 1
            if sender.echoes.is_on:
                await_echo(sender.echoes, outbox.data[: outbox.length])
    return sender.written == outbox.length


@inline_kernel
def _begin(sender: Sender, is_request: bool) -> bool:
    """Start on what was just put in the outbox, or withdraw it if no byte of it will go."""
    sender.written, sender.holds_request = 0, is_request
    if not flush(sender) and sender.written == 0:
        sender.outbox.length = 0
        return False
    return True


@inline_kernel
def _offer(sender: Sender, command: float) -> bool:
    """A command is sent whole or not at all: the rest of a half-written one goes first."""
    if not flush(sender):
        return False
    sender.in_outbox = sender.encode(sender.encoder, sender.outbox, command)
    return _begin(sender, False)


@kernel
def send_request(sender: Sender, request: Bytes) -> bool:
    """Requests share the outbox, so that neither they nor commands can split each other."""
    if not flush(sender):
        return False
    for at in range(len(request)):
        sender.outbox.data[at] = request[at]
    sender.outbox.length = len(request)
    return _begin(sender, True)


@kernel
def answer(sender: Sender, step: Step, sequence: float, is_newest: bool) -> None:
    """`sequence` numbers the sample, for the formats that send that back."""
    controller = sender.controller
    if abs(sequence) < _LARGEST_SEQUENCE:
        sender.outbox.sequence = int(sequence)
    if controller.fault:
        sender.make_safe(sender)
    elif is_newest:
        sender.is_safe = False
        command = controller.decide(controller, step.model)
        sender.blocked += not _offer(sender, command)


@kernel
def make_safe(sender: Sender) -> None:
    """Send the safe output, at once and past any slew limit."""
    controller, port = sender.controller, sender.port
    # If the run goes on, the slew limit starts from here.
    controller.command = controller.undithered = controller.safe_output
    is_offered = False
    for _ in range(_SAFE_OUTPUT_TRIES):
        if sender.is_safe:
            return
        sender.is_link_broken = False
        is_offered = is_offered or _offer(sender, controller.safe_output)
        sender.is_safe = is_offered and flush(sender)
        if sender.is_link_broken:
            return
        if not sender.is_safe:
            port.sleep_until(port, port.now_ns(port) + _PAUSE_BETWEEN_TRIES_NS)


@kernel
def leave_safe(sender: Sender) -> None:
    """For Python, on the ways out that the loop cannot see, such as an exception."""
    sender.make_safe(sender)
