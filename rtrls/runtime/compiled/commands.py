"""Writing commands. A write never waits, except briefly for the safe output on the way out."""

from collections.abc import Callable
from typing import Any

from rtrls.control.state import Controller
from rtrls.control.step import Step
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.runtime.links.port import Port
from rtrls.wire.base import Encoder
from rtrls.wire.inbox import Outbox, new_outbox

_SAFE_OUTPUT_TRIES = 250
_PAUSE_BETWEEN_TRIES_NS = 1_000_000
_LARGEST_SEQUENCE = 2.0**53


class Sender(State):
    answer: Callable[[Any, Step, float, bool], None]
    make_safe: Callable[[Any], None]
    encode: Callable[[Any, Outbox, float], float]
    encoder: Link[State]
    port: Link[Port]
    controller: Link[Controller]
    in_force: float  # the last command that was written whole
    in_outbox: float
    written: int  # bytes of the outbox
    sent: int
    blocked: int
    is_safe: bool  # the last thing written was the safe output
    is_link_broken: bool
    outbox: Outbox


def new_sender(port: Port, controller: Controller, encoder: Encoder) -> Sender:
    _ = leave_safe.from_python
    return Sender(
        answer=answer,
        make_safe=make_safe,
        encode=encoder.encode,
        encoder=encoder.state,
        port=port,
        controller=controller,
        in_force=controller.safe_output,
        outbox=new_outbox(),
    )


def restart_sender(sender: Sender) -> None:
    """On a new connection, the rest of a half-written command must not go out."""
    sender.is_link_broken, sender.written, sender.outbox.length = False, 0, 0


@kernel
def _flush(sender: Sender) -> bool:
    """Write what is left of the command in the outbox, and say whether it has all gone."""
    outbox = sender.outbox
    if sender.written < outbox.length:
        count = sender.port.send(sender.port, outbox.data[sender.written : outbox.length])
        sender.is_link_broken |= count < 0
        sender.written += max(count, 0)
        if sender.written == outbox.length:
            sender.in_force = sender.in_outbox
            sender.sent += 1
    return sender.written == outbox.length


@inline_kernel
def _offer(sender: Sender, command: float) -> bool:
    """A command is sent whole or not at all: the rest of a half-written one goes first."""
    if not _flush(sender):
        return False
    sender.in_outbox = sender.encode(sender.encoder, sender.outbox, command)
    sender.written = 0
    if not _flush(sender) and sender.written == 0:
        sender.outbox.length = 0
        return False
    return True


@kernel
def answer(sender: Sender, step: Step, sequence: float, is_newest: bool) -> None:
    """`sequence` numbers the sample, for the formats that send that back."""
    controller = sender.controller
    if abs(sequence) < _LARGEST_SEQUENCE:
        sender.outbox.sequence = int(sequence)
    if controller.tripped:
        sender.make_safe(sender)
    elif is_newest:
        sender.is_safe = False
        command = controller.decide(controller, step.model, step.measured)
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
        sender.is_safe = is_offered and _flush(sender)
        if sender.is_link_broken:
            return
        if not sender.is_safe:
            port.sleep_until(port, port.now_ns(port) + _PAUSE_BETWEEN_TRIES_NS)


@kernel
def leave_safe(sender: Sender) -> None:
    """For Python, on the ways out that the loop cannot see, such as an exception."""
    sender.make_safe(sender)
