"""A TCP connection to an instrument, or to a serial server in front of one."""

import contextlib
import socket
import sys
import time

from rtrls.errors import SourceError
from rtrls.runtime.links.base import DRAIN_TIMEOUT_S, LINGER_S, as_clause, ceases
from rtrls.runtime.links.sockets import SocketTransport

_CONNECT_TIMEOUT_S = 5.0
_SIOCOUTQ = 0x5411


class Tcp(SocketTransport):
    def open(self) -> None:
        try:
            self._socket = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        except OSError as error:
            raise SourceError(
                f"Cannot connect to {self.name}: {as_clause(error)}; "
                "check the address, and that the instrument is listening there."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        self._ask_for_stamps()

    def receive(self, most: int, wait_s: float) -> bytes:
        if not self._is_readable(wait_s):
            return b""
        if data := self._socket.recv(most):
            return data
        raise EOFError

    def send(self, data: bytes) -> int:
        try:
            return self._socket.send(data)
        except BlockingIOError:
            return 0

    def close(self, *, deliver: bool) -> bool:
        has_arrived = not deliver or self._is_acknowledged()
        if deliver:
            with contextlib.suppress(OSError, EOFError):
                self._discard_for(LINGER_S)
                self._socket.shutdown(socket.SHUT_WR)
                # Closing with unread bytes resets the connection, which can lose the last command.
                self._discard_for(DRAIN_TIMEOUT_S)
        self._socket.close()
        return has_arrived

    def _discard_for(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left_s := until - time.monotonic()) > 0:
            self.receive(2**16, left_s)

    def _is_acknowledged(self) -> bool:
        """A write to a peer that has gone succeeds; only the missing acknowledgement shows it."""
        if sys.platform != "linux":
            return not self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        import fcntl

        return ceases(lambda: any(fcntl.ioctl(self._socket, _SIOCOUTQ, bytes(4))))
