"""The first and the last of a recording's events, in bounded memory."""

from collections import deque
from typing import Any

_AT_EACH_END = 100


class BothEnds:
    """Each entry is a time and some texts."""

    def __init__(self) -> None:
        self.first: list[tuple[Any, ...]] = []
        self.last: deque[tuple[Any, ...]] = deque(maxlen=_AT_EACH_END)
        self.count = 0

    def add(self, entry: tuple[Any, ...]) -> None:
        self.count += 1
        (self.first if len(self.first) < _AT_EACH_END else self.last).append(entry)
