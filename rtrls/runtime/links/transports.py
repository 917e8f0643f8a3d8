"""Opening and closing the link to an instrument, and saying why it failed."""

import contextlib
import errno
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import serial

from rtrls.errors import InputError, SourceError

_CONNECT_TIMEOUT_S = 5.0
_DRAIN_TIMEOUT_S = 0.3
_SERIAL_POLL_S = 0.01
# A line in progress resumes within a character time plus a USB adapter's 16 ms latency timer.
_MID_LINE_S = 0.025
_UDP_BUFFER_BYTES = 4 * 2**20
_SO_MEMINFO, _MEMINFO_DROPS = 55, struct.Struct("32xI")
_SIOCOUTQ = 0x5411
_BUSY = "another program has it open; close the serial monitor"
_SERIAL_CAUSES: dict[int | None, str] = {
    errno.ENOENT: "there is no such port; `rtrls ports` lists those that exist",
    errno.EACCES: "permission is denied; on Linux, join the group that owns it (often dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}


class Transport:
    """`receive` raises EOFError at an orderly end; it and `send` raise OSError at a failure."""

    name: str
    has_descriptor = sys.platform == "linux"
    is_datagram = False
    is_serial = False

    def open(self) -> None:
        raise NotImplementedError

    def fileno(self) -> int:
        raise NotImplementedError

    def receive(self, most: int, wait_s: float) -> bytes:
        raise NotImplementedError

    def send(self, data: bytes) -> int:
        raise NotImplementedError

    def close(self, *, deliver: bool) -> bool:
        """With `deliver`, first give what was sent a moment to arrive. False if it did not."""
        raise NotImplementedError

    def starts_on_a_line(self) -> bool:
        """Just after opening: whether the first byte to come will be the start of a line."""
        return True

    def dropped_datagrams(self) -> int:
        return 0


def make_transport(source: Any, baud: int, replies: bool) -> Transport:
    """`replies` says that the loop will write, which on UDP ties it to one sender."""
    if hasattr(source, "read"):
        return _Serial(source, baud)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(f"The source must be a port's name or a URL, not {source!r}.")
    name = os.fspath(source)
    scheme = name.partition("://")[0].lower() if "://" in name else ""
    if scheme in ("tcp", "socket"):
        return _Tcp(name)
    return _Udp(name, replies) if scheme == "udp" else _Serial(name, baud)


def host_and_port(url: str) -> tuple[str, int]:
    """The host is loopback unless one is given."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        host = parts.hostname or "127.0.0.1"
        if parts.port and host.encode("idna"):
            return host, parts.port
    scheme = url.partition(":")[0]
    raise InputError(f"{url} needs a host and a port, as in {scheme}://127.0.0.1:5000.")


class _Socket(Transport):
    def __init__(self, url: str) -> None:
        self.name = url
        self._address = host_and_port(url)
        self._socket: Any = None

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, data: bytes) -> int:
        try:
            return self._socket.send(data)
        except BlockingIOError:
            return 0

    def _is_readable(self, wait_s: float) -> bool:
        return bool(select.select([self._socket], [], [], wait_s)[0])


class _Tcp(_Socket):
    def open(self) -> None:
        try:
            self._socket = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        except OSError as error:
            raise SourceError(
                f"Cannot connect to {self.name}: {_lower(error)}; "
                "check the address, and that the instrument is listening there."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def receive(self, most: int, wait_s: float) -> bytes:
        if not self._is_readable(wait_s):
            return b""
        if data := self._socket.recv(most):
            return data
        raise EOFError

    def close(self, *, deliver: bool) -> bool:
        has_arrived = not deliver or self._is_acknowledged()
        if deliver:
            # Closing with unread bytes resets the connection, which can discard the last command.
            until = time.monotonic() + _DRAIN_TIMEOUT_S
            with contextlib.suppress(OSError, EOFError):
                self._socket.shutdown(socket.SHUT_WR)
                while (left_s := until - time.monotonic()) > 0:
                    self.receive(2**16, left_s)
        self._socket.close()
        return has_arrived

    def _is_acknowledged(self) -> bool:
        """A write to a peer that has gone succeeds; only the missing acknowledgement shows it."""
        if sys.platform != "linux":
            return not self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        import fcntl

        def unacknowledged() -> bool:
            return any(fcntl.ioctl(self._socket, _SIOCOUTQ, bytes(4)))

        return _ceases(unacknowledged)


class _Udp(_Socket):
    is_datagram = True

    def __init__(self, url: str, replies: bool) -> None:
        super().__init__(url)
        self._replies = replies
        self._dropped = 0

    def open(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.bind(self._address)
        except OSError as error:
            self._socket.close()
            raise SourceError(
                f"Cannot listen on {self.name}: {_lower(error)}; "
                "give an address of this machine and a free port."
            ) from None
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        self._socket.setblocking(False)
        self._seeks_sender = self._replies

    def receive(self, most: int, wait_s: float) -> bytes:
        if not self._is_readable(wait_s):
            return b""
        data, sender = self._socket.recvfrom(most)
        if self._seeks_sender:
            self._socket.connect(sender)
            self._seeks_sender = False
        return data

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


class _Serial(Transport):
    """A port's name, a pyserial URL, or a caller's open object with pyserial's methods."""

    is_serial = True

    def __init__(self, source: Any, baud: int) -> None:
        self._is_ours = isinstance(source, str)
        self._serial, self.name = source, str(getattr(source, "name", source))
        if self._is_ours:
            try:
                self._serial = serial.serial_for_url(source, baud, do_not_open=True, exclusive=True)
            except (ValueError, serial.SerialException) as error:
                raise InputError(
                    f"{source} is not a source that rtrls knows ({error}); "
                    "give a serial port, tcp://host:port, udp://host:port or a pyserial URL."
                ) from None
        # A URL handler may have a descriptor too, but reading it would bypass the handler.
        self.has_descriptor &= type(self._serial) is serial.Serial

    def open(self) -> None:
        self._serial.timeout = _SERIAL_POLL_S
        if not self.name.startswith("rfc2217://"):  # That handler refuses a write timeout.
            self._serial.write_timeout = _DRAIN_TIMEOUT_S
        try:
            if not getattr(self._serial, "is_open", True):
                self._serial.open()
        except (OSError, ValueError, OverflowError) as error:
            cause = _SERIAL_CAUSES.get(getattr(error, "errno", None), _lower(error))
            if os.path.isfile(self.name) or os.path.isdir(self.name):
                cause = "it is not a serial port; for a saved log, use `rtrls fit`"
            raise SourceError(f"Cannot open {self.name}: {cause}.") from None
        with contextlib.suppress(AttributeError, OSError, ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)

    def fileno(self) -> int:
        return self._serial.fileno()

    def starts_on_a_line(self) -> bool:
        if not self._is_ours:
            return True
        time.sleep(_MID_LINE_S + 10 / self._serial.baudrate)
        with contextlib.suppress(OSError):
            return not self._serial.in_waiting
        return True

    def receive(self, most: int, wait_s: float) -> bytes:
        first = self._serial.read(1) if wait_s > 0 and not self._serial.in_waiting else b""
        try:
            waiting = min(self._serial.in_waiting, most - len(first))
            return first + self._serial.read(waiting) if waiting else first
        except OSError:
            if first:
                return first
            raise

    def send(self, data: bytes) -> int:
        try:
            if self.has_descriptor:
                return os.write(self.fileno(), data)
            written = self._serial.write(data)
        except (BlockingIOError, serial.SerialTimeoutException):
            return 0
        return len(data) if written is None else written

    def close(self, *, deliver: bool) -> bool:
        has_left = True
        if self._is_ours:
            with contextlib.suppress(OSError, AttributeError):
                has_left = not deliver or _ceases(lambda: self._serial.out_waiting)
                if self._serial.out_waiting:  # Closing would wait for these, for up to 30 s.
                    self._serial.reset_output_buffer()
            with contextlib.suppress(OSError):
                self._serial.close()
        return has_left


def _ceases(is_pending: Callable[[], object]) -> bool:
    until = time.monotonic() + _DRAIN_TIMEOUT_S
    while is_pending():
        if time.monotonic() > until:
            return False
        time.sleep(0.002)
    return True


def _lower(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:].rstrip(".")
