"""The loop's whole view of the outside: a clock and a stream of bytes, as stages.

`linux_port` fills them with system calls and `python_port` with calls into Python, so one compiled
loop serves every transport, and a test can inject its own clock.
"""

from collections.abc import Callable
from typing import Any

from rtrls.jit.callback import Callback
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers
from rtrls.runtime.links.senders import Senders

CLOSED = -1  # the other end finished in good order
FAILED = -2  # `error` holds the errno


class Port(State):
    now_ns: Callable[[Any], int]
    sleep_until: Callable[[Any, int], None]
    # (port, room, until_ns): wait no longer than that; the bytes read, 0, CLOSED or FAILED.
    receive: Callable[[Any, Bytes, int], int]
    # (port, data): never waits; the bytes written, or FAILED.
    send: Callable[[Any, Bytes], int]

    is_datagram: bool
    is_socket: bool
    is_terminal: bool
    senders: Link[Senders]  # of datagrams
    spin: bool
    wakes_early: bool
    lead_ns: int  # how early
    arrived_ns: int  # when the system got the last bytes that were read; 0 if it does not say
    error: int

    descriptor: int
    timespec: Integers
    pollfd: Integers
    message: Integers

    callback: Link[Callback]
    operation: int
    until_ns: int
    buffer_address: int
    buffer_bytes: int
