"""The device's end of a pty, a TCP connection or a stream of UDP datagrams. Nothing blocks."""

import contextlib
import os
import select
import socket
import sys
from argparse import Namespace
from pathlib import Path

from firmware_sim.errors import UsageError
from firmware_sim.udp_ports import may_be_bound

if sys.platform != "win32":
    import fcntl
    import termios
    import tty

_READ_BYTES = 65536


class Link:
    """`source` is what a host opens. Reading and writing need `find_host` to have succeeded."""

    source: str
    datagrams = False
    # Input that `find_host` had to take, which `select` no longer sees. `read` gives it first.
    held_input = b""

    def find_host(self) -> bool:
        raise NotImplementedError

    def fileno(self) -> int:
        raise NotImplementedError

    def read(self) -> bytes | None:
        """What has arrived, perhaps nothing; None once the host has left and all is read."""
        raise NotImplementedError

    def write(self, data: bytes) -> int:
        """Return how many bytes were taken. That the host has left is for `read` to find."""
        raise NotImplementedError

    def unread_bytes(self) -> int:
        """Bytes that closing now would take from the host."""
        return 0

    def check_host(self) -> None:
        """Prepare `read` to find that the host has left, where only sending would show it."""

    def end_output(self) -> None:
        """Tell the host that no more samples come, where the link can."""

    def unplug(self) -> None:
        """Vanish until `plug`."""

    def plug(self) -> None:
        """Come back under the same source."""

    def close(self) -> None:
        self.unplug()


def open_link(options: Namespace) -> Link:
    if options.link == "pty" and sys.platform == "win32":
        raise UsageError("Windows has no pty; use --link tcp.")
    try:
        if options.link == "pty":
            return PtyLink(options.symlink)
        return (TcpLink if options.link == "tcp" else UdpLink)(options.host, options.port)
    except (OSError, UnicodeError) as error:
        flags = "--symlink" if options.link == "pty" else "--host and --port"
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"Cannot open the {options.link} link ({cause}); check {flags}.") from None


class PtyLink(Link):
    def __init__(self, symlink: Path | None) -> None:
        self._symlink = symlink.absolute() if symlink else None
        self._master = -1
        if symlink and symlink.is_symlink() and not symlink.exists():
            symlink.unlink()  # left by a simulator that was killed
        self.plug()
        self.source = str(self._symlink or self._slave_name)

    def plug(self) -> None:
        master, slave = os.openpty()
        tty.setraw(slave)
        self._slave_name = os.ttyname(slave)
        # With no slave open, reading the master fails or gives EOF, until a host opens it.
        os.close(slave)
        os.set_blocking(master, False)
        if self._symlink:
            self._symlink.symlink_to(self._slave_name)
        self._master = master

    def unplug(self) -> None:
        if self._master < 0:
            return
        if self._symlink:
            self._symlink.unlink(missing_ok=True)
        os.close(self._master)
        self._master = -1

    def find_host(self) -> bool:
        """By reading, since the poll() of macOS does not support devices."""
        data = self.read()
        self.held_input = data or b""
        # Waiting input may also mean that a host came and went between two looks.
        return data is not None

    def fileno(self) -> int:
        return self._master

    def read(self) -> bytes | None:
        if self.held_input:
            data, self.held_input = self.held_input, b""
            return data
        try:
            return os.read(self._master, _READ_BYTES) or None
        except BlockingIOError:
            return b""
        except OSError:
            return None

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._master, data)
        except OSError:
            return 0

    def unread_bytes(self) -> int:
        try:
            slave = os.open(self._slave_name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:
            return 0  # The host holds it exclusively.
        try:
            # Polling makes the kernel hand on bytes that are still between master and slave.
            select.select([slave], [], [], 0)
            return int.from_bytes(fcntl.ioctl(slave, termios.FIONREAD, bytes(4)), sys.byteorder)
        finally:
            os.close(slave)


class SocketLink(Link):
    _peer: socket.socket

    def __init__(self, host: str, port: int, kind: socket.SocketKind) -> None:
        self._family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._kind = kind
        self._host, self._port = host, port

    def _new_socket(self) -> socket.socket:
        created = socket.socket(self._family, self._kind)
        created.setblocking(False)
        return created

    def _url(self, scheme: str) -> str:
        host = f"[{self._host}]" if self._family == socket.AF_INET6 else self._host
        return f"{scheme}://{host}:{self._port}"

    def fileno(self) -> int:
        return self._peer.fileno()

    def read(self) -> bytes | None:
        try:
            data = self._peer.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            return None
        return data if data or self.datagrams else None

    def write(self, data: bytes) -> int:
        try:
            return self._peer.send(data)
        except OSError:
            return 0


class TcpLink(SocketLink):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port, socket.SOCK_STREAM)
        self._peer = self._new_socket()
        self._bind()
        self.plug()
        self.source = self._url("tcp")

    def _bind(self) -> None:
        self._listener = self._new_socket()
        if sys.platform != "win32":  # There it is not needed, and would share a port in use.
            self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind((self._host, self._port))
        _, self._port, *_ = self._listener.getsockname()

    def plug(self) -> None:
        self._listener.listen(1)

    def unplug(self) -> None:
        self.close()
        self._bind()  # Bound but not listening: connections are refused and the port stays ours.

    def close(self) -> None:
        self._listener.close()
        self._peer.close()

    def find_host(self) -> bool:
        self._peer.close()
        try:
            self._peer, _ = self._listener.accept()
        except OSError:
            return False
        self._peer.setblocking(False)
        self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return True

    def end_output(self) -> None:
        with contextlib.suppress(OSError):
            self._peer.shutdown(socket.SHUT_WR)


class UdpLink(SocketLink):
    datagrams = True

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port, socket.SOCK_DGRAM)
        self._peer = self._new_socket()
        if not port:
            self._peer.bind((host, 0))  # first, so that it cannot take the host's port
            with self._new_socket() as placeholder:
                placeholder.bind((host, 0))
                _, self._port, *_ = placeholder.getsockname()
        self._peer.connect((host, self._port))
        self._refused = False
        self.source = self._url("udp")

    def find_host(self) -> bool:
        address, *_ = self._peer.getpeername()
        return may_be_bound(address, self._port)

    def read(self) -> bytes | None:
        data = super().read()
        if data is None:
            # The refusal of a datagram overtakes the commands that arrived before it.
            self._refused = True
            data = super().read()
        if data or not self._refused:
            return data
        self._refused = False
        return None

    def write(self, data: bytes) -> int:
        try:
            return self._peer.send(data)
        except BlockingIOError:
            return 0
        except OSError:
            self._refused = True
            return 0

    def check_host(self) -> None:
        self._refused = self._refused or not self.find_host()

    def close(self) -> None:
        self._peer.close()
