"""What the rows of a table look like."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rtrls.wire.text.line import EMPTY, MISSING, NUMBER, STAMP, WORD
from rtrls.wire.text.rows import Rows
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.words import NO_KEY

NUMERIC, TEXT = (NUMBER, MISSING), (STAMP, WORD)


@dataclass(frozen=True)
class Shape:
    """`usual` has each column's content; MISSING marks one with only some numbers."""

    usual: tuple[int, ...]
    named: int = 0  # the header's length, which may exceed the rows'
    has_summaries: bool = True  # `mean` in the first column marks a summary, not a kind of sample

    @property
    def width(self) -> int:
        return len(self.usual)

    @property
    def needed(self) -> int:
        """How many cells a row must have: text and empty ones at its end may be left out."""
        return max(
            (at + 1 for at, content in enumerate(self.usual) if content in NUMERIC), default=1
        )

    def is_clean(self, contents: Sequence[int]) -> bool:
        """Whether a row that lines up has something in its numeric columns, and no text there."""
        found = [
            have for usual, have in zip(self.usual, contents, strict=False) if usual in NUMERIC
        ]
        return any(found) and max(found) <= NUMBER


def usual_contents(rows: Sequence[Sequence[int]]) -> tuple[int, ...]:
    """Of rows that are equally wide."""
    kinds = Counter(map(tuple, rows))
    usual = []
    for at in range(len(rows[0])):
        counts = Counter[int]()
        for contents, count in kinds.items():
            counts[contents[at]] += count
        if counts[WORD] > (1 + len(rows) // 20 if counts[STAMP] else 0):
            usual.append(WORD)
        elif counts[STAMP]:
            usual.append(STAMP)
        elif 2 * counts[NUMBER] > len(rows):
            usual.append(NUMBER)
        else:
            usual.append(EMPTY if counts[EMPTY] == len(rows) else MISSING)
    return tuple(usual)


def mostly_numbers(contents: Sequence[int]) -> bool:
    return 2 * contents.count(WORD) < len(contents) - contents.count(EMPTY) and NUMBER in contents


def set_shape(rows: Rows, shape: Shape, dialect: Dialect) -> None:
    """Each column feeds the channel of its own position."""
    rows.width, rows.needed, rows.named = shape.width, shape.needed, shape.named
    rows.splits_prose, rows.has_summaries = dialect.splits_prose, shape.has_summaries
    rows.usual[: shape.width], rows.channels[: shape.width] = shape.usual, range(shape.width)
    rows.word_keys[:], rows.has_reported[:] = NO_KEY, False
    rows.lines_in_round = 0
    rows.follows_row, rows.is_in_other_table, rows.doubts = True, False, 0
