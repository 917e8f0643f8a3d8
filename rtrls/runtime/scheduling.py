"""Asking the system to favour the calling thread. What it denies is reported, never fatal."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import Any

_MCL_CURRENT = 1
_PR_SET_TIMERSLACK = 29
_FINEST_TICK_MS = 1


def tune_thread(cpu: int | None, priority: int | None, lock_memory: bool) -> list[str]:
    """Apply what was asked for, and return a sentence for each thing that was denied."""
    if sys.platform != "linux":
        is_wanted = cpu is not None or priority is not None or lock_memory
        return ["Pinning, priority and locked memory need Linux; going on without."] * is_wanted
    denied = []
    # By default the kernel may delay a wake-up by 50 µs to merge it with others.
    _libc().prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)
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
