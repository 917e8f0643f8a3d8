"""An account of every line of a log that is not a sample."""

from dataclasses import dataclass, field

_LINES_LISTED = 5
_EXAMPLE_CHARS = 50


@dataclass
class _Entry:
    example: str
    count: int = 0
    lines: list[int] = field(default_factory=list)


class Ledger:
    def __init__(self) -> None:
        self.malformed = self.messages = 0
        self.notes: list[str] = []
        self._entries: dict[str, _Entry] = {}

    def broken(self, number: int, line: str, reason: str) -> None:
        self.malformed += 1
        self.remark(number, line, f"Skipped <lines> with {reason}")

    def message(self, number: int, line: str, sentence: str) -> None:
        self.messages += 1
        self.remark(number, line, sentence)

    def remark(self, number: int, line: str, sentence: str) -> None:
        """Count a line under `sentence`, in which <lines> becomes the count."""
        entry = self._entries.setdefault(sentence, _Entry(line.strip()[:_EXAMPLE_CHARS]))
        entry.count += 1
        if len(entry.lines) < _LINES_LISTED:
            entry.lines.append(number)

    def warnings(self) -> list[str]:
        return self.notes + [_describe(*item) for item in self._entries.items()]


def _describe(sentence: str, entry: _Entry) -> str:
    noun = "line" if entry.count == 1 else "lines"
    first, *others = map(str, entry.lines)
    listed = [f"{first} {entry.example!r}" if entry.example else first, *others]
    if entry.count > len(entry.lines):
        listed.append("...")
    what, semicolon, remedy = sentence.replace("<lines>", f"{entry.count:,} {noun}").partition("; ")
    return f"{what} ({noun} {', '.join(listed)}){semicolon}{remedy}."
