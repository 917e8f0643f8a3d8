"""From a source's name to the link that it means."""

import os
import sys
from typing import Any

from rtrls.errors import InputError
from rtrls.runtime.links.base import Transport
from rtrls.runtime.links.pipes import STANDARD_INPUT, Pipe, ThreadedInput, is_fifo
from rtrls.runtime.links.serial_port import SerialPort
from rtrls.runtime.links.settings import ANY_SENDER, OF_SERIAL_PORTS, LinkSettings
from rtrls.runtime.links.sockets import host_and_port
from rtrls.runtime.links.tcp import Tcp
from rtrls.runtime.links.udp import Udp
from rtrls.settings.declare import flag_of

__all__ = ["Transport", "host_and_port", "make_transport"]


def make_transport(
    source: Any, link: LinkSettings, *, writes: bool, sorts_lines: bool = False
) -> Transport:
    """`sorts_lines` says that `--where` tells the lines of several senders apart."""
    transport = _choose(source, link, writes, sorts_lines)
    foreign = [
        *(() if transport.is_serial else OF_SERIAL_PORTS),
        *(() if transport.is_datagram else ["sender"]),
    ]
    for name in (name for name in link.given() if name in foreign):
        kind = "udp://" if name == "sender" else "a serial port"
        raise InputError(f"{flag_of(name)} is for {kind}, not for {transport.name}; leave it out.")
    return transport


def _choose(source: Any, link: LinkSettings, writes: bool, sorts_lines: bool) -> Transport:
    if hasattr(source, "read"):
        return SerialPort(source, link)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(f"The source must be a port's name or a URL, not {source!r}.")
    name = os.fspath(source)
    scheme = name.partition("://")[0].lower() if "://" in name else ""
    if scheme in ("tcp", "socket"):
        return Tcp(name)
    if scheme == "udp":
        if writes and link.sender == ANY_SENDER:
            raise InputError("Commands need one instrument to go to; give --sender its address.")
        return Udp(name, link.sender or (ANY_SENDER if sorts_lines and not writes else None))
    if name == STANDARD_INPUT or is_fifo(name):
        return _pipe(name, link, writes)
    return SerialPort(name, link)


def _pipe(name: str, link: LinkSettings, writes: bool) -> Transport:
    pipe = ThreadedInput() if sys.platform == "win32" else Pipe(name)
    if writes or link.send_on_start:
        raise InputError(
            f"Nothing can be sent back to {pipe.name}; to control or poll, use a port or tcp://."
        )
    if link.reconnect and name == STANDARD_INPUT:
        raise InputError("Standard input cannot be opened again; leave out --reconnect.")
    return pipe
