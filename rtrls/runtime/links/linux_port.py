"""A port made of Linux system calls, which compiled code makes without the GIL."""

import errno
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.types import Bytes
from rtrls.runtime.links.port import CLOSED, FAILED, Port

_INT, _SIZE, _POINTER = types.int32, types.int64, types.uint64
_clock_gettime = types.ExternalFunction("clock_gettime", _INT(_INT, _POINTER))
_clock_nanosleep = types.ExternalFunction("clock_nanosleep", _INT(_INT, _INT, _POINTER, _POINTER))
_ppoll = types.ExternalFunction("ppoll", _INT(_POINTER, _SIZE, _POINTER, _POINTER))
_read = types.ExternalFunction("read", _SIZE(_INT, _POINTER, _SIZE))
_write = types.ExternalFunction("write", _SIZE(_INT, _POINTER, _SIZE))

_CLOCK_MONOTONIC = 1
_TIMER_ABSTIME = 1
_POLLIN = 1
_NULL = 0
_SECONDS, _NANOSECONDS = range(2)
_NS_PER_SECOND = 1_000_000_000
_EAGAIN, _EINTR = errno.EAGAIN, errno.EINTR


def new_linux_port(spin: bool) -> Port:
    return Port(
        now_ns=_now_ns,
        sleep_until=_sleep_until,
        receive=_receive,
        send=_send,
        spin=spin,
        descriptor=-1,
        timespec=np.zeros(2),
        pollfd=np.zeros(1),
    )


@intrinsic
def _errno(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        locate = ir.FunctionType(ir.IntType(32).as_pointer(), [])
        function = cgutils.get_or_insert_function(builder.module, locate, "__errno_location")
        return builder.load(builder.call(function, []))

    return _INT(), generate


@inline_kernel
def _timespec(port: Port, time_ns: int) -> int:
    port.timespec[_SECONDS] = time_ns // _NS_PER_SECOND
    port.timespec[_NANOSECONDS] = time_ns % _NS_PER_SECOND
    return port.timespec.ctypes.data


@kernel
def _now_ns(port: Port) -> int:
    _clock_gettime(_CLOCK_MONOTONIC, port.timespec.ctypes.data)
    return port.timespec[_SECONDS] * _NS_PER_SECOND + port.timespec[_NANOSECONDS]


@kernel
def _sleep_until(port: Port, until_ns: int) -> None:
    if port.spin:
        while port.now_ns(port) < until_ns:
            pass
        return
    while (
        _clock_nanosleep(_CLOCK_MONOTONIC, _TIMER_ABSTIME, _timespec(port, until_ns), _NULL)
        == _EINTR
    ):
        pass


@kernel
def _receive(port: Port, room: Bytes, until_ns: int) -> int:
    while True:
        left_ns = max(until_ns - port.now_ns(port), 0)
        # struct pollfd is an int and two shorts: the descriptor, what to wait for, what happened.
        port.pollfd[0] = port.descriptor | _POLLIN << 32
        # Poll first: a terminal reads as empty both when it is idle and when it has hung up.
        ready = _ppoll(
            port.pollfd.ctypes.data, 1, _timespec(port, 0 if port.spin else left_ns), _NULL
        )
        if ready != 0:
            count = _read(port.descriptor, room.ctypes.data, len(room)) if ready > 0 else -1
            if count >= 0:
                return count if count > 0 or port.is_datagram else CLOSED
            port.error = _errno()
            if port.error != _EAGAIN and port.error != _EINTR:
                return FAILED
        if left_ns == 0 or (ready == 0 and not port.spin):
            return 0


@kernel
def _send(port: Port, data: Bytes) -> int:
    count = _write(port.descriptor, data.ctypes.data, len(data))
    if count >= 0:
        return count
    port.error = _errno()
    return 0 if port.error == _EAGAIN or port.error == _EINTR else FAILED
