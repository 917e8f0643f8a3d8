"""A UDP port on which an instrument's datagrams arrive."""

import contextlib
import socket
import struct
import sys

import numpy as np

from rtrls.errors import InputError, SourceError
from rtrls.jit.types import Bytes
from rtrls.runtime.links.base import as_clause
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.senders import is_contested, is_from_instrument, new_senders
from rtrls.runtime.links.settings import ANY_SENDER, split_sender
from rtrls.runtime.links.sockets import SocketTransport

_BUFFER_BYTES = 4 * 2**20
_SO_MEMINFO, _MEMINFO_DROPS = 55, struct.Struct("32xI")
# The family, the port in network order, the host, and for IPv6 the interface.
_LAYOUTS = {
    socket.AF_INET: struct.Struct("=H2s4s16xI"),
    socket.AF_INET6: struct.Struct("=H2s4x16sI"),
}


class Udp(SocketTransport):
    is_datagram = True

    def __init__(self, url: str, sender: str | None) -> None:
        super().__init__(url)
        self._family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        self._sender, self._senders = sender, new_senders()
        self._senders.takes_any = sender == ANY_SENDER
        self._wanted_host: Bytes | None = None
        self._dropped = 0
        if sender is not None and sender != ANY_SENDER:
            host, self._senders.wanted_port = split_sender(sender)
            self._wanted_host = self._packed((self._number_of(host), 0)) if host else None
        _ = is_from_instrument.from_python

    def prepare(self, port: Port) -> None:
        super().prepare(port)
        port.is_datagram, port.senders = True, self._senders

    def open(self) -> None:
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        try:
            self._socket.bind(self._address)
        except OSError as error:
            self._socket.close()
            raise SourceError(
                f"Cannot listen on {self.name}: {as_clause(error)}; "
                "give an address of this machine and a free port."
            ) from None
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.setblocking(False)
        self._ask_for_stamps()
        self._senders.has_host, self._senders.heard = self._wanted_host is not None, 0
        if self._wanted_host is not None:
            self._senders.peer = self._wanted_host

    def receive(self, most: int, wait_s: float) -> bytes:
        if not self._is_readable(wait_s):
            return b""
        try:
            data, sender = self._socket.recvfrom(most)
        except (BlockingIOError, ConnectionResetError):  # Windows: a command found no listener.
            return b""
        self._senders.newest = self._packed(sender)
        if is_from_instrument(self._senders):
            return data
        self.raise_objection()
        return b""

    def send(self, data: bytes) -> int:
        if not self._senders.heard:
            raise ConnectionError("No datagram has said where the instrument is")
        try:
            return self._socket.sendto(data, self._unpacked(self._senders.peer))
        except BlockingIOError:
            return 0

    def close(self, *, deliver: bool) -> bool:
        self._dropped = self.dropped_datagrams()
        self._socket.close()
        return True

    def dropped_datagrams(self) -> int:
        if sys.platform == "linux" and self._socket is not None:
            with contextlib.suppress(OSError, struct.error):
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 64)
                return self._dropped + _MEMINFO_DROPS.unpack_from(counters)[0]
        return self._dropped

    def doubts(self) -> list[str]:
        senders = self._senders
        if not senders.skipped:
            return []
        said = (
            f"Datagrams skipped from other senders, such as {self._spelled(senders.stranger)}: "
            f"{senders.skipped:,}"
        )
        if self._sender is not None:
            return [f"{said}."]
        return [f"{said}; {self._spelled(senders.peer)} spoke first. Choose with --sender HOST."]

    def raise_objection(self) -> None:
        if is_contested.function(self._senders):
            one, other = map(self._spelled, (self._senders.stranger, self._senders.peer))
            raise SourceError(
                f"{self.name} has several senders, {one} and {other}; choose one, as in "
                f"--sender {one}, or pool them with --sender {ANY_SENDER}."
            )

    def _number_of(self, host: str) -> str:
        try:
            return str(socket.getaddrinfo(host, None, self._family)[0][4][0])
        except (OSError, ValueError):
            raise InputError(
                f"--sender {host} cannot send to {self.name}; give the board's IP address."
            ) from None

    def _packed(self, address: tuple[str, int] | tuple[str, int, int, int]) -> Bytes:
        host = socket.inet_pton(self._family, address[0].partition("%")[0])
        interface = address[3] if len(address) == 4 else 0
        packed = _LAYOUTS[self._family].pack(self._family, address[1].to_bytes(2), host, interface)
        return np.frombuffer(packed, np.uint8)

    def _unpacked(self, address: Bytes) -> tuple[str, int] | tuple[str, int, int, int]:
        _, port, host, interface = _LAYOUTS[self._family].unpack(address.tobytes())
        place = socket.inet_ntop(self._family, host), int.from_bytes(port)
        return place if self._family == socket.AF_INET else (*place, 0, interface)

    def _spelled(self, address: Bytes) -> str:
        host, port = self._unpacked(address)[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
