"""Collecting samples, and keeping account of every line that is not one."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrls.files.table.text import MAX_LINE_CHARS, OVERLONG, is_comment

_LINES_LISTED = 5
_EXAMPLE_CHARS = 50
_COMMENTS_KEPT = 200


class Chunk(NamedTuple):
    values: NDArray[np.float64]  # (rows, columns); NaN where a cell has no finite number
    gap_before: NDArray[np.bool_]  # (rows,); a sample may be missing just before this row


@dataclass
class _Entry:
    example: str
    count: int = 0
    lines: list[int] = field(default_factory=list)


class Ledger:
    def __init__(self, ignore_messages: bool) -> None:
        self.samples = 0
        self.malformed = 0
        self.messages = 0
        self.comments: deque[str] = deque(maxlen=_COMMENTS_KEPT)
        self.notes: list[str] = []
        self.ignore_messages = ignore_messages
        self._entries: dict[str, _Entry] = {}
        self._gap = False
        self._rows: list[Sequence[float]] = []
        self._parts: list[NDArray[np.float64]] = []
        self._gaps: list[int] = []
        self._taken = 0

    def sample(self, values: Sequence[float]) -> None:
        self._count_samples(1)
        self._rows.append(values)

    def sample_array(self, values: NDArray[np.float64]) -> None:
        self._count_samples(len(values))
        self._pack_rows()
        self._parts.append(values)

    def take(self) -> Chunk | None:
        """The samples since the last call."""
        self._pack_rows()
        if not self._parts:
            return None
        values = np.ascontiguousarray(np.concatenate(self._parts))
        values[np.isinf(values)] = np.nan
        gap_before = np.zeros(len(values), np.bool_)
        gap_before[self._gaps] = True
        self._parts, self._gaps, self._taken = [], [], self.samples
        return Chunk(values, gap_before)

    def sets_aside(self, number: int, line: str) -> bool:
        """Deal with a comment or an overlong line, and say whether this was one."""
        if line == OVERLONG:
            self.broken(number, "", f"more than {MAX_LINE_CHARS:,} characters")
        elif is_comment(line):
            self.comments.append(line)
        else:
            return False
        return True

    def broken(self, number: int, line: str, reason: str) -> None:
        self.malformed += 1
        self.gap(number, line, f"Skipped <lines> with {reason}")

    def message(self, number: int, line: str) -> None:
        self.messages += 1
        if self.ignore_messages:
            self.remark(number, line, "Skipped <lines> of text")
        else:
            self.gap(
                number, line, "Skipped <lines> of text; lags span text only with --ignore-messages"
            )

    def gap(self, number: int, line: str, sentence: str) -> None:
        self._gap = True
        self.remark(number, line, sentence)

    def remark(self, number: int, line: str, sentence: str) -> None:
        """Count a line under `sentence`, in which <lines> becomes the count."""
        entry = self._entries.setdefault(sentence, _Entry(line.strip()[:_EXAMPLE_CHARS]))
        entry.count += 1
        if len(entry.lines) < _LINES_LISTED:
            entry.lines.append(number)

    def warnings(self) -> list[str]:
        return self.notes + [_describe(*item) for item in self._entries.items()]

    def _count_samples(self, count: int) -> None:
        if self._gap:
            self._gaps.append(self.samples - self._taken)
        self._gap = False
        self.samples += count

    def _pack_rows(self) -> None:
        if self._rows:
            self._parts.append(np.array(self._rows, np.float64))
            self._rows = []


def _describe(sentence: str, entry: _Entry) -> str:
    noun = "line" if entry.count == 1 else "lines"
    first, *others = map(str, entry.lines)
    listed = [f"{first} {entry.example!r}" if entry.example else first, *others]
    if entry.count > len(entry.lines):
        listed.append("...")
    what, semicolon, remedy = sentence.replace("<lines>", f"{entry.count:,} {noun}").partition("; ")
    return f"{what} ({noun} {', '.join(listed)}){semicolon}{remedy}."
