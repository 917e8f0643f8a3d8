"""Lone wild readings, such as a lost decimal point or a sensor's error code.

One of them can ruin a least-squares fit, and nothing in its form shows it. A spike stands far from
both its neighbours, which agree with each other. It is only noted: what is far depends on the whole
signal, so `wild_readings` judges the largest ones again when asked.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.wire.numbers import NOT_NEGATIVE

# A row of `Spikes.tracks`. The sums and the range leave the spikes out.
_BEFORE, _MIDDLE, _STEPS, _SQUARES, _LOW, _HIGH, _LIMIT, _FOUND, _LARGEST = range(9)
_SIZE, _VALUE, _LINE, _SPIKE_WIDTH = range(4)
_KEPT = 3
# In root-mean-square steps. Gaussian noise never gets there, and the step of a plant is not lone.
_FAR = 10.0
_FAR_FROM_NEIGHBOURS_GAP = 4.0
# To save time, only some samples of a long run go into the sums. A prime seldom matches a period.
_ALL_MEASURED, _THEN_EVERY = 4096, 13


class Spikes(State):
    samples: int
    previous_line: int
    channels: Integers
    tracks: Matrix


class Wild(NamedTuple):
    channel: int
    lines: list[int]
    value: float  # on the first of them
    may_be_more: bool


def new_spikes(count: int) -> Spikes:
    tracks = np.zeros((count, _LARGEST + _KEPT * _SPIKE_WIDTH))
    tracks[:, [_BEFORE, _MIDDLE, _LOW, _HIGH]] = np.nan, np.nan, np.inf, -np.inf
    return Spikes(channels=np.zeros(count), tracks=tracks)


@kernel
def _keep(track: Vector, size: float, line: int) -> None:
    smallest = _LARGEST
    for start in range(_LARGEST, len(track), _SPIKE_WIDTH):
        smallest = start if track[start + _SIZE] < track[smallest + _SIZE] else smallest
    if size > track[smallest + _SIZE]:
        track[smallest + _SIZE], track[smallest + _VALUE] = size, track[_MIDDLE]
        track[smallest + _LINE] = line
    track[_FOUND] += 1.0


@kernel
def _judge(track: Vector, value: float, line: int) -> None:
    """The sample before this one, which is on `line`."""
    before, middle = track[_BEFORE], track[_MIDDLE]
    rise, fall = middle - before, middle - value
    if rise * fall * track[_STEPS] > _FAR * _FAR * track[_SQUARES]:
        size = min(abs(rise), abs(fall))
        if _FAR_FROM_NEIGHBOURS_GAP * abs(value - before) < size < math.inf:
            _keep(track, size, line)
            middle, rise = before, 0.0
    if abs(rise) < math.inf:
        track[_STEPS] += 1.0
        track[_SQUARES] += rise * rise
        track[_LOW], track[_HIGH] = min(track[_LOW], middle), max(track[_HIGH], middle)
        track[_LIMIT] = _FAR * _FAR * track[_SQUARES] / track[_STEPS]
    track[_BEFORE], track[_MIDDLE] = middle if abs(middle) < math.inf else before, value


@inline_kernel
def look_for_spikes(spikes: Spikes, values: Vector, line: int) -> None:
    channels, tracks, count = spikes.channels, spikes.tracks, spikes.samples + 1
    is_measured = (count <= _ALL_MEASURED) | (count % _THEN_EVERY == 0)
    for index in range(len(channels)):
        value, middle = values[channels[index] & NOT_NEGATIVE], tracks[index, _MIDDLE]
        height = (middle - tracks[index, _BEFORE]) * (middle - value)
        if is_measured or not height <= tracks[index, _LIMIT]:
            _judge(tracks[index], value, spikes.previous_line)
        else:
            tracks[index, _BEFORE], tracks[index, _MIDDLE] = middle, value
    spikes.samples, spikes.previous_line = count, line


def wild_readings(spikes: Spikes, inputs: int) -> Iterator[Wild]:
    """The first `inputs` tracks are inputs, in which a lone pulse can be meant."""
    for index, track in enumerate(spikes.tracks.tolist()):
        kept = [track[start:][:_SPIKE_WIDTH] for start in range(_LARGEST, len(track), _SPIKE_WIDTH)]
        wild = [spike for spike in kept if _is_wild(spike, track, is_input=index < inputs)]
        if wild:
            wild.sort(key=lambda spike: spike[_LINE])
            lines = [int(spike[_LINE]) for spike in wild]
            may_be_more = len(wild) == _KEPT < track[_FOUND]
            yield Wild(int(spikes.channels[index]), lines, wild[0][_VALUE], may_be_more)


def _is_wild(spike: list[float], track: list[float], *, is_input: bool) -> bool:
    size, span = spike[_SIZE], track[_HIGH] - track[_LOW]
    if size * size * track[_STEPS] <= _FAR * _FAR * track[_SQUARES] or track[_STEPS] < _FAR:
        return False
    is_outside = max(track[_LOW] - spike[_VALUE], spike[_VALUE] - track[_HIGH]) > span / 2
    if span == 0.0:  # A still sensor's last digit flickers.
        return not is_input and size > abs(track[_LOW]) / 2 > 0.0
    return is_outside if is_input else size > span / 4 and (is_outside or size < span)
