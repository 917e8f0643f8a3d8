"""Ending running loops tidily when the process ends.

By default SIGTERM ends Python at once, with an actuator still driven. While a loop has something
to do on the way out, it raises SystemExit instead. A program's own handler is left alone.
"""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

from rtrls.runtime import console

# Python ignores SIGPIPE, but scripts that are meant for a pipeline often restore its default.
_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGTERM", "SIGHUP", "SIGPIPE", "SIGBREAK")
    if hasattr(signal, name)
]
Stop = Callable[..., None]
_stops: list[Stop] = []


def catch_signals() -> bool:
    """Only the main thread can do this. Returns whether SIGTERM is now caught, by anyone."""
    _replace_handlers(signal.SIG_DFL, _exit)
    return signal.getsignal(signal.SIGTERM) != signal.SIG_DFL


def survive_broken_pipes() -> None:
    """On the calling thread, a write to a peer that has gone fails and raises no SIGPIPE."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})


def guard(stop: Stop) -> None:
    _stops.append(stop)
    _console.enable(True)


def release(stop: Stop) -> None:
    with contextlib.suppress(ValueError):
        _stops.remove(stop)
    if not _stops:
        _replace_handlers(_exit, signal.SIG_DFL)


def _stop_all() -> None:
    # All are asked first, so that one that is slow to end keeps no other actuator driven.
    for wait in (False, True):
        for stop in list(_stops):
            stop(wait=wait)


@atexit.register
def _at_exit() -> None:
    # A late signal must not cut short the wait for the safe output.
    if _stops:
        _replace_handlers(_exit, lambda number, frame: None)
    try:
        _stop_all()
    finally:
        _console.enable(False)  # It must not call into an interpreter that is being torn down.


def _exit(number: int, frame: FrameType | None) -> None:
    if not _stops:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    # Python joins other threads before it runs exit functions, and one may be waiting for a loop.
    for stop in list(_stops):
        stop(wait=False)
    raise SystemExit(128 + number)


def _on_console_event(event: int) -> None:
    """Ctrl-Break wakes no main thread that sleeps, so its handler alone would come too late."""
    if sys.platform == "win32":
        is_fatal = signal.getsignal(signal.SIGBREAK) in (signal.SIG_DFL, _exit)
        if event >= console.CLOSE or (event == console.CTRL_BREAK and is_fatal):
            _stop_all()


def _forget_the_parents_loops() -> None:
    """A forked child has none of their threads, and must leave their links alone."""
    if _stops:
        _stops.clear()
        _replace_handlers(_exit, signal.SIG_DFL)


def _replace_handlers(old: object, new: "signal._HANDLER") -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


_console = console.ConsoleHandler(_on_console_event)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_the_parents_loops)
