"""Cells to values. Each column has one decimal mark and one unit, and is held to them."""

import math
from collections import Counter
from collections.abc import Sequence

from rtrls.errors import InputError
from rtrls.files.table.cells import TEXT, Numeral, content, numeral
from rtrls.files.table.options import MARK_NAMES

_CHOOSE = "give --decimal point or --decimal comma"


class JunkCell(Exception):
    """A cell that is neither a number of its column nor a mark for a missing one."""


def evident_marks(cells: Sequence[str]) -> Counter[str]:
    """How many cells can be read with only the one decimal mark, or only the other."""
    numerals = filter(None, map(numeral, cells))
    return Counter(number.marks for number in numerals if len(number.marks) == 1)


class ColumnFormat:
    """How one column writes its numbers. What the first rows leave open, later ones settle."""

    def __init__(self, label: str, declared: str | None, evident: str, delimiter: str) -> None:
        """`evident` holds the decimal marks that the table's other columns show."""
        self.label = label
        self.mark = declared
        self.unit: str | None = None
        self.doubt: str | None = None  # an assumption to tell the user of
        self._declared = declared is not None
        self._evident = evident
        self._delimiter = delimiter
        self._grouped = False

    @property
    def is_bare(self) -> bool:
        return self.unit == ""

    def takes(self, mark: str) -> bool:
        """Whether `mark` is this column's decimal mark, or would be as soon as it had one."""
        return mark == (self.mark or self._evident)

    def learn(self, cells: Sequence[str]) -> None:
        if self.mark is not None and self.unit is not None:
            return
        numerals = list(filter(None, map(numeral, cells)))
        if self.unit is None and numerals:
            self.unit = Counter(number.unit for number in numerals).most_common(1)[0][0]
        if self.mark is None:
            self.mark = self._decide_mark(cells, numerals)
        self._note_grouping(numerals)

    def read_plain(self, cells: Sequence[str]) -> list[float]:
        """The quick way for many cells. Raises ValueError if any of them needs `read`."""
        text = "\n".join(cells)
        foreign = {".": "", ",": ".", None: "."}[self.mark]
        if self.unit is None or "_" in text or (foreign and foreign in text):
            raise ValueError
        if self.unit:
            if text.count(self.unit) != len(cells):
                raise ValueError
            text = (text + "\n").replace(self.unit + "\n", "\n")[:-1]
        if self.mark == ",":
            text = text.replace(",", ".")
        if self.unit or self.mark == ",":
            cells = text.split("\n")
        if "" in cells:
            cells = [cell or "nan" for cell in cells]
        return list(map(float, cells))

    def read(self, cell: str, line: int) -> float:
        if not cell:
            return math.nan
        try:
            if self.mark == "." and self.unit == "" and "_" not in cell:
                return float(cell)
            return self.read_plain([cell])[0]
        except ValueError:
            number = numeral(cell)
        if number is None:
            if content(cell) in TEXT:
                raise JunkCell(f"no number in column {self.label!r}")
            return math.nan
        self.learn([cell])
        mark = self.mark or "."
        if number.unit != self.unit:
            raise JunkCell(f"a unit that the rest of column {self.label!r} does not have")
        if mark in number.marks and (self._grouped or not number.is_grouped(mark)):
            return number.value(mark)
        if " " in number.digits and not self._declared:
            raise JunkCell(f"no number in column {self.label!r}")
        if not self._declared:
            raise InputError(
                f"Column {self.label!r} has a decimal {MARK_NAMES[mark]}, but line {line} has "
                f"{cell.strip()!r}; {_CHOOSE} to say which is right."
            )
        if mark not in number.marks:
            raise JunkCell(f"no decimal {MARK_NAMES[mark]} in column {self.label!r}")
        return number.value(mark)

    def _decide_mark(self, cells: Sequence[str], numerals: list[Numeral]) -> str | None:
        if own := evident_marks(cells):
            return own.most_common(1)[0][0]
        # What is left is whole numbers, and the likes of 1.234 and 1,234.
        unclear = {c: number.digits for number in numerals for c in ".," if c in number.digits}
        if not unclear:
            return None
        mark, example = next(iter(unclear.items()))
        if len(unclear) == 1:
            if len(self._evident) == 1:
                return self._evident
            if mark == "." and self._delimiter == ",":
                return mark
            # Three decimals on every value is a format; on some only, it may be grouping.
            everywhere = all(mark in number.digits for number in numerals)
            if everywhere and (mark == "." or self._delimiter == ";"):
                self._doubt(example, f"a decimal {MARK_NAMES[mark]}", mark)
                return mark
        raise InputError(
            f"In column {self.label!r}, {example!r} may have a decimal mark or a thousands "
            f"separator, and no other value tells which; {_CHOOSE}."
        )

    def _note_grouping(self, numerals: list[Numeral]) -> None:
        mark = self.mark or "."
        grouped = [n for n in numerals if mark in n.marks and n.is_grouped(mark)]
        self._grouped |= bool(grouped)
        if grouped and not self._declared and all(len(n.marks) > 1 for n in grouped):
            self._doubt(grouped[0].digits, "a thousands separator", mark)

    def _doubt(self, example: str, reading: str, mark: str) -> None:
        other = MARK_NAMES["," if mark == "." else "."]
        self.doubt = (
            f"In column {self.label!r}, {example!r} was taken to have {reading}; "
            f"if it has not, give --decimal {other}."
        )
