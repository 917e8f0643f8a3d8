"""Bytes on their way in: from the port to the inbox, and through the decoder."""

from collections.abc import Callable
from typing import Any

from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.runtime.compiled import outcomes
from rtrls.runtime.compiled.echoes import Echoes, put_back_held, remove_echoes
from rtrls.runtime.links.port import CLOSED, Port
from rtrls.wire.alphabet import NEWLINE
from rtrls.wire.base import Codec
from rtrls.wire.inbox import Inbox, new_inbox

# A terminal hands over 4 kB at a time, so after a read this large there may be more.
_LARGE_READ_BYTES = 1024


class Intake(State):
    fill: Callable[[Any, int], int]
    decode: Callable[[Any, Inbox], int]
    port: Link[Port]
    decoder: Link[State]
    inbox: Link[Inbox]
    echoes: Link[Echoes]
    ends_datagram_lines: bool
    more_is_waiting: bool
    bytes_received: int


def new_intake(port: Port, codec: Codec, echoes: Echoes) -> Intake:
    if echoes.is_on:
        _ = remove_echoes.from_python
    return Intake(
        fill=fill,
        decode=codec.decode,
        port=port,
        decoder=codec.decoder,
        inbox=new_inbox(),
        echoes=echoes,
    )


@kernel
def fill(intake: Intake, until_ns: int) -> int:
    """Wait for bytes, and take all that are there. Returns RUNNING, or how the link ended."""
    port, inbox = intake.port, intake.inbox
    intake.more_is_waiting = False
    if inbox.start < inbox.end:
        return outcomes.RUNNING
    put_back_held(intake.echoes, inbox)
    while True:
        count = port.receive(port, inbox.data[inbox.end : len(inbox.data) - 1], until_ns)
        if count <= 0:
            break
        inbox.end += count
        intake.bytes_received += count
        if intake.ends_datagram_lines and inbox.data[inbox.end - 1] != NEWLINE:
            inbox.data[inbox.end] = NEWLINE
            inbox.end += 1
        if count < _LARGE_READ_BYTES and not port.is_datagram:
            break
        if 2 * inbox.end > len(inbox.data):  # The other half holds the largest datagram.
            intake.more_is_waiting = True
            break
        until_ns = 0
    if intake.echoes.is_on:
        remove_echoes(intake.echoes, inbox)
    if count >= 0 or inbox.end > 0:
        return outcomes.RUNNING
    return outcomes.LINK_CLOSED if count == CLOSED else outcomes.LINK_FAILED
