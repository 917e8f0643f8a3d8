"""What a sequence column and a device clock reveal: lost samples, reboots and drift.

Both are counters that wrap. Text has no checksum, so a surprising value may also be a damaged one:
the verdict on it is taken back if the next value carries on from the one before.
"""

import math

from rtrls.jit.compile import kernel
from rtrls.jit.state import State

# Verdicts. Anything above IN_ORDER means that lags must not span it.
STALE, UNKNOWN, IN_ORDER, AFTER_LOSS, REBOOTED = range(5)
ABSENT = -1
_MOST_REORDERED = 3.0
_SMALL_LOSS = 16.0
_LONGEST_COUNTER_BITS = 53
_NARROWEST_BINARY, _NARROWEST_DECIMAL = 256.0, 100.0


class Counter(State):
    channel: int  # or ABSENT
    step: float  # from one sample to the next; 0 while it is not known
    learns_step: bool
    modulus: float  # 0 until a wrap shows it
    started: bool
    may_have_rebooted: bool  # the header has come again since the last value
    last: float
    advance: float  # the sum of all steps, through wraps
    lost: int
    reboots: int
    in_doubt: bool
    before_doubt: float
    advance_in_doubt: float
    lost_in_doubt: int
    reboots_in_doubt: int


@kernel
def _distance(counter: Counter, start: float, value: float, plausible: float) -> float:
    """How far the counter went, through a wrap if one is plausible; negative if it went back."""
    if value >= start:
        return value - start
    modulus = counter.modulus
    if modulus == 0.0:
        # The smallest power of two, or of ten, that this can be a wrap of. Signed counters too.
        plausible = min(plausible, (start - value) / 8.0)
        # A loss that happens to end at zero is less likely than a restart.
        if counter.may_have_rebooted or 0.0 <= value < 1.5 * counter.step:
            plausible = min(plausible, 1.5 * counter.step)
        binary, decimal, span = _NARROWEST_BINARY, _NARROWEST_DECIMAL, start - min(value, 0.0)
        for _ in range(_LONGEST_COUNTER_BITS):
            binary *= 2.0 if binary <= span else 1.0
            decimal *= 10.0 if decimal <= span else 1.0
        modulus = binary if binary + value - start <= plausible else decimal
    if 0.0 < modulus + value - start <= plausible:
        return modulus + value - start
    return value - start


@kernel
def follow(counter: Counter, value: float, samples_elapsed: float) -> int:
    """`samples_elapsed` is how many samples the host's clock says could have passed."""
    if not math.isfinite(value):
        counter.last += counter.step
        counter.advance += counter.step
        return UNKNOWN
    if not counter.started:
        counter.started, counter.last = True, value
        return UNKNOWN
    step = counter.step
    plausible = (2.0 * samples_elapsed + _SMALL_LOSS) * step if step > 0.0 else math.inf
    distance, spanned = _distance(counter, counter.last, value, plausible), 1
    is_regular = 0.0 < distance < 1.5 * step
    if counter.in_doubt and not is_regular:
        around = _distance(counter, counter.before_doubt, value, plausible)
        if 1.5 * step < around < _SMALL_LOSS * step and not 0.0 < distance < around:
            counter.lost -= counter.lost_in_doubt
            counter.reboots -= counter.reboots_in_doubt
            counter.advance -= counter.advance_in_doubt
            counter.last, distance, spanned = counter.before_doubt, around, 2
    if not counter.learns_step and -_MOST_REORDERED <= distance <= 0.0 and value > _MOST_REORDERED:
        return STALE

    lost = max(round(distance / step) - spanned, 0) if distance > 0.0 and step > 0.0 else 0
    if counter.learns_step and distance > 0.0:
        # A loss barely moves the step, but a step that was first learned across a loss falls fast.
        if step == 0.0 or (distance < 0.6 * step and counter.advance < _SMALL_LOSS * step):
            counter.step = distance
        else:
            counter.step += (min(distance, 1.5 * step) - step) / 32.0
    if distance > 0.0 and value < counter.last and lost == 0:
        counter.modulus = counter.last + distance - value
    counter.in_doubt, counter.before_doubt = lost > 0 or distance < 0.0, counter.last
    counter.lost_in_doubt, counter.reboots_in_doubt = lost, distance < 0.0
    counter.advance_in_doubt = max(distance, 0.0)
    counter.lost += lost
    counter.reboots += distance < 0.0
    counter.advance += max(distance, 0.0)
    counter.last, counter.may_have_rebooted = value, False
    if distance < 0.0:
        return REBOOTED
    return AFTER_LOSS if lost > 0 else IN_ORDER
