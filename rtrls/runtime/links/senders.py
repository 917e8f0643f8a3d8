"""Which of the senders to a UDP port is the instrument.

It is the first host that speaks. A board may come back from a reboot on a new source port, so the
newest port of that host is followed. A port that was left and speaks again is a second program.
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers

# An address is laid out as Linux's sockaddr_in or sockaddr_in6, with zeros after it.
ADDRESS_BYTES = 28
PORT_AT, HOST_AT = 2, 4
_PORTS_REMEMBERED = 8
# One datagram from a former port may merely be late.
_RETURNS_OF_A_RIVAL = 2
# So many ports in a row with one datagram each: the sender opens a socket for every sample.
_PORTS_OF_A_ROAMER = 2 * _PORTS_REMEMBERED


class Senders(State):
    takes_any: bool
    has_host: bool  # in `peer`
    wanted_port: int  # 0 for any
    heard: int  # datagrams in a row from `peer`
    has_moved: bool  # to a new port, as after a reboot; the loop clears this
    ports_left: int
    lone_ports: int
    returns: int
    skipped: int
    former_ports: Integers
    newest: Bytes  # of the datagram just read
    peer: Bytes  # where commands go
    stranger: Bytes  # the last that was skipped


def new_senders() -> Senders:
    address = np.zeros(ADDRESS_BYTES)
    return Senders(
        former_ports=np.zeros(_PORTS_REMEMBERED), newest=address, peer=address, stranger=address
    )


@inline_kernel
def is_contested(senders: Senders) -> bool:
    return senders.returns >= _RETURNS_OF_A_RIVAL


@inline_kernel
def _port_of(address: Bytes) -> int:
    return 256 * int(address[PORT_AT]) + int(address[PORT_AT + 1])


@inline_kernel
def _copy(source: Bytes, target: Bytes) -> None:
    for at in range(ADDRESS_BYTES):
        target[at] = source[at]


@inline_kernel
def _leave_port(senders: Senders, new_port: int) -> None:
    if senders.lone_ports < _PORTS_OF_A_ROAMER:
        has_returned = False
        for port in senders.former_ports:
            has_returned |= port == new_port
        senders.returns += has_returned
    senders.former_ports[senders.ports_left % _PORTS_REMEMBERED] = _port_of(senders.peer)
    senders.ports_left += 1
    senders.lone_ports = (senders.lone_ports + 1) * (senders.heard == 1)
    senders.has_moved |= senders.heard > 1
    senders.heard = 0


@kernel
def is_from_instrument(senders: Senders) -> bool:
    """Judge `newest`. A datagram of another sender is counted."""
    newest, peer = senders.newest, senders.peer
    if senders.takes_any:
        if not senders.has_host:
            _copy(newest, peer)
        senders.has_host, senders.heard = True, 1
        return True
    port = _port_of(newest)
    is_wanted = (senders.wanted_port == 0) | (senders.wanted_port == port)
    for at in range(HOST_AT, ADDRESS_BYTES - 4):  # The last four name an IPv6 interface.
        is_wanted &= (newest[at] == peer[at]) | (not senders.has_host)
    if is_wanted and senders.heard > 0 and port != _port_of(peer) and not is_contested(senders):
        _leave_port(senders, port)
        if is_contested(senders):
            _copy(newest, senders.stranger)
    if is_contested(senders):
        return False
    if not is_wanted:
        senders.skipped += 1
        _copy(newest, senders.stranger)
        return False
    if senders.heard == 0:
        _copy(newest, peer)
    senders.has_host = True
    senders.heard += 1
    return True
