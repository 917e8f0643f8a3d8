"""A streaming board whose every line says which sample it really is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.faulty.actuator import Actuator
from benchmarks.faulty.wire import MS, Wire

PERIOD_NS = MS
HEADER = b"seq,k,mark\n"
_MODULUS = 2**16
_SEQ_DIGITS, _K_DIGITS, _MARK_DIGITS = 5, 10, 6
_LINE_BYTES = _SEQ_DIGITS + _K_DIGITS + _MARK_DIGITS + 4
_BLOCK_LINES = 10_000
# A counter cannot show what is lost just before a reboot or the end, so a block's ends are spared.
_SPARED_LINES = 40
_FAULTS_IN_A_BLOCK = 12
_REBOOT_CHANCE, _REBOOT_NS = 0.1, 300 * MS
_READ_LINES = (1, 1, 1, 2, 16, 64, 250, 1000)
_FAULTS = (
    "lost lines",
    "lost bytes",
    "damaged counter",
    "damaged counter, then lost lines",
    "repeated line",
    "late line",
    "noise",
)


def mark_of(k: Any) -> Any:
    """Negative, so that it cannot pass for `k`."""
    return -(100_000 + k * 7919 % 899_981)


def _write_digits(text: NDArray[np.uint8], numbers: NDArray[np.int64]) -> None:
    """Right-aligned, after spaces."""
    rest = numbers.astype(np.uint32)
    for column in reversed(range(text.shape[1])):
        is_blank = (rest == 0) & (column < text.shape[1] - 1)
        rest, digit = np.divmod(rest, 10)
        text[:, column] = np.where(is_blank, ord(" "), digit + ord("0"))


class Board(Wire):
    """`before_block` is called with the samples sent so far; at the end, `at_end` is."""

    read_timeout_ns = 2000 * MS  # Idle reads would take most of the run.

    def __init__(
        self,
        samples: int,
        before_block: Callable[[int], None],
        at_end: Callable[[], None],
        **wire: Any,
    ) -> None:
        super().__init__(**wire)
        self._samples, self._before_block, self._at_end = samples, before_block, at_end
        self._booted_at, self._idle_ns = 0, 0
        self.actuator = Actuator(b"")
        self.sent = self.doubtful_counters = self.spliced_lines = 0

    def hear(self, line: bytes) -> None:
        self.actuator.apply(line)

    def run_dry(self) -> None:
        if self.sent >= self._samples:
            self._at_end()
            return
        self._before_block(self.sent)
        if self.sent == 0:
            self.arrive(0, HEADER)
        elif self.random.random() < _REBOOT_CHANCE:
            self.faults["reboot"] += 1
            self._booted_at, self._idle_ns = self.sent, self._idle_ns + _REBOOT_NS
            self.arrive(self._time_of(0), HEADER * self.random.randrange(2))
        lines = self._lines(min(_BLOCK_LINES, self._samples - self.sent))
        places = range(_SPARED_LINES, len(lines) - 2 * _SPARED_LINES)
        for at in sorted(self.random.sample(places, min(_FAULTS_IN_A_BLOCK, len(places) // 100))):
            self._strike(lines, at, self.random.choice(_FAULTS))
        start = 0
        while start < len(lines):
            end = min(start + self.random.choice(_READ_LINES), len(lines))
            # An echo goes between lines, as on a half-duplex bus.
            while not (data := b"".join(lines[start:end])).endswith(b"\n") and end < len(lines):
                end += 1
            self.arrive(self._time_of(end - 1), data)
            start = end
        self.sent += len(lines)

    def _time_of(self, line: int) -> int:
        return (self.sent + line) * PERIOD_NS + self._idle_ns

    def _lines(self, count: int) -> list[bytes]:
        k = np.arange(self.sent, self.sent + count)
        text = np.full((count, _LINE_BYTES), ord(","), np.uint8)
        _write_digits(text[:, :_SEQ_DIGITS], (k - self._booted_at) % _MODULUS)
        _write_digits(text[:, _SEQ_DIGITS + 1 :][:, :_K_DIGITS], k)
        _write_digits(text[:, -_MARK_DIGITS - 1 : -1], -mark_of(k))
        text[:, -_MARK_DIGITS - 2], text[:, -1] = ord("-"), ord("\n")
        return text.tobytes().replace(b" ", b"").splitlines(keepends=True)

    def _strike(self, lines: list[bytes], at: int, fault: str) -> None:
        random = self.random
        if lines[at].count(b",") != 2 or not lines[at].endswith(b"\n"):
            return
        self.faults[fault] += 1
        if fault.startswith("damaged counter"):
            digits, rest = lines[at].split(b",", 1)
            cut = random.randrange(len(digits) + 1)
            new = random.choice([b"", b"%d" % random.randrange(10), b"%d" % random.randrange(100)])
            lines[at] = digits[:cut] + new + digits[cut + random.randrange(2) :] + b"," + rest
            self.doubtful_counters += 1
        if fault.endswith("lost lines"):
            count = 20 if fault.startswith("damaged") else random.randint(1, 30)
            lines[at + 1 : at + 1 + count] = [b""] * count
        elif fault == "lost bytes":
            self._lose_bytes(lines, at, random.randrange(len(lines[at])), random.randint(64, 512))
        elif fault == "repeated line":
            lines[at + random.randrange(4)] += lines[at]
        elif fault == "late line":
            lines[at + 5], lines[at] = lines[at + 5] + lines[at], b""
        elif fault == "noise":
            lines[at] = lines[at].replace(b",", b",\xf8", 1)

    def _lose_bytes(self, lines: list[bytes], at: int, kept: int, count: int) -> None:
        self.doubtful_counters += 1
        self.spliced_lines += 1
        count, lines[at] = count - (len(lines[at]) - kept), lines[at][:kept]
        while count > 0:
            at += 1
            count, lines[at] = count - len(lines[at]), lines[at][count:]
