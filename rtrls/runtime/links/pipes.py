"""Standard input or a FIFO: another program's output."""

import os
import queue
import select
import stat
import sys
import threading
import time

from rtrls.errors import SourceError
from rtrls.runtime.links.base import Transport, as_clause

STANDARD_INPUT = "-"
_CHUNK_BYTES = 16_384
_CHUNKS_AHEAD = 4


def is_fifo(name: str) -> bool:
    try:
        # On Windows, asking about a port would open it.
        return sys.platform != "win32" and stat.S_ISFIFO(os.stat(name).st_mode)
    except (OSError, ValueError):
        return False


class Pipe(Transport):
    def __init__(self, source: str) -> None:
        self._path = None if source == STANDARD_INPUT else source
        self.name = self._path or "standard input"
        self._descriptor = -1
        self._awaits_writer = False

    def open(self) -> None:
        try:
            if self._path is None:
                self._descriptor = os.dup(0)
            else:
                self._descriptor = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise SourceError(f"Cannot read {self.name}: {as_clause(error)}.") from None
        self._awaits_writer = self._path is not None

    def fileno(self) -> int:
        return self._descriptor

    def receive(self, most: int, wait_s: float) -> bytes:
        if not select.select([self._descriptor], [], [], wait_s)[0]:
            return b""
        try:
            data = os.read(self._descriptor, most)
        except BlockingIOError:
            return b""
        if data:
            self._awaits_writer = False
        elif self._awaits_writer:  # A FIFO that nobody has opened yet also reads as ended.
            time.sleep(wait_s)
        else:
            raise EOFError
        return data

    def close(self, *, deliver: bool) -> bool:
        os.close(self._descriptor)
        return True


class ThreadedInput(Transport):
    """Standard input on Windows, where only a socket can be waited for."""

    name = "standard input"
    has_descriptor = False

    def __init__(self, descriptor: int = 0) -> None:
        self._descriptor, self._rest, self._has_ended = descriptor, b"", False
        self._chunks: queue.Queue[bytes] = queue.Queue(_CHUNKS_AHEAD)
        self._thread = threading.Thread(target=self._read, name="rtrls-input", daemon=True)

    def open(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def receive(self, most: int, wait_s: float) -> bytes:
        if not (self._rest or self._has_ended):
            try:
                self._rest = self._chunks.get(timeout=wait_s)
            except queue.Empty:
                return b""
            self._has_ended = not self._rest
        if self._has_ended:
            raise EOFError
        data, self._rest = self._rest[:most], self._rest[most:]
        return data

    def close(self, *, deliver: bool) -> bool:
        return True

    def _read(self) -> None:
        try:
            while chunk := os.read(self._descriptor, _CHUNK_BYTES):
                self._chunks.put(chunk)
        except OSError:
            pass  # Windows reports the end of a pipe as a broken one.
        self._chunks.put(b"")
