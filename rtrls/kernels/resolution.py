"""The step in which a sensor reads, as its readings show it.

Only readings that come twice in a row count, so continuous noise and lone spikes show no step.

    step = the smallest change between such readings, if that size has recurred,
           and otherwise the greatest common divisor of the changes

The first holds for a step that is printed inexactly; the second for readings that never creep.
"""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.types import Vector

# The entries of a record of one output's readings. They start at zero.
FIELDS = ("last", "settled", "has_settled", "smallest", "divisor", "step")
_LAST, _SETTLED, _HAS_SETTLED, _SMALLEST, _DIVISOR, STEP = range(len(FIELDS))
# Changes this alike are one step, printed to two digits; the next size up is twice as large.
_ALIKE = 0.1
# A remainder under this share of the reading is the rounding of float64.
_ROUNDING = 1e-9
# Each division at least halves the remainder, so these reach `_ROUNDING`.
_MOST_DIVISIONS = 32


@kernel
def _note_change(record: Vector, change: float, tolerance: float) -> None:
    larger, smaller = change, record[_DIVISOR]
    for _ in range(_MOST_DIVISIONS):
        if smaller <= tolerance:
            break
        larger, smaller = smaller, abs(larger - smaller * math.floor(larger / smaller + 0.5))
    smallest = record[_SMALLEST]
    has_recurred = record[STEP] > record[_DIVISOR]
    if smallest == 0.0 or record[_DIVISOR] > tolerance:
        record[_DIVISOR] = larger
    if smallest == 0.0 or change < (1.0 - _ALIKE) * smallest:
        record[_SMALLEST], has_recurred = change, False
    elif change < (1.0 + _ALIKE) * smallest:
        has_recurred = True
    record[STEP] = record[_SMALLEST] if has_recurred else record[_DIVISOR]


@inline_kernel
def note_reading(record: Vector, reading: float, counts_flicker: bool) -> bool:
    """Bring `record[STEP]` up to date, and say whether the reading is a repeat.

    With `counts_flicker`, leaving a repeated reading counts even if the next one does not last.
    """
    was_settled = record[_HAS_SETTLED] > 0.0 and record[_LAST] == record[_SETTLED]
    change, record[_LAST] = abs(reading - record[_LAST]), reading
    is_repeat = change == 0.0
    if is_repeat:
        change = abs(reading - record[_SETTLED]) * record[_HAS_SETTLED] * (not counts_flicker)
        record[_SETTLED], record[_HAS_SETTLED] = reading, 1.0
    counts = is_repeat or (counts_flicker and was_settled)
    # Any change, lasting or not, disproves a step that is larger.
    if change > 0.0 and (counts or change < (1.0 - _ALIKE) * record[STEP]):
        _note_change(record, change, _ROUNDING * max(abs(reading), change))
    return is_repeat
