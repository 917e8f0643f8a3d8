"""The guard: does the output answer the command? It knows no model, and nothing of the law.

A healthy plant may stand still short of its set point, with the command at a limit. But it got
there by moving the right way when pushed, and it keeps most of what it gained. After Klipper's
`verify_heater`.
"""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State

SOUND, FROZEN, SINKING, STANDING, UNANSWERED, MISSING, OUT_OF_RANGE = range(7)
FAULTS = {
    FROZEN: "The reading stayed at exactly {y:.6g} while the command went to {u:.6g}; "
    "the sensor may be frozen, or the actuator dead.",
    SINKING: "The output kept moving away from the set point, to {y:.6g}, with the command at its "
    "limit of {u:.6g}; the sensor may have fallen out, or the actuator be dead, reversed "
    "or too weak.",
    STANDING: "The output stayed near {y:.6g} with the command at its limit of {u:.6g}; "
    "the sensor may have fallen out, or the actuator be dead or reversed.",
    UNANSWERED: "The output does not answer the probing, and stays near {y:.6g}; "
    "check the actuator, the sensor and --y, or give a longer --settle.",
    MISSING: "The sensor gives only NaN, with the command at {u:.6g}; check it.",
    OUT_OF_RANGE: "The output left the range of --trip, at {y:.6g}; check the plant.",
}

# Shares of the command's range.
_AT_LIMIT, _FAR_FROM_LIMIT, _LEAST_DEAD_BAND = 0.01, 0.2, 0.04
_STILL_AT_LIMIT = 0.05  # Noise in the command must not start the count again.
# With little to spare, progress is too slow to show in one spell of patience.
_PATIENCES_STANDING = 4.0
_PATIENCES_NEAR = 8.0  # Within the noise of the set point, a healthy loop may linger on one side.


class Side(State):
    """The range of the output since the command was last far from one limit."""

    lowest: float
    highest: float


class Guard(State):
    patience: float  # samples; 0 while it is not watching
    is_strict: bool  # the user set the patience, so it is never stretched
    dead_band: float  # a change of command that a healthy plant may ignore
    low: float  # the range of the command
    high: float
    is_narrowed: bool  # that is less than the limits
    safe_output: float
    coasts: bool  # the plant is too slow to stop dead
    reading: float
    speed: float
    last_speed: float  # when the reading last changed
    still_for: float
    still_command: float
    ignored_for: float
    pushing: float  # the way that the output should go, as ±1; 0 unless the command is at a limit
    worst: float  # of pushing·y
    best: float  # since the worst
    below_for: float  # the best
    unanswered_for: float
    checked: float  # pushing·y, when it was last compared
    checked_at: float
    at_low: Side
    at_high: Side


def new_guard(low: float, high: float, safe_output: float, *, is_strict: bool) -> Guard:
    side = Side(lowest=math.inf, highest=-math.inf)
    return Guard(
        low=low,
        high=high,
        safe_output=safe_output,
        is_strict=is_strict,
        coasts=is_strict,
        reading=math.nan,
        at_low=side,
        at_high=side,
    )


@inline_kernel
def _is_frozen(guard: Guard, y: float, command: float) -> bool:
    """The command's own settling is over after one spell of patience. Then it should not move."""
    step = 0.0 if math.isnan(guard.reading) else y - guard.reading
    guard.speed += (step - guard.speed) * min(4.0 / guard.patience, 1.0)
    guard.last_speed = guard.last_speed if y == guard.reading else guard.speed
    guard.still_for, guard.reading = guard.still_for + 1.0 if y == guard.reading else 0.0, y
    if guard.still_for <= guard.patience:
        guard.still_command = command
    allowed = max(guard.dead_band, _LEAST_DEAD_BAND * (guard.high - guard.low))
    is_ignored = abs(command - guard.still_command) > allowed
    guard.ignored_for = guard.ignored_for + 1.0 if is_ignored else 0.0
    return guard.ignored_for > guard.patience


@inline_kernel
def _follow(side: Side, y: float, is_far: bool) -> None:
    side.lowest = y if is_far else min(side.lowest, y)
    side.highest = y if is_far else max(side.highest, y)


@kernel
def watch(guard: Guard, y: float, setpoint: float, command: float, margin: float) -> int:
    """`command` led to the reading y, and a move within `margin` is noise. Returns the fault."""
    span = guard.high - guard.low
    _follow(guard.at_low, y, command > guard.low + _FAR_FROM_LIMIT * span)
    _follow(guard.at_high, y, command < guard.high - _FAR_FROM_LIMIT * span)
    if guard.patience == 0.0:
        guard.pushing = guard.still_for = guard.unanswered_for = guard.speed = 0.0
        guard.reading = y
        return SOUND
    if _is_frozen(guard, y, command):
        return FROZEN

    near_limit = span * (_STILL_AT_LIMIT if guard.unanswered_for > 0.0 else _AT_LIMIT)
    is_high = command > guard.high - near_limit
    is_pushed = is_high or command < guard.low + near_limit
    # A resonance cannot keep its peaks, and noise must not hide an error that winds a law up.
    smoothed = y - guard.speed * guard.patience / 4
    is_near = abs(setpoint - y) <= margin
    is_pushed &= not (is_near and guard.is_narrowed)
    pushing = math.copysign(1.0, setpoint - (smoothed if is_near else y)) if is_pushed else 0.0
    progress = pushing * y
    kept = min(progress, pushing * smoothed)
    if pushing != guard.pushing:
        side = guard.at_high if is_high else guard.at_low
        guard.worst = min(pushing * side.lowest, pushing * side.highest)
        guard.pushing, guard.best, guard.unanswered_for = pushing, kept, 0.0
    if progress < guard.worst:
        guard.worst = guard.best = progress
    guard.best = max(guard.best, kept)
    guard.below_for = guard.below_for + 1.0 if progress < guard.best - margin else 0.0
    has_stopped_dead = guard.coasts and abs(guard.last_speed) * guard.patience / 2 > margin
    if is_pushed and not is_near and has_stopped_dead and guard.still_for > guard.patience:
        return FROZEN
    has_answered = progress - guard.worst > max(margin, 0.5 * (guard.best - guard.worst))
    if has_answered or not is_pushed:
        guard.unanswered_for = 0.0
        return SOUND

    is_new = guard.unanswered_for == 0.0
    guard.unanswered_for += 1.0 + is_new * min(guard.below_for, guard.patience / 2)
    is_due = guard.unanswered_for > guard.patience
    if is_new or guard.unanswered_for >= guard.checked_at + guard.patience / 4:
        if is_due and progress < guard.checked - margin / 2:
            return SINKING
        guard.checked, guard.checked_at = progress, guard.unanswered_for
    # A heater that is off, with a set point below the room's, is not being pushed at all.
    if not is_due or abs(command - guard.safe_output) < near_limit:
        return SOUND
    if is_near:
        return STANDING if guard.unanswered_for > _PATIENCES_NEAR * guard.patience else SOUND
    if guard.still_for > guard.patience:
        return FROZEN
    is_late = guard.is_strict or guard.unanswered_for > _PATIENCES_STANDING * guard.patience
    return STANDING if is_late else SOUND
