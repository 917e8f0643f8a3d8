"""Windows ends a process on Ctrl-Break, or when its console closes, without running any Python.

It first calls the console handlers on a thread of their own, and gives them a few seconds.
"""

import ctypes
import sys
from collections.abc import Callable

CTRL_C, CTRL_BREAK, CLOSE = range(3)


class ConsoleHandler:
    """Calls `notice(event)` while enabled, and then lets the event take its usual course."""

    def __init__(self, notice: Callable[[int], None]) -> None:
        def handle(event: int) -> bool:
            notice(event)
            return False

        self._is_enabled = False
        if sys.platform == "win32":
            self._routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)

    def enable(self, is_enabled: bool) -> None:
        if is_enabled != self._is_enabled:
            self._is_enabled = is_enabled
            if sys.platform == "win32":
                ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(self._routine, is_enabled)
