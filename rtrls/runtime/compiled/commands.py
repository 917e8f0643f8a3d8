"""Writing commands. A write never waits, except briefly for the safe output on the way out."""

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.runtime.compiled.engine import Engine
from rtrls.signals.counters import ABSENT

_SAFE_OUTPUT_TRIES = 250
_PAUSE_BETWEEN_TRIES_NS = 1_000_000
_LARGEST_SEQUENCE = 2.0**53


@kernel
def _flush(engine: Engine) -> bool:
    """Write what is left of the command in the outbox, and say whether it has all gone."""
    sender, outbox = engine.sender, engine.sender.outbox
    if sender.written < outbox.length:
        count = engine.port.send(engine.port, outbox.data[sender.written : outbox.length])
        engine.is_link_broken |= count < 0
        sender.written += max(count, 0)
        if sender.written == outbox.length:
            sender.in_force = sender.in_outbox
            sender.sent += 1
    return sender.written == outbox.length


@inline_kernel
def _offer(engine: Engine, command: float) -> bool:
    """A command is sent whole or not at all: the rest of a half-written one goes first."""
    sender = engine.sender
    if not _flush(engine):
        return False
    if engine.sequence.channel != ABSENT and abs(engine.sequence.last) < _LARGEST_SEQUENCE:
        sender.outbox.sequence = int(engine.sequence.last)
    sender.in_outbox = sender.encode(sender.encoder, sender.outbox, command)
    sender.written = 0
    if not _flush(engine) and sender.written == 0:
        sender.outbox.length = 0
        return False
    return True


@kernel
def answer(engine: Engine, is_newest: bool) -> None:
    controller = engine.controller
    if controller.tripped:
        engine.make_safe(engine)
    elif is_newest:
        engine.sender.is_safe = False
        command = controller.decide(controller, engine.model, engine.measured)
        engine.sender.blocked += not _offer(engine, command)


@kernel
def make_safe(engine: Engine) -> None:
    """Send the safe output, at once and past any slew limit."""
    sender, port = engine.sender, engine.port
    # If the run goes on, the slew limit starts from here.
    engine.controller.command = engine.controller.undithered = engine.controller.safe_output
    is_offered = False
    for _ in range(_SAFE_OUTPUT_TRIES):
        if sender.is_safe:
            return
        engine.is_link_broken = False
        is_offered = is_offered or _offer(engine, engine.controller.safe_output)
        sender.is_safe = is_offered and _flush(engine)
        if engine.is_link_broken:
            return
        if not sender.is_safe:
            port.sleep_until(port, port.now_ns(port) + _PAUSE_BETWEEN_TRIES_NS)


@kernel
def leave_safe(engine: Engine) -> None:
    """For Python, on the ways out that the loop cannot see, such as an exception."""
    engine.make_safe(engine)
