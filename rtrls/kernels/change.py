"""Page's CUSUM on the recursive residuals, which are white while the model holds.

For each output, with z the residual over its running deviation, clipped so that no single outlier
can raise the alarm:

    rise = max(0, rise + z − ½)    fall = max(0, fall − z − ½)    energy = max(0, energy + z² − 3)

The first two see a shift in level. A change of slope on zero-mean inputs shows only in the third.

Real noise may be coloured, grow with the reading, or be a sensor's rounding. Where the residuals
show that, z allows for it. They are studied from the start and after each alarm, until they have
been plain for so long that the study is not worth its time.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import fused, rounded
from rtrls.jit.state import State
from rtrls.jit.types import Matrix
from rtrls.kernels import noise_shape, resolution
from rtrls.kernels.factor import Factor
from rtrls.kernels.noise_shape import (
    colour,
    is_proportional,
    note_residual,
    proportional_variance,
    whitened,
)
from rtrls.kernels.resolution import STEP, note_reading

# Columns of `ChangeDetector.sums`.
VARIANCE, SEEN, QUIET, RISE, FALL, ENERGY = range(6)
# Each limit gives under one false alarm in a million samples of white Gaussian noise.
LEVEL_LIMIT = 16.0
ENERGY_LIMIT = 38.0
STUDY_ROWS = 2048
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
    plain_rows: int  # in a row without an alarm or a sign of unusual noise, up to STUDY_ROWS
    sums: Matrix
    shapes: Matrix  # a record of `noise_shape` for each output
    readings: Matrix  # and one of `resolution`


def new_change_detector(outputs: int, auto_forgetting: bool) -> ChangeDetector:
    return ChangeDetector(
        auto_forgetting=auto_forgetting,
        sums=np.zeros((outputs, ENERGY + 1)),
        shapes=np.zeros((outputs, len(noise_shape.FIELDS))),
        readings=np.zeros((outputs, len(resolution.FIELDS))),
    )


@inline_kernel
def clear_detector(detector: ChangeDetector) -> None:
    """The count of alarms is kept, and what is known of the sensor."""
    detector.surprise, detector.plain_rows = 0.0, 0
    for output in range(len(detector.sums)):
        for column in range(detector.sums.shape[1]):
            detector.sums[output, column] = 0.0
        for column in range(detector.shapes.shape[1]):
            detector.shapes[output, column] = 0.0


@inline_kernel
def answer_alarm(detector: ChangeDetector, factor: Factor, forgetting: float) -> float:
    """The forgetting for the next row, which is stronger if the last one raised the alarm."""
    if detector.surprise > 0.0 and detector.auto_forgetting:
        kept = _ROWS_KEPT_AFTER_JUMP * factor.n / (detector.surprise * factor.count)
        forgetting = min(forgetting, max(kept, _STRONGEST_FORGETTING))
    detector.surprise = 0.0
    return forgetting


@inline_kernel
def _accumulate(
    detector: ChangeDetector,
    output: int,
    residual: float,
    size: float,
    excused: float,
    least: float,
) -> None:
    """`size` is the magnitude of the output, below a tiny share of which a residual is rounding.

    Unless `least` is 0, the variance is at least that, and `excused` of the residual is allowed.
    """
    deviation = max(abs(residual), _ROUNDING * size)
    if not deviation * deviation > 0.0:
        return
    sums = detector.sums[output]
    variance, seen = sums[VARIANCE], min(sums[SEEN] + 1.0, _MEMORY)
    if seen <= _WARM_UP:
        sums[VARIANCE] = variance + (rounded(deviation * deviation) - variance) / seen
        sums[SEEN] = seen
        return
    unclipped = deviation / math.sqrt(variance)
    clipped = min(unclipped, _CLIP)
    quiet = (sums[QUIET] + 1.0) * (clipped < 0.25)
    sums[VARIANCE] = fused(variance / seen, fused(clipped, clipped, -1.0), variance)
    if least > 0.0:
        unclipped = max(deviation - excused, 0.0) / math.sqrt(max(variance, least))
        clipped = min(unclipped, _CLIP)
    z = math.copysign(clipped, residual) if deviation == abs(residual) else 0.0
    rise = max(0.0, sums[RISE] + z - 0.5)
    fall = max(0.0, sums[FALL] - z - 0.5)
    energy = max(0.0, fused(z, z, sums[ENERGY]) - 3.0)
    if max(rise, fall) > LEVEL_LIMIT or energy > ENERGY_LIMIT:
        detector.alarms += detector.surprise == 0.0
        detector.surprise = max(detector.surprise, unclipped * unclipped, 1.0)
        detector.plain_rows = 0
        rise = fall = energy = 0.0
        # Alarms in quick succession mean that the noise itself has grown: measure it anew.
        seen = seen / 4.0 if seen > 4.0 * _WARM_UP else 0.0
    elif quiet > _WARM_UP:
        seen = quiet = 0.0
    sums[SEEN], sums[QUIET] = seen, quiet
    sums[RISE], sums[FALL], sums[ENERGY] = rise, fall, energy


@kernel
def _watch_and_study(
    detector: ChangeDetector, output: int, error: float, reading: float, scale: float, reach: float
) -> None:
    residual, prediction = error * scale, (reading - error) * scale
    if not abs(residual) < math.inf:
        return
    shape, readings = detector.shapes[output], detector.readings[output]
    is_repeat = note_reading(readings, reading, True)
    step, rho, proportional = readings[STEP] * scale, colour(shape), is_proportional(shape)
    least = proportional_variance(shape, prediction) if proportional else 0.0
    judged, excused = residual, 0.0
    # Noise well under a step does not make rounding errors, of up to half a step, average out.
    is_coarse = 2.0 * detector.sums[output, VARIANCE] < step * step
    if is_coarse:
        excused, least = 0.5 * step * math.sqrt(max(reach, 1.0)), max(least, step * step / 12.0)
    elif rho != 0.0:
        judged = whitened(shape, residual, rho)
    note_residual(shape, residual, prediction)
    if is_repeat or is_coarse or proportional or rho != 0.0:
        detector.plain_rows = 0
    elif output == 0:
        detector.plain_rows += 1
    _accumulate(detector, output, judged, abs(reading) * scale, excused, least)


@inline_kernel
def watch_error(
    detector: ChangeDetector, output: int, error: float, reading: float, scale: float, reach: float
) -> None:
    """`scale` turns the error into a recursive residual.

    `reach` is rows·xᵀPx: errors of ±1 in all past readings move the prediction by at most its root.
    """
    if detector.plain_rows < STUDY_ROWS:
        _watch_and_study(detector, output, error, reading, scale, reach)
    else:
        _accumulate(detector, output, error * scale, abs(reading) * scale, 0.0, 0.0)
