"""Ending running loops tidily when the process ends.

By default SIGTERM ends Python at once, with an actuator still driven. While a loop has something
to do on the way out, it raises SystemExit instead. A program's own handler is left alone.
"""

import atexit
import contextlib
import signal
import threading
from collections.abc import Callable
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
Stop = Callable[..., None]
_stops: list[Stop] = []


def catch_signals() -> bool:
    """Only the main thread can do this. Returns whether SIGTERM is now caught, by anyone."""
    _replace_handlers(signal.SIG_DFL, _exit)
    return signal.getsignal(signal.SIGTERM) != signal.SIG_DFL


def guard(stop: Stop) -> None:
    _stops.append(stop)


def release(stop: Stop) -> None:
    with contextlib.suppress(ValueError):
        _stops.remove(stop)
    if not _stops:
        _replace_handlers(_exit, signal.SIG_DFL)


@atexit.register
def _stop_all() -> None:
    for stop in list(_stops):
        stop()


def _exit(number: int, frame: FrameType | None) -> None:
    if not _stops:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    # Python joins other threads before it runs exit functions, and one may be waiting for a loop.
    for stop in list(_stops):
        stop(wait=False)
    raise SystemExit(128 + number)


def _replace_handlers(old: object, new: "signal._HANDLER") -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)
