"""Passing over a lone wild reading, such as a sensor's error code.

A reading far from the trend is a *suspect*, and nothing acts on it. The next reading settles it:
if that is back on the trend the suspect was wild, and otherwise it is accepted, one sample late.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

# The scale comes from the median of the steps between these many readings. One wild one spoils two.
FIRST_READINGS = 6
_SUSPECT = 5.0  # times the roughness, which is about four deviations of the noise
_ROUGHNESS_KEPT = 0.95
_NOISE_MEMORY = 80.0  # samples
_MISS_OVER_NOISE = 1.95  # E|second difference| of white noise
_PRINTED_DIGITS = 1e-6
_LARGEST = 1e100
# A jump of this many times all the way that the output has ever gone is not believed so soon.
_ABSURD, _MOST_ABSURD = 100.0, 3
_REPEATED_WILD = 0.2  # The same, for a value that comes again exactly, as an error code does.


class Screen(State):
    reading: float  # the newest, or NaN if it is missing or a suspect
    is_suspect: bool
    settles: bool  # the one before was a suspect
    late_reading: float  # and this is it, or NaN if it was wild
    allowance: float  # how far the latest commands may move the output
    passed_over: int
    wildest: float  # how far the worst of them was from the trend
    noise: float  # of the sensor, as a standard deviation
    noise_samples: float
    quantum: float  # the least step
    roughness: float  # the largest recent miss of the trend
    last: float
    slope: float
    lowest: float
    highest: float
    suspect: float
    absurd_for: int
    is_scaled: bool  # the noise is known from an earlier run
    was_drifting: bool  # the first readings lay on a smooth slope
    count: int
    first: Vector


def new_screen() -> Screen:
    return Screen(first=np.zeros(FIRST_READINGS))


@inline_kernel
def noise_band(screen: Screen, deviations: float) -> float:
    return deviations * screen.noise + 2.0 * screen.quantum


@kernel
def _find_scale(screen: Screen) -> None:
    first, screen.was_drifting = screen.first, True
    for at in range(2, FIRST_READINGS):
        bend = abs(first[at] - 2.0 * first[at - 1] + first[at - 2])
        screen.was_drifting &= bend < 0.3 * abs(first[at] - first[at - 1])
    for at in range(1, FIRST_READINGS):
        step, smaller = abs(first[at] - first[at - 1]), 0
        for other in range(1, FIRST_READINGS):
            smaller += abs(first[other] - first[other - 1]) < step
        if smaller < FIRST_READINGS // 2:
            screen.noise = max(screen.noise, step)
    screen.roughness, screen.noise_samples = 4.0 * screen.noise, 2.0
    older, old, new = first[-3], first[-2], first[-1]
    screen.lowest = screen.highest = screen.last = max(min(older, old), min(max(older, old), new))


@kernel
def _accept(screen: Screen, y: float) -> None:
    miss = abs(y - screen.last - screen.slope)
    screen.roughness = max(miss, _ROUGHNESS_KEPT * screen.roughness)
    # The plant's own moves must not pass for noise.
    believed = min(miss / _MISS_OVER_NOISE, 2.5 * screen.noise + screen.quantum)
    screen.noise_samples = min(screen.noise_samples + 1.0, _NOISE_MEMORY)
    screen.noise += (believed - screen.noise) / screen.noise_samples
    screen.last, screen.slope = y, y - screen.last
    screen.lowest, screen.highest = min(screen.lowest, y), max(screen.highest, y)


@kernel
def examine(screen: Screen, y: float, setpoint: float, is_past_trip: bool) -> None:
    y = y if abs(y) < _LARGEST else math.nan
    screen.settles, screen.is_suspect = screen.is_suspect, False
    if screen.settles:
        trend = screen.last + screen.slope
        is_wild = not abs(y - trend - screen.slope) > 0.5 * abs(screen.suspect - trend)
        if screen.count < FIRST_READINGS:
            is_wild = not is_past_trip
        way = max(screen.highest, setpoint) - min(screen.lowest, setpoint)
        believable = (_REPEATED_WILD if y == screen.suspect else _ABSURD) * way
        if abs(screen.suspect - trend) > believable > 0.0 and screen.absurd_for < _MOST_ABSURD:
            screen.absurd_for, is_wild = screen.absurd_for + 1, is_wild or not is_past_trip
        screen.late_reading = math.nan if is_wild else screen.suspect
        screen.passed_over += is_wild
        if is_wild:
            screen.wildest = max(screen.wildest, abs(screen.suspect - trend))
        else:
            _accept(screen, screen.suspect)
    screen.reading = y
    if math.isnan(y):
        return

    step, miss = abs(y - screen.last), abs(y - screen.last - screen.slope)
    limit = _SUSPECT * screen.roughness + 3.0 * screen.quantum + screen.allowance
    if screen.count > 0 and step > 0.0 and not 0.0 < screen.quantum < step:
        screen.quantum = step
    is_far = miss > limit + _PRINTED_DIGITS * abs(y)
    # As a quiet sensor's first step, a wild value has just passed for its quantum.
    is_far |= screen.settles and math.isnan(screen.late_reading) and y == screen.suspect
    if is_past_trip if screen.count < FIRST_READINGS else is_far:
        screen.is_suspect, screen.suspect, screen.reading = True, y, math.nan
    elif screen.count == 0 and screen.is_scaled:
        screen.count, screen.noise_samples = FIRST_READINGS, _NOISE_MEMORY
        screen.last = screen.lowest = screen.highest = y
        screen.roughness = 4.0 * screen.noise
    elif screen.count < FIRST_READINGS:
        screen.first[screen.count], screen.last, screen.count = y, y, screen.count + 1
        if screen.count == FIRST_READINGS:
            _find_scale(screen)
    else:
        screen.absurd_for = 0
        _accept(screen, y)
