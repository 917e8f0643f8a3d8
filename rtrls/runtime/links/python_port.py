"""A port for which Python does the waiting and reading, where there is no Linux descriptor."""

import ctypes
import errno
import time
from typing import Protocol

from rtrls.jit.callback import Callback, call_back
from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.runtime.links.base import Transport
from rtrls.runtime.links.port import CLOSED, FAILED, Port

_NOW, _SLEEP, _RECEIVE, _SEND = range(4)


class Clock(Protocol):
    def now_ns(self) -> int: ...

    def sleep_until(self, time_ns: int) -> None: ...


class SystemClock:
    def now_ns(self) -> int:
        # On Linux this is CLOCK_MONOTONIC, which the compiled port reads too.
        return time.perf_counter_ns()

    def sleep_until(self, time_ns: int) -> None:
        time.sleep(max(time_ns - self.now_ns(), 0) * 1e-9)


def new_python_port(transport: Transport, clock: Clock) -> Port:
    def transfer() -> int:
        if port.operation == _SEND:
            return transport.send(ctypes.string_at(port.buffer_address, port.buffer_bytes))
        wait_s = max(port.until_ns - clock.now_ns(), 0) * 1e-9
        data = transport.receive(port.buffer_bytes, wait_s)
        ctypes.memmove(port.buffer_address, data, min(len(data), port.buffer_bytes))
        return min(len(data), port.buffer_bytes)

    def perform() -> int:
        if port.operation == _NOW:
            return clock.now_ns()
        if port.operation == _SLEEP:
            clock.sleep_until(port.until_ns)
            return 0
        try:
            return transfer()
        except EOFError:
            return CLOSED
        except OSError as error:
            port.error = error.errno or errno.EIO
            return FAILED

    port = Port(
        now_ns=_now_ns,
        sleep_until=_sleep_until,
        receive=_receive,
        send=_send,
        callback=Callback(perform),
    )
    return port


@kernel
def _now_ns(port: Port) -> int:
    port.operation = _NOW
    return call_back(port.callback)


@kernel
def _sleep_until(port: Port, until_ns: int) -> None:
    port.operation, port.until_ns = _SLEEP, until_ns
    call_back(port.callback)


@kernel
def _receive(port: Port, room: Bytes, until_ns: int) -> int:
    port.operation, port.until_ns = _RECEIVE, until_ns
    port.buffer_address, port.buffer_bytes = room.ctypes.data, len(room)
    return call_back(port.callback)


@kernel
def _send(port: Port, data: Bytes) -> int:
    port.operation = _SEND
    port.buffer_address, port.buffer_bytes = data.ctypes.data, len(data)
    return call_back(port.callback)
