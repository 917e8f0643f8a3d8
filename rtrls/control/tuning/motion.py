"""What the output is doing: resting, leaving its rest, or swinging.

A loop at rest shows only noise, and learning from that is what makes adaptive controllers drift
and burst. A ripple that goes on unchanged, such as hum, counts as rest too.
"""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State

_WINDOW = 0.5  # settling times
_LEAST_WINDOW = 8.0
_NEGLIGIBLE = 0.005  # of the output's last journey
_STEADY_WINDOWS = 4
_STEADY = 0.6  # A ripple that keeps this much from one window to the next is not dying away.
_SWINGS = 4
_LARGE = 0.1  # of the journey: such a ripple is more likely the loop's own than hum
_WIDENING = 1.3
CLEAR = 2.0  # bands
MOVING, RESTING, RIPPLING = range(3)


class Motion(State):
    journey: float  # from the output to the set point, when that last changed
    centre: float  # at rest
    band: float
    may_be_noise: bool  # what ended the last rest
    count: float  # in this window
    lowest: float
    highest: float
    last_span: float
    steady_windows: int
    side: float  # of the set point, when the command was last at a bound
    swings: int


@inline_kernel
def restart_motion(motion: Motion) -> None:
    motion.count = motion.side = 0.0
    motion.steady_windows = motion.swings = 0


@kernel
def watch_motion(
    motion: Motion, y: float, setpoint: float, is_out_of_reach: bool, noise: float, settle: float
) -> int:
    """`noise` is the band that noise alone fills."""
    motion.lowest = min(motion.lowest, y) if motion.count else y
    motion.highest = max(motion.highest, y) if motion.count else y
    motion.count += 1.0
    if motion.count < max(_WINDOW * settle, _LEAST_WINDOW):
        return MOVING
    span, floor = motion.highest - motion.lowest, max(noise, _NEGLIGIBLE * motion.journey)
    middle = motion.lowest + span / 2
    is_steady = span > _STEADY * motion.last_span and abs(middle - setpoint) < span / 2
    motion.steady_windows = motion.steady_windows + 1 if is_steady else 0
    motion.count, motion.last_span = 0.0, span
    is_still = span <= floor and (is_out_of_reach or abs(middle - setpoint) <= floor)
    if not (is_still or motion.steady_windows >= _STEADY_WINDOWS):
        return MOVING
    is_new_ripple = not is_still and span > max(CLEAR * motion.band, _LARGE * motion.journey) > 0.0
    # A false alarm shows that the band was too narrow.
    floor = max(floor, _WIDENING * motion.band * motion.may_be_noise, 1e-9 * abs(y))
    motion.centre, motion.band = middle, max(1.5 * span, floor)
    return RIPPLING if is_new_ripple else RESTING


@inline_kernel
def departure(motion: Motion, y: float) -> float:
    """From the last rest, in bands."""
    return abs(y - motion.centre) / motion.band


@inline_kernel
def is_swinging(motion: Motion, error: float, is_at_bound: bool, noise: float) -> bool:
    if is_at_bound and abs(error) > noise and error * motion.side <= 0.0:
        motion.side, motion.swings = math.copysign(1.0, error), motion.swings + 1
    return motion.swings >= _SWINGS
