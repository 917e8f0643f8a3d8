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
_stops: list[Callable[[], None]] = []


def guard(stop: Callable[[], None], *, against_signals: bool) -> None:
    _stops.append(stop)
    if against_signals:
        _replace_handlers(signal.SIG_DFL, _exit)


def release(stop: Callable[[], None]) -> None:
    with contextlib.suppress(ValueError):
        _stops.remove(stop)
    if not _stops:
        _replace_handlers(_exit, signal.SIG_DFL)


@atexit.register
def _stop_all() -> None:
    for stop in list(_stops):
        stop()


def _exit(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def _replace_handlers(old: object, new: "signal._HANDLER") -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)
