"""What the rows of a table look like, and whether a line is one of them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rtrls.files.table.cells import TEXT, Content, content

_SUMMARY = re.compile(
    r"\s*(grand |sub)?(totals?|summe|gesamt|sum|mean|average|avg|mittelwert|moyenne|median"
    r"|min(imum)?|max(imum)?|count|st(andar)?d[ ._]?(dev\w*)?)\s*[:.]?\s*",
    re.IGNORECASE,
)

_HEXADECIMAL = re.compile(r"\s*[0-9A-F]+\s*")


@dataclass(frozen=True)
class Shape:
    """`kinds` has each column's usual content; MISSING marks one with only some numbers."""

    kinds: tuple[Content, ...]
    named: int = 0  # the header's length, which may exceed the rows'
    summaries: bool = True  # "mean" in the first column marks a summary, not a kind of sample

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]]) -> "Shape":
        """The shape of rows that are equally wide."""
        kinds = tuple(_usual_content(column) for column in zip(*rows, strict=True))
        summaries = sum(bool(_SUMMARY.fullmatch(row[0])) for row in rows)
        return cls(kinds, summaries=summaries <= min(8, len(rows) // 2))

    @cached_property
    def width(self) -> int:
        return len(self.kinds)

    @cached_property
    def needed(self) -> int:
        """How many cells a row must have: text and empty ones at its end may be left out."""
        numeric = (Content.NUMBER, Content.MISSING)
        return max((at + 1 for at, kind in enumerate(self.kinds) if kind in numeric), default=1)

    @cached_property
    def is_all_numbers(self) -> bool:
        return set(self.kinds) == {Content.NUMBER}

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether the cells line up with the columns."""
        if len(cells) == self.width:
            return True
        if len(cells) < self.needed:
            return False
        spare = cells[self.needed :]
        if self.kinds[-1] is not Content.WORD and len(cells) > max(self.width, self.named):
            beyond = "".join(cells[max(self.width, self.named) :]).strip()
            if beyond and not beyond.startswith(("#", "//")):
                return False
            spare = cells[self.needed : max(self.width, self.named)]
        # A separator that was lost or added moves a number out of its place.
        moved = any(
            content(cell) is Content.NUMBER
            for at, cell in enumerate(spare, self.needed)
            if at < self.width and self.kinds[at] is not Content.WORD
        )
        last = content(cells[self.needed - 1])
        if self.kinds[-1] is Content.WORD and len(cells) > self.width:
            moved |= content(cells[self.width - 1]) is Content.NUMBER
        return not moved and last in (Content.NUMBER, Content.MISSING)

    def is_sample(self, cells: Sequence[str]) -> bool:
        """Whether the cells are a row with nothing wrong in any column."""
        if not self.fits(cells) or self.is_captioned(cells[0]):
            return False
        found = [(kind, content(cell)) for kind, cell in zip(self.kinds, cells, strict=False)]
        numeric = [have for kind, have in found if kind in (Content.NUMBER, Content.MISSING)]
        return not any(have in TEXT for have in numeric) and any(
            have is not Content.EMPTY for have in numeric
        )

    def is_captioned(self, first_cell: str) -> bool:
        """Whether a row begins with a word that sets it apart, such as "Total" or "Error"."""
        if content(first_cell) is not Content.WORD:
            return False
        if self.kinds[0] in (Content.NUMBER, Content.STAMP):
            return not _HEXADECIMAL.fullmatch(first_cell)
        return self.summaries and bool(_SUMMARY.fullmatch(first_cell))


def _usual_content(column: Sequence[str]) -> Content:
    counts = Counter(map(content, column))
    if counts[Content.WORD] > (1 + len(column) // 20 if counts[Content.STAMP] else 0):
        return Content.WORD
    if counts[Content.STAMP]:
        return Content.STAMP
    if 2 * counts[Content.NUMBER] > len(column):
        return Content.NUMBER
    return Content.EMPTY if counts[Content.EMPTY] == len(column) else Content.MISSING
