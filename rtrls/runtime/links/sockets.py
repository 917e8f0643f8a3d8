"""What TCP and UDP share."""

import contextlib
import select
import socket
import sys
from typing import Any
from urllib.parse import urlsplit

from rtrls.errors import InputError
from rtrls.runtime.links.base import Transport
from rtrls.runtime.links.port import Port

SO_TIMESTAMPNS = 35


def host_and_port(url: str) -> tuple[str, int]:
    """The host is loopback unless one is given."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        host = parts.hostname or "127.0.0.1"
        if parts.port and host.encode("idna"):
            return host, parts.port
    scheme = url.partition(":")[0]
    raise InputError(f"{url} needs a host and a port, as in {scheme}://127.0.0.1:5000.")


class SocketTransport(Transport):
    def __init__(self, url: str) -> None:
        self.name = url
        self._address = host_and_port(url)
        self._socket: Any = None

    def prepare(self, port: Port) -> None:
        port.is_socket = True

    def fileno(self) -> int:
        return self._socket.fileno()

    def _ask_for_stamps(self) -> None:
        """Linux then says when the bytes of each read arrived."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)

    def _is_readable(self, wait_s: float) -> bool:
        return bool(select.select([self._socket], [], [], wait_s)[0])
