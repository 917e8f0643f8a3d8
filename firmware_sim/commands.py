"""Cuts the bytes from the host into lines and command frames."""

import re

from firmware_sim import frames

MAX_REQUEST_BYTES = 1024

_LINE_END = re.compile(rb"[\r\n\0]")
_FRAME_END = re.compile(rb"\0")
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def parse_decimal(text: str) -> float | None:
    return float(text) if _DECIMAL.fullmatch(text.strip()) else None


class RequestReader:
    """Yields a str for each line, a float for each command frame, and None for garbage.

    Text never holds the byte 0x02, and it is the second byte of every encoded command frame,
    so both kinds are understood without a setting.
    """

    def __init__(self) -> None:
        self._pending = b""
        self._overlong = False

    def feed(self, data: bytes) -> list[str | float | None]:
        data = self._pending + data
        requests: list[str | float | None] = []
        start = 0
        # A lone byte waits for the next: a frame may begin with the code of a line end.
        while len(data) - start > 1:
            framed = data[start + 1] == frames.COMMAND
            end = (_FRAME_END if framed else _LINE_END).search(data, start)
            if end is None:
                break
            body, start = data[start : end.start()], end.end()
            if self._overlong or len(body) > MAX_REQUEST_BYTES:
                self._overlong = False
                requests.append(None)
            elif body.strip() or (framed and body):
                is_frame = end.group() == b"\0"
                text = body.decode("ascii", "replace").strip()
                requests.append(frames.read_command(body) if is_frame else text)
        self._pending = data[start:]
        if len(self._pending) > MAX_REQUEST_BYTES:
            self._pending, self._overlong = b"", True
        return requests
