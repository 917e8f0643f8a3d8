"""Helpers for the tests of links. They import on every platform."""

import socket
import sys
import time

import numpy as np
import pytest

import rtrls
from benchmarks.faulty.wire import MS, Wire

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys or FIFOs")
HOLD = {"control": "fixed-pid", "gains": (1, 0, 0), "setpoint": 200, "limits": (100, 255)}


def run_on(wire, model=None, **settings):
    """The last snapshot, and a function that gives a field of all the samples."""
    chunks = []
    with rtrls.Loop(
        wire, model or rtrls.RLS(1), clock=wire, on_samples=chunks.append, **settings
    ) as loop:
        last = loop.wait()
    return last, lambda name: np.concatenate([getattr(chunk, name) for chunk in chunks])


def playing(lines, header, period_ns=20 * MS, wire=None):
    wire = wire or Wire()
    wire.arrive(0, header)
    for k, line in enumerate(lines):
        if line:
            wire.arrive(k * period_ns, line)
    return wire


def wait_for(condition):
    until = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < until, "the condition never came true"
        time.sleep(0.005)


def free_udp_address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()
