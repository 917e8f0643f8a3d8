"""Taking the loop's own commands out of what it reads, for links that send them back.

A half-duplex adapter echoes every command, in order. So a line that is byte for byte a command
not yet heard back is an echo, until the link has shown that it sends none.
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers
from rtrls.runtime.settings import LoopSettings
from rtrls.wire.alphabet import NEWLINE, RETURN
from rtrls.wire.inbox import MAX_COMMAND_BYTES, Inbox

# With so many commands in a row not heard back, the link has no echo.
_MOST_AWAITED = 16
# Until an echo has come twice, only the oldest commands are looked for: a reading may equal any.
_ECHOES_FOR_TRUST = 2
# A terminal echoes LF as CR LF, but so would a board print a reading that equals a short command.
_LONGEST_LIKELY_READING = 6
_NO_MATCH, _CUT_SHORT = 0, -1
_SPACE, _XON, _ANGLE, _BRACKET = b" \x11>]"


class Echoes(State):
    is_on: bool
    is_certain: bool  # the user says that there is an echo
    sent: int
    settled: int  # commands that were heard back, or passed over
    heard: int
    is_in_line: bool
    is_last_heard: bool  # nothing has come since the last echo
    has_proof: bool  # something has come after an echo, with no other command to call for it
    held: int  # bytes that may be the start of an echo
    lengths: Integers
    commands: Bytes  # a ring of slots
    held_bytes: Bytes


def echoes_for(settings: LoopSettings) -> Echoes:
    link, is_certain = settings.link, settings.link.echo == "on"
    # The reply to a command is often that command's own number.
    may_echo = link.echo is None and settings.wire.format == "text" and not link.command_reply
    return Echoes(
        is_on=settings.is_controlled and (is_certain or may_echo),
        is_certain=is_certain,
        lengths=np.zeros(_MOST_AWAITED),
        commands=np.zeros(_MOST_AWAITED * MAX_COMMAND_BYTES),
        held_bytes=np.zeros(2 * MAX_COMMAND_BYTES),
    )


def restart_echoes(echoes: Echoes) -> None:
    echoes.settled, echoes.held, echoes.is_in_line = echoes.sent, 0, False


@kernel
def await_echo(echoes: Echoes, command: Bytes) -> None:
    if echoes.sent - echoes.settled == _MOST_AWAITED:
        echoes.is_on = echoes.is_certain
        echoes.settled += 1
    slot = echoes.sent % _MOST_AWAITED
    for at in range(len(command)):
        echoes.commands[slot * MAX_COMMAND_BYTES + at] = command[at]
    echoes.lengths[slot] = len(command)
    echoes.sent += 1


@inline_kernel
def put_back_held(echoes: Echoes, inbox: Inbox) -> None:
    """Start an empty inbox with the bytes that were held back."""
    for at in range(echoes.held):
        inbox.data[at] = echoes.held_bytes[at]
    inbox.start, inbox.end, echoes.held = 0, echoes.held, 0


@inline_kernel
def _match(echoes: Echoes, slot: int, data: Bytes) -> int:
    """The length of this command's echo at the start of `data`."""
    length, at = echoes.lengths[slot], 0
    may_add_return = echoes.is_certain | (length > _LONGEST_LIKELY_READING)
    for byte in echoes.commands[slot * MAX_COMMAND_BYTES :][:length]:
        if at < len(data) and may_add_return & (byte == NEWLINE) & (data[at] == RETURN):
            at += 1
        if at == len(data):
            return _CUT_SHORT
        if data[at] != byte:
            return _NO_MATCH
        at += 1
    return at


@inline_kernel
def _take_echo(echoes: Echoes, data: Bytes) -> int:
    is_trusted, outcome = echoes.is_certain | (echoes.heard >= _ECHOES_FOR_TRUST), _NO_MATCH
    last = echoes.sent if is_trusted else min(echoes.sent, echoes.settled + _ECHOES_FOR_TRUST)
    for number in range(echoes.settled, last):
        length = _match(echoes, number % _MOST_AWAITED, data)
        if length > 0:
            echoes.settled, echoes.heard = number + 1, echoes.heard + 1
            return length
        outcome = min(outcome, length)
    return outcome


@kernel
def remove_echoes(echoes: Echoes, inbox: Inbox) -> None:
    data, at, kept = inbox.data, inbox.start, inbox.start
    while at < inbox.end:
        length = _NO_MATCH if echoes.is_in_line else _take_echo(echoes, data[at : inbox.end])
        if length == _CUT_SHORT:
            echoes.held = inbox.end - at
            for index in range(echoes.held):
                echoes.held_bytes[index] = data[at + index]
            break
        if length == _NO_MATCH:
            echoes.has_proof |= echoes.is_last_heard
            byte = data[kept] = data[at]
            at, kept = at + 1, kept + 1
            # An echo follows the end of a line, or of a prompt.
            is_end = (byte == NEWLINE) | (byte == RETURN) | (byte == _ANGLE) | (byte == _BRACKET)
            is_filler = (byte == _SPACE) | (byte == 0) | (byte == _XON)
            echoes.is_in_line = (not is_end) & (echoes.is_in_line | (not is_filler))
        echoes.is_last_heard = length != _NO_MATCH
        at += length
    inbox.end = kept


@inline_kernel
def may_be_reading(echoes: Echoes) -> bool:
    """Whether the only echo so far may be a reading, from a device that now awaits its answer."""
    return echoes.is_on & echoes.is_last_heard & (not (echoes.has_proof | echoes.is_certain))


@kernel
def take_as_reading(echoes: Echoes) -> None:
    """The link has no echo after all. The next read begins with the line that was taken for one."""
    slot = (echoes.settled - 1) % _MOST_AWAITED
    echoes.is_on, echoes.heard, echoes.held = False, echoes.heard - 1, echoes.lengths[slot]
    for at in range(echoes.held):
        echoes.held_bytes[at] = echoes.commands[slot * MAX_COMMAND_BYTES + at]


def without_echoes(echoes: Echoes, inbox: Inbox, data: bytes) -> bytes:
    """For Python, while the loop is not running. It uses the inbox."""
    if not (echoes.is_on and data):
        return data
    data, echoes.held = echoes.held_bytes[: echoes.held].tobytes() + data, 0
    inbox.data[: len(data)] = np.frombuffer(data, np.uint8)
    inbox.start, inbox.end = 0, len(data)
    remove_echoes(echoes, inbox)
    return inbox.data[: inbox.end].tobytes()
