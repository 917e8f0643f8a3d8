"""Judging a last line that has no line ending: is its last number whole, or cut short?"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtrls.files.table.cells import Numeral, numeral
from rtrls.files.table.ledger import Ledger

ROWS_COMPARED = 300
_ROWS_FOR_A_FORMAT = 4
_ROWS_FOR_A_RANGE = 15


class _Form(NamedTuple):
    decimals: int
    exponent_digits: int
    unit: str


def keeps_last_line(
    ledger: Ledger, number: int, line: str, cell: str, earlier_cells: Sequence[str]
) -> bool:
    """Compare the line's last cell with those above it, and tell the ledger of any doubt."""
    last = numeral(cell)
    if last is None or line.endswith((" ", "\t", '"')) or last.unit:
        return True
    earlier = list(filter(None, map(numeral, earlier_cells)))
    forms = {_form(each) for each in earlier}
    fixed = len(forms) == 1 and len(earlier) >= _ROWS_FOR_A_FORMAT
    if fixed and _form(last) in forms and any(_form(last)):
        return True
    # A few numbers typed with one decimal each are no format: the next may well be whole.
    fixed = fixed and (forms != {_Form(1, 0, "")} or len(earlier) >= _ROWS_FOR_A_RANGE)
    if (fixed and _is_shorter(last, forms, 0)) or _is_odd(last, earlier, forms):
        ledger.broken(number, line, "a last number that was cut short")
        return False
    remedy = f"; if its {cell.strip()!r} is cut short, give --last-line {number - 1}"
    ledger.notes.append(
        f"Line {number} has no line ending and was kept{remedy if earlier else ''}."
    )
    return True


def _form(number: Numeral) -> _Form:
    decimals = re.search(r"[.,](\d*)$", number.digits)
    return _Form(
        len(decimals[1]) if decimals else 0, len(number.exponent.lstrip("+-")), number.unit
    )


def _is_shorter(last: Numeral, forms: set[_Form], slack: int) -> bool:
    form = _form(last)
    fewest_decimals = min(each.decimals for each in forms)
    if form.exponent_digits < min(each.exponent_digits for each in forms):
        return True
    return form.decimals + slack < fewest_decimals or form.decimals == 0 < fewest_decimals


def _is_odd(last: Numeral, earlier: list[Numeral], forms: set[_Form]) -> bool:
    """Whether a number is too short, or too small, for a column with no fixed format."""
    if len(earlier) < _ROWS_FOR_A_RANGE:
        return False
    if _is_shorter(last, forms, slack=2):
        return True
    if not last.digits.isdecimal() or last.exponent:
        return False
    sizes = [abs(each.value(each.marks[0])) for each in earlier]
    smallest = min(sizes)
    return len(last.digits) < len(f"{smallest:.0f}") and (
        smallest - int(last.digits) > (max(sizes) - smallest) / 2
    )
