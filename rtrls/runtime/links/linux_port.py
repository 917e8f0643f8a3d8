"""A port made of Linux system calls, which compiled code makes without the GIL."""

import errno
from socket import SOL_SOCKET
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.types import Bytes
from rtrls.runtime.links.port import CLOSED, FAILED, Port
from rtrls.runtime.links.senders import ADDRESS_BYTES, is_contested, is_from_instrument
from rtrls.runtime.links.sockets import SO_TIMESTAMPNS

_INT, _SIZE, _POINTER = types.int32, types.int64, types.uint64
_clock_gettime = types.ExternalFunction("clock_gettime", _INT(_INT, _POINTER))
_clock_nanosleep = types.ExternalFunction("clock_nanosleep", _INT(_INT, _INT, _POINTER, _POINTER))
_ppoll = types.ExternalFunction("ppoll", _INT(_POINTER, _SIZE, _POINTER, _POINTER))
_read = types.ExternalFunction("read", _SIZE(_INT, _POINTER, _SIZE))
_write = types.ExternalFunction("write", _SIZE(_INT, _POINTER, _SIZE))
_recvmsg = types.ExternalFunction("recvmsg", _SIZE(_INT, _POINTER, _INT))
_sendto = types.ExternalFunction("sendto", _SIZE(_INT, _POINTER, _SIZE, _INT, _POINTER, _INT))

_CLOCK_REALTIME, _CLOCK_MONOTONIC = 0, 1
_TIMER_ABSTIME = 1
_POLLIN, _POLLERR, _POLLHUP = 1, 8, 16
_NULL = 0
_SECONDS, _NANOSECONDS = range(2)
_NS_PER_SECOND = 1_000_000_000
_EAGAIN, _EINTR = errno.EAGAIN, errno.EINTR
# The words of a msghdr, then of its one iovec, and of a cmsghdr with its timespec. They are the
# same on x86-64 and aarch64.
_NAME, _NAME_BYTES, _VECTOR, _VECTORS, _CONTROL, _CONTROL_BYTES, _FLAGS = range(7)
_ROOM, _ROOM_BYTES, _NOTE_BYTES, _NOTE_KIND, _STAMP_S, _STAMP_NS, _MESSAGE_WORDS = range(7, 14)
_WORD_BYTES = 8
_STAMP_BYTES = (_MESSAGE_WORDS - _NOTE_BYTES) * _WORD_BYTES
_STAMP_KIND = SOL_SOCKET | SO_TIMESTAMPNS << 32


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
        message=np.zeros(_MESSAGE_WORDS),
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


@inline_kernel
def _read_clock(port: Port, clock: int) -> int:
    _clock_gettime(clock, port.timespec.ctypes.data)
    return port.timespec[_SECONDS] * _NS_PER_SECOND + port.timespec[_NANOSECONDS]


@kernel
def _now_ns(port: Port) -> int:
    return _read_clock(port, _CLOCK_MONOTONIC)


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


@inline_kernel
def _read_some(port: Port, room: Bytes) -> int:
    if not port.is_socket:
        return _read(port.descriptor, room.ctypes.data, len(room))
    message, start = port.message, int(port.message.ctypes.data)
    if port.is_datagram:
        message[_NAME], message[_NAME_BYTES] = port.senders.newest.ctypes.data, ADDRESS_BYTES
    message[_VECTOR], message[_VECTORS] = start + _ROOM * _WORD_BYTES, 1
    message[_ROOM], message[_ROOM_BYTES] = room.ctypes.data, len(room)
    message[_CONTROL], message[_CONTROL_BYTES] = start + _NOTE_BYTES * _WORD_BYTES, _STAMP_BYTES
    message[_NOTE_KIND] = 0
    return _recvmsg(port.descriptor, start, 0)


@inline_kernel
def _note_arrival(port: Port) -> None:
    port.arrived_ns = 0
    if port.message[_NOTE_KIND] == _STAMP_KIND:
        # The stamp is by the wall clock, which may be set at any time, so only its age is used.
        stamp_ns = port.message[_STAMP_S] * _NS_PER_SECOND + port.message[_STAMP_NS]
        age_ns = _read_clock(port, _CLOCK_REALTIME) - stamp_ns
        if age_ns >= 0:
            port.arrived_ns = _read_clock(port, _CLOCK_MONOTONIC) - age_ns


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
            count = _read_some(port, room) if ready > 0 else -1
            if count >= 0 and port.is_datagram:
                if is_from_instrument(port.senders):
                    _note_arrival(port)
                    return count
                return FAILED if is_contested(port.senders) else 0
            if count > 0:
                _note_arrival(port)
                return count
            if count == 0:
                # An empty read of a terminal that has not hung up: another reader was quicker.
                is_there = port.is_terminal and (port.pollfd[0] >> 48) & (_POLLERR | _POLLHUP) == 0
                return 0 if is_there else CLOSED
            port.error = _errno()
            if port.error != _EAGAIN and port.error != _EINTR:
                return FAILED
        if left_ns == 0 or (ready == 0 and not port.spin):
            return 0


@kernel
def _send(port: Port, data: Bytes) -> int:
    if port.is_datagram:
        peer = port.senders.peer.ctypes.data
        count = _sendto(port.descriptor, data.ctypes.data, len(data), 0, peer, ADDRESS_BYTES)
    else:
        count = _write(port.descriptor, data.ctypes.data, len(data))
    if count >= 0:
        return count
    port.error = _errno()
    return 0 if port.error == _EAGAIN or port.error == _EINTR else FAILED
