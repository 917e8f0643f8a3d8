"""From fields to readings: overloads and invalid values become NaN, and the rest are scaled."""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

# Instruments say overload as ±9.9e37 or ±9.99999999e37, and SCPI says NaN as 9.91e37.
_LEAST_OVERLOAD, _MOST_OVERLOAD = 9.8999e37, 1.0001e38


class Readings(State):
    overloads: int
    out_of_range: int
    lows: Vector
    highs: Vector
    gains: Vector
    offsets: Vector


def new_readings(channels: int) -> Readings:
    return Readings(
        lows=np.full(channels, -np.inf),
        highs=np.full(channels, np.inf),
        gains=np.ones(channels),
        offsets=np.zeros(channels),
    )


@inline_kernel
def take_readings(readings: Readings, fields: Vector, values: Vector) -> None:
    lows, highs, gains, offsets = readings.lows, readings.highs, readings.gains, readings.offsets
    is_plain = True
    for channel in range(len(fields)):
        field = fields[channel]
        is_outside = (field < lows[channel]) | (field > highs[channel])
        is_plain &= not (is_outside | (abs(field) >= _LEAST_OVERLOAD))
        values[channel] = field * gains[channel] + offsets[channel]
    for channel in range(0 if is_plain else len(fields)):
        field = fields[channel]
        is_overload = _LEAST_OVERLOAD <= abs(field) <= _MOST_OVERLOAD
        if is_overload | (field < lows[channel]) | (field > highs[channel]):
            readings.overloads += is_overload
            readings.out_of_range += not is_overload
            values[channel] = math.nan
