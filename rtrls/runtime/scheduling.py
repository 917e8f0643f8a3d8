"""Asking the system to favour the calling thread. What it denies is reported, never fatal."""

import contextlib
import ctypes
import os
import platform
import struct
import sys
import threading
from collections.abc import Iterator
from typing import Any

from rtrls.runtime.settings import HostSettings

IDLE_LATENCY_FILE = "/dev/cpu_dma_latency"
_ANY_IDLE_LATENCY_US = 2_000_000_000
_MCL_CURRENT = 1
_PR_SET_TIMERSLACK = 29
_FINEST_TICK_MS = 1
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Most C libraries have no function for it.
# Its size, policy, flags, niceness, priority, slice, and two fields of the deadline policy.
_SCHED_ATTR = struct.Struct("=IIQiIQ16x")
_SHORTEST_SLICE_NS = 100_000
_PINNED_NICENESS = -10  # nine tenths of a core, beside one busy neighbour

_idle_holds: dict[int, int] = {}  # descriptors, by thread


@contextlib.contextmanager
def tuned(host: HostSettings) -> Iterator[list[str]]:
    """Tune a thread that ends with the block. Gives a sentence for each thing that was denied."""
    _hasten_wake_ups(claims_core=host.cpu is not None and not host.spin)
    denied = tune_thread(host.cpu, host.priority, host.lock_memory)
    if host.priority is not None:
        _hold_off_idle_states()
    try:
        with fine_timer():
            yield denied
    finally:
        _allow_idle_states(threading.get_native_id())


def tune_thread(cpu: int | None, priority: int | None, lock_memory: bool) -> list[str]:
    """Apply what was asked for, and return a sentence for each thing that was denied."""
    if sys.platform != "linux":
        is_wanted = cpu is not None or priority is not None or lock_memory
        return ["Pinning, priority and locked memory need Linux; going on without."] * is_wanted
    denied = []
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except (OSError, OverflowError):
            allowed = ", ".join(map(str, sorted(os.sched_getaffinity(0))))
            denied.append(
                f"Cannot pin to CPU {cpu}, as only {allowed} may be used; going on unpinned."
            )
    if priority is not None:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
        except OSError:
            denied.append(
                "Real-time priority was denied (it needs CAP_SYS_NICE or an rtprio limit); "
                "going on at normal priority."
            )
    if lock_memory and _libc().mlockall(_MCL_CURRENT) != 0:
        denied.append(
            "Locking memory was denied (it needs CAP_IPC_LOCK or a higher memlock limit); "
            "going on unlocked."
        )
    return denied


def demote_thread(native_id: int) -> None:
    """Take real-time priority from a thread that may spin for ever."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(native_id, os.SCHED_OTHER, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, native_id, os.getpriority(os.PRIO_PROCESS, 0))
    _allow_idle_states(native_id)


def _hasten_wake_ups(*, claims_core: bool) -> None:
    """What helps at normal priority. Nobody asked for these, so a refusal is not mentioned."""
    if sys.platform != "linux":
        return
    # By default the kernel may delay a wake-up by 50 µs to merge it with others.
    _libc().prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)
    with contextlib.suppress(OSError):
        # A thread that uses more than its fair share of a core repays it in pauses of
        # milliseconds, and a pinned one cannot move away from its neighbour.
        if claims_core and os.getpriority(os.PRIO_PROCESS, 0) == 0:
            os.setpriority(os.PRIO_PROCESS, 0, _PINNED_NICENESS)
    call = _SCHED_SETATTR.get(platform.machine())
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        # From Linux 6.12, a thread with a short slice does not wait for a neighbour's to end.
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        wish = _SCHED_ATTR.pack(
            _SCHED_ATTR.size, os.SCHED_OTHER, 0, niceness, 0, _SHORTEST_SLICE_NS
        )
        _libc().syscall(ctypes.c_long(call), ctypes.c_long(0), wish, ctypes.c_long(0))


def _hold_off_idle_states() -> None:
    """Linux keeps every core out of its slow idle states for as long as this file stays open."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            held = _idle_holds[threading.get_native_id()] = os.open(IDLE_LATENCY_FILE, os.O_WRONLY)
            os.write(held, struct.pack("i", 0))


def _allow_idle_states(native_id: int) -> None:
    if (held := _idle_holds.pop(native_id, None)) is not None:
        with contextlib.suppress(OSError):
            # A forked child may have the file open still.
            os.write(held, struct.pack("i", _ANY_IDLE_LATENCY_US))
        os.close(held)


@contextlib.contextmanager
def fine_timer() -> Iterator[None]:
    """Unless asked for better, Windows ends a wait for a port or a socket on a 15.6 ms tick."""
    with contextlib.ExitStack() as asked:
        if sys.platform == "win32":
            timers = ctypes.WinDLL("winmm")
            timers.timeBeginPeriod(_FINEST_TICK_MS)
            asked.callback(timers.timeEndPeriod, _FINEST_TICK_MS)
        yield


def unlock_memory() -> None:
    if sys.platform == "linux":
        _libc().munlockall()


def _libc() -> Any:
    return ctypes.CDLL(None)
