"""Huber's weighting: a row whose error is beyond k deviations counts as if it were at k.

weight = min(1, k·σ / |recursive residual|),    σ = median |residual| of recent rows / 0.6745

A coarse sensor makes most errors nearly zero, and the rest one step large. Those carry all the
information, so k·σ is taken as at least 1½ steps.

recent  (outputs, REMEMBERED)  |residuals| in order of arrival, as a ring
ranked  (outputs, REMEMBERED)  the same values, sorted
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.kernels import resolution
from rtrls.kernels.factor import Factor
from rtrls.kernels.resolution import STEP, note_reading
from rtrls.kernels.solve import prediction_variance

REMEMBERED = 63
_NEEDED = 3
_STEPS_ALLOWED = 1.5
_MEDIAN_OF_UNIT_NOISE = 0.6745


class Huber(State):
    threshold: float  # k; 0 when the weighting is off
    share: float  # of its weight that the last row kept
    weigh: Callable[[Any, Factor, Vector, Vector, float], float]
    seen: Integers
    recent: Matrix
    ranked: Matrix
    readings: Matrix  # a record of `resolution` for each output


def new_huber(outputs: int, threshold: float) -> Huber:
    history = np.zeros((outputs if threshold else 0, REMEMBERED))
    huber = Huber(
        threshold=threshold,
        share=1.0,
        seen=np.zeros(len(history)),
        recent=history,
        ranked=history,
        readings=np.zeros((len(history), len(resolution.FIELDS))),
    )
    if threshold:
        huber.weigh = _weigh
    return huber


@inline_kernel
def clear_huber(huber: Huber) -> None:
    for output in range(len(huber.seen)):
        huber.seen[output] = 0


@kernel
def _remember(huber: Huber, output: int, size: float) -> None:
    ranked, seen = huber.ranked[output], huber.seen[output]
    last = min(seen, REMEMBERED - 1)
    if seen >= REMEMBERED:
        leaving = huber.recent[output, seen % REMEMBERED]
        for at in range(last):
            if ranked[at] >= leaving:
                ranked[at] = ranked[at + 1]
    while last > 0 and ranked[last - 1] > size:
        ranked[last] = ranked[last - 1]
        last -= 1
    ranked[last] = huber.recent[output, seen % REMEMBERED] = size
    huber.seen[output] = seen + 1


@kernel
def _weigh(huber: Huber, factor: Factor, row: Vector, error: Vector, weight: float) -> float:
    """The row's weight after Huber's rule. Outputs share a factor, so the worst one decides."""
    deviation = math.sqrt(1.0 / weight + prediction_variance(factor, row))
    share = 1.0
    for output in range(len(error)):
        readings = huber.readings[output]
        note_reading(readings, row[factor.size + output], False)
        size = abs(error[output]) / deviation
        if not size > 0.0:
            continue
        known = min(huber.seen[output], REMEMBERED)
        if known >= _NEEDED:
            noise = huber.ranked[output, (known - 1) // 2] / _MEDIAN_OF_UNIT_NOISE
            by_rounding = _STEPS_ALLOWED * readings[STEP] / abs(error[output])
            share = min(share, max(huber.threshold * noise / size, by_rounding))
        _remember(huber, output, size)
    huber.share = share
    return weight * share
