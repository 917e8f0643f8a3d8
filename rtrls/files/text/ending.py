"""Judging a last line that has no line ending: is its last number whole, or cut short?"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtrls.wire.text.line import NUMBER
from rtrls.wire.text.survey import Field

ROWS_COMPARED = 300
_ROWS_FOR_A_FORMAT = 4
_ROWS_FOR_A_RANGE = 15


class _Form(NamedTuple):
    decimals: int
    exponent_digits: int
    unit: str


def is_cut_short(last: Field, above: Sequence[Field]) -> bool | None:
    """By the numbers above it in its column; None if they cannot tell."""
    if last.content != NUMBER or last.unit:
        return False
    earlier = [each for each in above if each.content == NUMBER]
    forms = {_form(each) for each in earlier}
    is_fixed = len(forms) == 1 and len(earlier) >= _ROWS_FOR_A_FORMAT
    if is_fixed and _form(last) in forms and any(_form(last)):
        return False
    # A few numbers typed with one decimal each are no format: the next may well be whole.
    is_fixed = is_fixed and (forms != {_Form(1, 0, "")} or len(earlier) >= _ROWS_FOR_A_RANGE)
    return (is_fixed and _is_shorter(last, forms, 0)) or _is_odd(last, earlier, forms) or None


def _form(number: Field) -> _Form:
    found = re.search(
        r"(?:[.,](\d*))?(?:[eEdD][-+]?(\d+))?\s*$", number.text.removesuffix(number.unit)
    )
    decimals, exponent = found.groups("") if found else ("", "")
    return _Form(len(decimals), len(exponent), number.unit)


def _is_shorter(last: Field, forms: set[_Form], slack: int) -> bool:
    form = _form(last)
    fewest_decimals = min(each.decimals for each in forms)
    if form.exponent_digits < min(each.exponent_digits for each in forms):
        return True
    return form.decimals + slack < fewest_decimals or form.decimals == 0 < fewest_decimals


def _is_odd(last: Field, earlier: list[Field], forms: set[_Form]) -> bool:
    """Whether a number is too short, or too small, for a column with no fixed format."""
    if len(earlier) < _ROWS_FOR_A_RANGE:
        return False
    if _is_shorter(last, forms, slack=2):
        return True
    digits = last.text.lstrip("+-")
    sizes = [abs(each.value) for each in earlier]
    smallest = min(sizes)
    is_small = smallest - abs(last.value) > (max(sizes) - smallest) / 2
    return digits.isdecimal() and len(digits) < len(f"{smallest:.0f}") and is_small
