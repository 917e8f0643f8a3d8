"""Writing through pyserial without ever leaving half a command.

A pyserial write that times out does not say how many bytes it wrote. So a write is never timed
out: it blocks a thread of its own, and no other is taken until it is done.
"""

import queue
import threading
from collections.abc import Callable

# The write before may be just about to finish, as when a request follows a command.
_TURN_WAIT_S = 0.02


class WholeWriter:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._is_idle = threading.Event()
        self._is_idle.set()
        self._is_stuck = False
        self.failure: OSError | None = None
        threading.Thread(target=self._serve, name="rtrls-write", daemon=True).start()

    def send(self, data: bytes) -> int:
        """Take all of `data`, or none."""
        self._is_stuck = not self._is_idle.wait(0.0 if self._is_stuck else _TURN_WAIT_S)
        if self.failure is not None:
            raise self.failure
        if self._is_stuck:
            return 0
        self._is_idle.clear()
        self._waiting.put(data)
        return len(data)

    def finish(self, wait_s: float) -> bool:
        """End the thread, and say whether all that was taken has been written."""
        self._waiting.put(None)
        return self._is_idle.wait(wait_s) and self.failure is None

    def _serve(self) -> None:
        while (data := self._waiting.get()) is not None:
            try:
                if self._write(data) not in (None, len(data)):
                    self.failure = OSError("A write was cut short")
            except Exception as error:  # Closing a port under a write raises all kinds.
                self.failure = error if isinstance(error, OSError) else OSError(str(error))
            self._is_idle.set()
