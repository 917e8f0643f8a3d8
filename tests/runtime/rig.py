"""Scripted instruments for the loop: on a fake clock, on a pty and on loopback."""

import contextlib
import os
import socket
import sys
import threading
import time

import pytest

MS = 1_000_000
_HAS_PTY = sys.platform != "win32"
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
PTY = pytest.param("pty", marks=pytest.mark.skipif(not _HAS_PTY, reason="Windows has no pty"))


class FakeRig:
    """A clock and a serial port in one. Time passes only when the loop waits, or by `stalls`.

    `script` is [(time_ns, bytes)]. `stalls` is [(time_ns, length_ns)], during which the process
    does not run. `reply(rig, data)` may answer what the loop writes.
    """

    name = "fake"

    def __init__(self, script=(), stalls=(), reply=None):
        self.time_ns, self.script, self.stalls = 0, list(script)[::-1], list(stalls)
        self.buffer, self.written, self.reply, self.write_room = b"", [], reply, None

    def now_ns(self):
        return self.time_ns

    def sleep_until(self, time_ns):
        self.time_ns = max(self.time_ns, time_ns)
        if self.stalls and self.stalls[0][0] <= self.time_ns:
            self.time_ns = max(self.time_ns, sum(self.stalls.pop(0)))

    @property
    def in_waiting(self):
        while self.script and self.script[-1][0] <= self.time_ns:
            self.buffer += self.script.pop()[1]
        return len(self.buffer)

    def read(self, count):
        if not self.in_waiting:
            timeout_ns = self.time_ns + 10 * MS
            self.sleep_until(min(self.script[-1][0], timeout_ns) if self.script else timeout_ns)
        count = min(count, self.in_waiting)
        data, self.buffer = self.buffer[:count], self.buffer[count:]
        return data

    def write(self, data):
        if self.write_room is not None:
            data = data[: self.write_room]
            self.write_room -= len(data)
        if data:
            self.written.append((self.time_ns, data))
            if self.reply:
                self.reply(self, data)
        return len(data)

    @property
    def commands(self):
        return [float(line) for line in b"".join(data for _, data in self.written).split()]


def lines_at(period_ns, rows, header=b"x,y\n", start_ns=0):
    """A script with one line each period."""
    lines = [
        row if isinstance(row, bytes) else ",".join(map(str, row)).encode() + b"\n" for row in rows
    ]
    lines[0] = header + lines[0]
    return [(start_ns + round(k * period_ns), line) for k, line in enumerate(lines)]


def ramp(count):
    return [(k % 7, 2 * (k % 7)) for k in range(count)]


@contextlib.contextmanager
def terminal():
    """The master's descriptor and the path that the loop opens."""
    if not _HAS_PTY:
        pytest.skip("Windows has no pty")
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(slave)
        with contextlib.suppress(OSError):
            os.close(master)


@contextlib.contextmanager
def tcp_device(talk):
    """Runs `talk(connection)` for the first host that connects."""

    def serve():
        with contextlib.suppress(OSError), server.accept()[0] as connection:
            talk(connection)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(1000)  # The host may have its kernels to compile first.
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, patience_s=60, progress=lambda: None):
    """Gives up only once `progress()` has stood still for so long, however slow the machine."""
    reached, since = progress(), time.monotonic()
    while not condition():
        if (now := progress()) != reached:
            reached, since = now, time.monotonic()
        assert time.monotonic() - since < patience_s, "the condition never came true"
        time.sleep(0.005)


def watch_until(loop, condition):
    """Waits for a snapshot that meets the condition, for as long as samples keep coming."""
    eventually(lambda: condition(loop.snapshot()), progress=lambda: loop.snapshot().samples)
