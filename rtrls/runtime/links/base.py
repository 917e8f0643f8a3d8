"""What every link to an instrument can do."""

import sys
import time
from collections.abc import Callable

from rtrls.runtime.links.port import Port

DRAIN_TIMEOUT_S = 0.3
# Bytes that have left this machine may still be in a USB adapter or a serial server, and both
# discard what they hold when the link closes.
LINGER_S = 0.1
_PAUSE_S = 0.002


class Transport:
    """`receive` raises EOFError at an orderly end; it and `send` raise OSError at a failure."""

    name: str
    has_descriptor = sys.platform == "linux"
    is_datagram = False
    is_serial = False

    def prepare(self, port: Port) -> None:
        """Tell the loop's port what kind of link it stands for."""

    def open(self) -> None:
        raise NotImplementedError

    def fileno(self) -> int:
        raise NotImplementedError

    def receive(self, most: int, wait_s: float) -> bytes:
        raise NotImplementedError

    def send(self, data: bytes) -> int:
        """How many of the bytes were taken. No others may ever reach the instrument."""
        raise NotImplementedError

    def send_all(self, data: bytes) -> None:
        """As `send`, but waits a moment for a full link."""

        def has_more() -> bytes:
            nonlocal data
            data = data[self.send(data) :]
            return data

        ceases(has_more)

    def close(self, *, deliver: bool) -> bool:
        """With `deliver`, first give what was sent a moment to arrive. False if it did not."""
        raise NotImplementedError

    def starts_on_a_line(self) -> bool:
        """Just after opening: whether the first byte to come will be the start of a line."""
        return True

    def dropped_datagrams(self) -> int:
        return 0

    def doubts(self) -> list[str]:
        """What the user should know about this link, each with its remedy."""
        return []

    def raise_objection(self) -> None:
        """After a failure: raise SourceError if opening the link again would not mend it."""


def ceases(is_pending: Callable[[], object]) -> bool:
    until = time.monotonic() + DRAIN_TIMEOUT_S
    while is_pending():
        if time.monotonic() > until:
            return False
        time.sleep(_PAUSE_S)
    return True


def as_clause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:].rstrip(".")
