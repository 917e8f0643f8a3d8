"""What a sequence number or a clock reveals: lost samples, repeats and reboots.

Text has no checksum, so a counter is evidence and not fact. A value that is not the one due is a
*suspect*: its sample is used, apart from its neighbours, but nothing is counted until the arrival
time or the samples that follow bear it out. So the counts never have to be taken back.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

# Verdicts on a sample. Lags must not span what comes before one that is APART.
STALE, UNKNOWN, IN_ORDER, APART = range(4)
ABSENT = -1

# A loss up to this size needs one witness.
SMALL_LOSS = 16.0
# A repeat or a latecomer is known this far back; a datagram of many samples can be the further.
_NEAR, _REMEMBERED = 64, 1024
# A value that follows the suspect exactly gives 2, and one a little further on gives 1. Two lines
# in a row can be damaged alike, so a reboot or a large jump takes three more.
_SUPPORT_FOR_A_LEAP = 6
_MOST_BEHIND = 3.0
_NARROWEST_BINARY, _NARROWEST_DECIMAL = 256.0, 100.0
# A counter this wide seldom restarts just as it would wrap, so a loss there needs no wait to show.
_WIDE, _LOSS_AT_A_WIDE_WRAP = 65_536.0, 128.0
# So many like steps in a row are a new rate. Losses can make a step longer, but never shorter.
_STEPS_FOR_SLOWER, _STEPS_FOR_FASTER = 8, 3


class Counter(State):
    channel: int  # or ABSENT
    is_clock: bool  # its step must be learned, and two samples may share a value
    is_checked: bool  # a checksum vouches for it
    step: float  # from one sample to the next; 0 while it is not known
    modulus: float  # 0 until a wrap shows it
    may_have_restarted: bool  # something else has hinted at a reboot since the last value
    seen: int
    ties: int
    first: float
    newest: float
    believed: float  # the last value that is beyond doubt
    advance: float  # the sum of all believed steps
    wrapped: float  # what to add to a value to undo the wraps so far
    waited: float  # sample periods on the host's clock since the believed value
    lost: int
    reboots: int
    since_loss: int
    unbelieved: int  # samples since the believed value
    suspects: int  # the newest of those, which follow each other
    suspects_went_back: bool
    support: int
    lost_if_true: int  # what to add to the counts if the stream ends here
    reboots_if_true: int
    jump_rows_ago: int  # how far back the jump lies that this sample has borne out
    odd_step: float
    odd_steps: int
    values: Vector  # of the last samples, as a ring
    fingerprints: Vector


def new_counter(*, is_clock: bool) -> Counter:
    nothing = np.full(_REMEMBERED, np.nan)
    step = 0.0 if is_clock else 1.0
    return Counter(
        channel=ABSENT, is_clock=is_clock, step=step, values=nothing, fingerprints=nothing
    )


@inline_kernel
def _plausible_steps(counter: Counter) -> float:
    return 2.0 * counter.waited + SMALL_LOSS


@inline_kernel
def _reach(counter: Counter) -> int:
    """How many samples back a value still names one sample."""
    if counter.is_clock:
        return _NEAR
    return (
        int(min(max(counter.modulus / 4.0, _NEAR), _REMEMBERED)) if counter.modulus else _REMEMBERED
    )


@kernel
def _distance(counter: Counter, start: float, value: float) -> float:
    """How far the counter went, through a wrap if one is plausible; negative if it went back."""
    step, modulus = counter.step, counter.modulus
    plausible = _plausible_steps(counter) * step if step > 0.0 else math.inf
    if value >= start:
        is_from_before_wrap = modulus - _reach(counter) * step < value - start < modulus
        return value - start - modulus * (is_from_before_wrap and value - start > plausible)
    has_gone_back = counter.suspects > 0 and counter.suspects_went_back
    # A loss that happens to end at zero is less likely than a restart.
    if counter.may_have_restarted or (modulus == 0.0 and 0.0 <= value < 1.5 * step):
        plausible = min(plausible, 1.5 * step)
    elif modulus >= _WIDE * step > 0.0 and (0.0 <= value < 1.5 * step or has_gone_back):
        plausible = min(plausible, SMALL_LOSS * step)
    elif max(modulus, start) >= 0.5 * _WIDE * step and value > _MOST_BEHIND * step:
        plausible = max(plausible, _LOSS_AT_A_WIDE_WRAP * step)
    if modulus == 0.0:
        if counter.may_have_restarted or has_gone_back:
            return value - start
        # The smallest power of two, or of ten, that this can be a wrap of. Signed counters too.
        plausible = min(plausible, (start - value) / 8.0)
        binary, decimal, span = _NARROWEST_BINARY, _NARROWEST_DECIMAL, start - min(value, 0.0)
        while binary <= span < 2.0**53:
            binary *= 2.0
        while decimal <= span < 2.0**53:
            decimal *= 10.0
        # Timed runs begin at zero and last a round time, so that is no wrap of a clock.
        is_timed_run = counter.is_clock and abs(counter.first) < 1.5 * step
        modulus = binary if binary + value - start <= plausible or is_timed_run else decimal
    return value - start + modulus * (0.0 < modulus + value - start <= plausible)


@inline_kernel
def _in_steps(counter: Counter, distance: float) -> float:
    """Rounded, but never to zero."""
    if counter.step == 0.0 or distance == 0.0:
        return 1.0 * (distance > 0.0) - (distance < 0.0)
    return math.copysign(max(np.rint(abs(distance) / counter.step), 1.0), distance)


@kernel
def _steps(counter: Counter, start: float, value: float) -> float:
    return _in_steps(counter, _distance(counter, start, value))


@kernel
def _believe(counter: Counter, value: float, samples: int) -> None:
    """Take `value` as true of the sample that came `samples` after the believed one."""
    distance = _distance(counter, counter.believed, value)
    missing = _in_steps(counter, distance) - samples
    if distance < 0.0 or (missing < 0.0 and not counter.is_clock):
        counter.reboots += 1
        counter.values[:] = math.nan
    else:
        counter.advance += distance
        counter.lost += int(min(max(missing, 0.0), 2.0**53))
        if value < counter.believed:
            counter.wrapped += counter.believed + distance - value
            if missing == 0.0:
                counter.modulus = counter.believed + distance - value
    counter.believed, counter.waited, counter.may_have_restarted = value, 0.0, False
    counter.unbelieved = counter.suspects = counter.support = 0
    counter.lost_if_true = counter.reboots_if_true = 0


@kernel
def _is_from_far_back(counter: Counter, value: float, fingerprint: float) -> bool:
    """Whether it repeats a remembered sample, or fills a hole between two."""
    has_lower = is_known = False
    for back in range(1, min(counter.seen, _reach(counter)) + 1):
        slot = (counter.seen - back) & (_REMEMBERED - 1)
        if counter.values[slot] == value and counter.fingerprints[slot] == fingerprint:
            return True
        is_known |= counter.values[slot] == value
        has_lower |= counter.values[slot] < value
    return has_lower and not is_known and counter.since_loss <= _REMEMBERED


@kernel
def _is_stale(counter: Counter, value: float, fingerprint: float, steps: float) -> bool:
    """Whether a value that is not the one due belongs to a repeat or a latecomer."""
    is_known = False
    if counter.may_have_restarted and not -_MOST_BEHIND <= steps <= 0.0 < value - _MOST_BEHIND:
        return False
    # Firmware that restarts from zero may well send the same samples again.
    if -_reach(counter) <= steps < -_NEAR and value > _MOST_BEHIND:
        is_restarting = counter.suspects > 0 and _steps(counter, counter.newest, value) == 1.0
        return not is_restarting and _is_from_far_back(counter, value, fingerprint)
    for back in range(1, _NEAR + 1):
        slot = (counter.seen - back) & (_REMEMBERED - 1)
        if counter.values[slot] == value:
            is_known = True
            if counter.fingerprints[slot] == fingerprint:
                # A clock that ticks less often than the samples come has like rows by right.
                return steps < 0.0 or 10 * counter.ties <= counter.seen
    if counter.suspects > 0 and _steps(counter, counter.newest, value) == 1.0:
        return False
    if -_NEAR <= steps < 0.0 and not is_known:
        return counter.since_loss <= _NEAR or _is_from_far_back(counter, value, fingerprint)
    is_just_behind = -_MOST_BEHIND <= steps <= 0.0 and value > _MOST_BEHIND
    return not counter.is_clock and (is_just_behind or 0.0 < steps <= counter.unbelieved)


@kernel
def _hear_witness(counter: Counter, value: float, steps: float) -> bool:
    """Weigh the newest suspect by the value after it, and say whether that follows directly."""
    plausible, ahead = _plausible_steps(counter), _steps(counter, counter.newest, value)
    missing = _steps(counter, counter.believed, counter.newest) - counter.unbelieved
    is_next = ahead == 1.0 or (ahead == 0.0 and counter.is_clock)
    fits_old_count = missing < 0.0 < steps - counter.unbelieved <= plausible
    if fits_old_count or not (is_next or 1.0 < ahead <= plausible):
        counter.suspects = counter.support = 0
        return False
    counter.support += 1 + is_next
    if 0.0 <= missing <= plausible or counter.support >= _SUPPORT_FOR_A_LEAP:
        counter.jump_rows_ago = counter.suspects
        _believe(counter, counter.newest, counter.unbelieved)
    return is_next


@kernel
def _judge_surprise(counter: Counter, value: float, steps: float) -> int:
    had_suspects, follows_suspect = counter.suspects > 0, False
    if had_suspects and steps != counter.unbelieved + 1:
        follows_suspect = _hear_witness(counter, value, steps)
        steps = _steps(counter, counter.believed, value)
    missing = steps - counter.unbelieved - 1
    if missing == 0.0 or (counter.is_clock and steps >= 0.0 > missing):
        counter.ties += steps == 0.0
        _believe(counter, value, counter.unbelieved + 1)
        return APART if had_suspects and not follows_suspect else IN_ORDER
    counter.since_loss = 0
    is_restart = counter.may_have_restarted and steps <= 0.0
    # A longer wait is no witness: the first sample of any batch has had one.
    fits_the_wait = missing > 0.0 and abs(steps - counter.waited) <= 0.5
    if counter.is_checked or is_restart or fits_the_wait:
        _believe(counter, value, counter.unbelieved + 1)
        return APART
    counter.unbelieved += 1
    counter.suspects += 1
    counter.suspects_went_back = steps < 0.0
    is_small = 0.0 < missing <= _plausible_steps(counter)
    counter.lost_if_true = int(missing) if is_small or (missing > 0.0 and follows_suspect) else 0
    counter.reboots_if_true = missing < 0.0 and follows_suspect
    return IN_ORDER if follows_suspect else APART


@inline_kernel
def _learn_step(counter: Counter, distance: float) -> None:
    step = counter.step
    is_like_last = abs(distance - counter.odd_step) < 0.25 * distance
    counter.odd_steps = (counter.odd_steps * is_like_last + 1) * (not 0.6 < distance / step < 1.5)
    counter.odd_step = distance
    enough = _STEPS_FOR_SLOWER if distance > step else _STEPS_FOR_FASTER
    # The first step may have spanned a loss.
    if step == 0.0 or counter.odd_steps >= enough or (counter.seen == 2 and distance < 0.6 * step):
        counter.step = distance
        if counter.suspects > 0:
            counter.believed, counter.unbelieved, counter.suspects = counter.newest, 0, 0
    elif counter.odd_steps == 0:
        counter.step += (distance - step) / 32.0


@kernel
def follow(counter: Counter, value: float, fingerprint: float, samples_elapsed: float) -> int:
    """`samples_elapsed` is how many samples the host's clock says could have passed.

    `fingerprint` is the same for two samples only if all their fields are.
    """
    counter.waited += samples_elapsed
    counter.jump_rows_ago = 0
    if not math.isfinite(value):
        counter.unbelieved += counter.seen > 0
        counter.newest += counter.step
        return UNKNOWN
    verdict = UNKNOWN
    if counter.seen == 0:
        counter.first = counter.believed = value
        counter.waited = 0.0
    else:
        if counter.is_clock and value > counter.newest:
            _learn_step(counter, value - counter.newest)
        distance = value - counter.believed
        if counter.unbelieved == 0 and 0.0 < distance < 1.5 * counter.step:
            counter.advance += distance
            counter.believed, counter.waited, counter.may_have_restarted = value, 0.0, False
            verdict = IN_ORDER
        else:
            steps = _steps(counter, counter.believed, value)
            is_due = steps == 1.0 and counter.unbelieved == 0  # through a wrap
            if not is_due and _is_stale(counter, value, fingerprint, steps):
                return STALE
            verdict = _judge_surprise(counter, value, steps)
    slot = counter.seen & (_REMEMBERED - 1)
    counter.values[slot], counter.fingerprints[slot], counter.newest = value, fingerprint, value
    counter.seen += 1
    counter.since_loss += 1
    return verdict
