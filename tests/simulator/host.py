"""A host made of pyserial, sockets, cobs and struct: nothing from the code under test."""

import re
import socket
import struct
import sys
import time
import zlib

import numpy as np
import pytest
import serial
from cobs import cobs

from firmware_sim.process import Simulator

TIMEOUT_S = 120  # reached only by a test that fails
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pty")
both_streams = pytest.mark.parametrize("link", [pytest.param("pty", marks=needs_pty), "tcp"])


def address(source):
    host, port = source.partition("://")[2].rsplit(":", 1)
    return host, int(port)


class Host:
    def __init__(self, source):
        self._buffer = b""
        self._serial = self._socket = None
        if source.startswith("tcp://"):
            self._socket = socket.create_connection(address(source), TIMEOUT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self._serial = serial.Serial(source, 115200, timeout=TIMEOUT_S)

    def chunk(self):
        """The next bytes to arrive; none once the device has hung up."""
        try:
            if self._socket:
                return self._socket.recv(65536)
            data = self._serial.read(self._serial.in_waiting or 1)
        except TimeoutError:
            raise
        except OSError:
            return b""
        assert data, "the device fell silent"
        return data

    def until(self, delimiter):
        while delimiter not in self._buffer:
            data = self.chunk()
            assert data, "the device hung up"
            self._buffer += data
        record, _, self._buffer = self._buffer.partition(delimiter)
        return record

    def line(self):
        return self.until(b"\n").decode().rstrip("\r")

    def rest(self):
        data, self._buffer = self._buffer, b""
        return data + b"".join(iter(self.chunk, b""))

    def write(self, data):
        data = data if isinstance(data, bytes) else f"{data}\n".encode()
        (self._socket.sendall if self._socket else self._serial.write)(data)

    def ask(self, request):
        self.write(request)
        return self.line()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        (self._socket or self._serial).close()


def eventually(attempt):
    """Retry until `attempt` gives something true without an OSError."""
    give_up = time.monotonic() + TIMEOUT_S
    while time.monotonic() < give_up:
        try:
            if result := attempt():
                return result
        except OSError:
            pass
        time.sleep(0.01)
    raise AssertionError("it never happened")


def simulator(flags, *more, link="tcp"):
    """TCP needs no boot delay. On a pty it must outlast pyserial's flush, on a busy machine too."""
    delay = 0.5 if link == "pty" else 0
    return Simulator("--link", link, "--boot-delay", delay, *flags.split(), *more)


def capture(flags, *more, link="tcp"):
    """All the bytes of a run, and its books."""
    with simulator("--linger 0 " + flags, *more, link=link) as sim:
        with Host(sim.source) as host:
            data = host.rest()
        books = sim.finish(TIMEOUT_S)
    fates = ("delivered", "dropped", "damaged", "lost", "unsent")
    assert books["sent"] == sum(books[fate] for fate in fates)
    return data, books


def table(data):
    """The rows of numbers in comma-separated text."""
    lines = [line for line in data.decode().splitlines() if re.match(r"[-\d]", line)]
    return np.array([[float(cell) for cell in line.split(",")] for line in lines])


def struck(log, fault):
    """The details of one fault in a --fault-log, by sample or reply."""
    rows = (line.split(",") for line in log.read_text().splitlines()[1:])
    return {int(k): detail for name, k, detail in rows if name == fault}


def payload_of(encoded):
    """None unless this is an intact frame."""
    try:
        data = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    intact = len(data) > 4 and struct.pack("<I", zlib.crc32(data[:-4])) == data[-4:]
    return data[:-4] if intact else None


def payloads(data):
    return [payload for payload in map(payload_of, data.split(b"\0")) if payload]


def command_frame(value, sequence=0, kind=2):
    payload = struct.pack("<BHf", kind, sequence, value)
    return cobs.encode(payload + struct.pack("<I", zlib.crc32(payload))) + b"\0"


def fit_arx(u, y, na, nb, nk):
    """Least squares for [a..., b..., offset], and the standard errors."""
    rows = np.arange(max(na, nb + nk - 1), len(y))
    lags = [-y[rows - i] for i in range(1, na + 1)] + [u[rows - nk - i] for i in range(nb)]
    regressors = np.column_stack([*lags, np.ones(len(rows))])
    theta = np.linalg.lstsq(regressors, y[rows])[0]
    noise = np.std(y[rows] - regressors @ theta)
    return theta, noise * np.linalg.norm(np.linalg.pinv(regressors), axis=1)
