"""Page's CUSUM on the recursive residuals, which are white while the model holds.

For each output, with z the residual over its running deviation, clipped so that no single outlier
can raise the alarm:

    rise = max(0, rise + z − ½)    fall = max(0, fall − z − ½)    energy = max(0, energy + z² − 3)

The first two see a shift in level. A change of slope on zero-mean inputs shows only in the third.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix
from rtrls.kernels.factor import Factor

# Columns of `ChangeDetector.sums`.
VARIANCE, SEEN, QUIET, RISE, FALL, ENERGY = range(6)
# Each limit gives under one false alarm in a million samples of white Gaussian noise.
LEVEL_LIMIT = 16.0
ENERGY_LIMIT = 38.0
_CLIP = 4.0
_WARM_UP = 32.0
_MEMORY = 256.0
_ROUNDING = 1e-12
# After a jump, automatic forgetting keeps the worth of this many rows a parameter, over z².
_ROWS_KEPT_AFTER_JUMP = 2.0
_STRONGEST_FORGETTING = 1e-12


class ChangeDetector(State):
    auto_forgetting: bool
    alarms: int
    surprise: float  # the unclipped z² that raised the alarm; 0 if the last sample raised none
    sums: Matrix


def new_change_detector(outputs: int, auto_forgetting: bool) -> ChangeDetector:
    return ChangeDetector(auto_forgetting=auto_forgetting, sums=np.zeros((outputs, ENERGY + 1)))


@inline_kernel
def clear_detector(detector: ChangeDetector) -> None:
    """The count of alarms is kept."""
    detector.surprise = 0.0
    for output in range(len(detector.sums)):
        for column in range(detector.sums.shape[1]):
            detector.sums[output, column] = 0.0


@inline_kernel
def answer_alarm(detector: ChangeDetector, factor: Factor, forgetting: float) -> float:
    """The forgetting for the next row, which is stronger if the last one raised the alarm."""
    if detector.surprise > 0.0 and detector.auto_forgetting:
        kept = _ROWS_KEPT_AFTER_JUMP * factor.n / (detector.surprise * factor.count)
        forgetting = min(forgetting, max(kept, _STRONGEST_FORGETTING))
    detector.surprise = 0.0
    return forgetting


@inline_kernel
def watch_residual(detector: ChangeDetector, output: int, residual: float, size: float) -> None:
    """`size` is the magnitude of the output, below a tiny share of which a residual is rounding."""
    deviation = max(abs(residual), _ROUNDING * size)
    if not deviation * deviation > 0.0:
        return
    sums = detector.sums[output]
    variance, seen = sums[VARIANCE], min(sums[SEEN] + 1.0, _MEMORY)
    if seen <= _WARM_UP:
        sums[VARIANCE] = variance + (deviation * deviation - variance) / seen
        sums[SEEN] = seen
        return
    unclipped = deviation / math.sqrt(variance)
    clipped = min(unclipped, _CLIP)
    z = math.copysign(clipped, residual) if deviation == abs(residual) else 0.0
    rise = max(0.0, sums[RISE] + z - 0.5)
    fall = max(0.0, sums[FALL] - z - 0.5)
    energy = max(0.0, sums[ENERGY] + z * z - 3.0)
    quiet = (sums[QUIET] + 1.0) * (clipped < 0.25)
    sums[VARIANCE] = variance + variance / seen * (clipped * clipped - 1.0)
    if max(rise, fall) > LEVEL_LIMIT or energy > ENERGY_LIMIT:
        detector.alarms += detector.surprise == 0.0
        detector.surprise = max(detector.surprise, unclipped * unclipped, 1.0)
        rise = fall = energy = 0.0
        # Alarms in quick succession mean that the noise itself has grown: measure it anew.
        seen = seen / 4.0 if seen > 4.0 * _WARM_UP else 0.0
    elif quiet > _WARM_UP:
        seen = quiet = 0.0
    sums[SEEN], sums[QUIET] = seen, quiet
    sums[RISE], sums[FALL], sums[ENERGY] = rise, fall, energy
