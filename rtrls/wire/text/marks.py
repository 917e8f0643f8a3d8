"""Each column has one decimal mark and one unit, and is held to them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.wire.text.columns import ANY_MARK, ANY_UNIT
from rtrls.wire.text.line import (
    GROUPED,
    NUMBER,
    SPACED,
    THOUSANDS_WITH_POINT,
    WITH_COMMA,
    WITH_POINT,
)
from rtrls.wire.text.survey import Field

MARKS = {".": WITH_POINT, ",": WITH_COMMA}
NAMES = {WITH_POINT: "point", WITH_COMMA: "comma"}
CHOOSE = "give --decimal point or --decimal comma"
_BOTH = WITH_POINT | WITH_COMMA


class Format(NamedTuple):
    mark: int = ANY_MARK
    may_group: bool = False
    unit_key: int = ANY_UNIT
    doubt: str | None = None  # an assumption to tell the user of


def evident_marks(fields: Iterable[Field]) -> Counter[int]:
    """How many numbers can be read with only the one decimal mark, or only the other."""
    return Counter(each.forms & _BOTH for each in fields if each.forms & _BOTH in NAMES)


class FormatJudge(NamedTuple):
    declared: str | None
    evident: set[int]  # the marks that the source's other columns show
    splits_at_commas: bool
    has_semicolons: bool
    may_be_grouped: bool  # a spreadsheet writes 1.234 for a thousand and more; firmware never does

    def format_of(self, fields: Sequence[Field], label: str, *, is_used: bool) -> Format:
        """An ambiguity is an error only in a column that is used."""
        numbers = [each for each in fields if each.content == NUMBER]
        units = Counter(each.unit_key for each in reversed(numbers)).most_common(1)
        unit_key = units[0][0] if units else ANY_UNIT
        if self.declared:
            return Format(MARKS[self.declared], True, unit_key)
        mark, doubt = self._mark_of(numbers, label, is_used)
        grouped = [each for each in numbers if _is_grouped(each, mark or WITH_POINT)]
        if grouped and not any(each.forms & GROUPED for each in grouped):
            doubt = _doubt(label, grouped[0], "a thousands separator", mark)
        return Format(mark, bool(grouped), unit_key, doubt if is_used else None)

    def _mark_of(self, numbers: list[Field], label: str, is_used: bool) -> tuple[int, str | None]:
        if own := evident_marks(numbers):
            return own.most_common(1)[0][0], None
        # What is left is whole numbers, and the likes of 1.234 and 1,234.
        unclear = {_as_decimal(each): each for each in numbers if _as_decimal(each)}
        if not unclear:
            return ANY_MARK, None
        mark, example = next(iter(unclear.items()))
        if len(unclear) == 1:
            if len(self.evident) == 1:
                return next(iter(self.evident)), None
            if (mark == WITH_POINT and self.splits_at_commas) or not self.may_be_grouped:
                return mark, None
            # Three decimals on every value is a format; on some only, it may be grouping.
            if all(map(_as_decimal, numbers)) and (mark == WITH_POINT or self.has_semicolons):
                return mark, _doubt(label, example, f"a decimal {NAMES[mark]}", mark)
        if not is_used:
            return mark, None
        raise InputError(
            f"In column {label!r}, {example.text!r} may have a decimal mark or a thousands "
            f"separator, and no other value tells which; {CHOOSE}."
        )


def _as_decimal(number: Field) -> int:
    """For a number that can be read in two ways, the mark with which it has decimals."""
    thousands = number.forms // THOUSANDS_WITH_POINT & _BOTH
    return thousands and _BOTH - thousands


def _is_grouped(number: Field, mark: int) -> bool:
    return bool(
        number.forms & mark and number.forms & (GROUPED | SPACED | mark * THOUSANDS_WITH_POINT)
    )


def _doubt(label: str, example: Field, reading: str, mark: int) -> str:
    return (
        f"In column {label!r}, {example.text!r} was taken to have {reading}; "
        f"if it has not, give --decimal {NAMES[_BOTH - mark]}."
    )
