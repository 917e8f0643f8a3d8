"""A serial port and a clock in one, where time passes only while the host waits."""

import random
import re
from collections import Counter, deque
from collections.abc import Callable

MS = 1_000_000


class Wire:
    """`arrive` queues bytes for the host. A subclass hears the host's lines in `hear`."""

    name = "wire"
    read_timeout_ns = 10 * MS

    def __init__(self, *, echoes: bool = False, jams: float = 0.0, seed: int = 0) -> None:
        self.time_ns, self.echoes = 0, echoes
        self.on_time: Callable[[int], None] = lambda time_ns: None
        self.faults: Counter[str] = Counter()
        self.random, self._jams = random.Random(seed), jams
        self._arrivals: deque[tuple[int, bytes]] = deque()
        self._buffer, self._heard = bytearray(), b""

    def arrive(self, time_ns: int, data: bytes) -> None:
        """Bytes never overtake each other."""
        self._arrivals.append((time_ns, data))

    def hear(self, line: bytes) -> None:
        """A line from the host, with its ending."""

    def run_dry(self) -> None:
        """Nothing more is on its way to the host."""

    def now_ns(self) -> int:
        return self.time_ns

    def sleep_until(self, time_ns: int) -> None:
        self.time_ns = max(self.time_ns, time_ns)
        self.on_time(self.time_ns)

    @property
    def in_waiting(self) -> int:
        while self._arrivals and self._arrivals[0][0] <= self.time_ns:
            self._buffer += self._arrivals.popleft()[1]
        return len(self._buffer)

    def read(self, count: int) -> bytes:
        if not self.in_waiting:
            if not self._arrivals:
                self.run_dry()
            until_ns = self.time_ns + self.read_timeout_ns
            self.sleep_until(min(self._arrivals[0][0], until_ns) if self._arrivals else until_ns)
        data = bytes(self._buffer[: min(count, self.in_waiting)])
        del self._buffer[: len(data)]
        return data

    def write(self, data: bytes) -> int:
        if self._jams and self.random.random() < self._jams:
            self.faults["short writes"] += 1
            data = data[: self.random.randrange(len(data))]
        *lines, self._heard = re.split(rb"(?<=\n)", self._heard + data)
        for line in lines:
            if self.echoes:
                self._buffer += line
            self.hear(line)
        return len(data)
