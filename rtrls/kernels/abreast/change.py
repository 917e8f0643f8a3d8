"""`watch_error` for a pack of members, while their noise is plain and raises no alarm.

A vector of packs holds each detector's `sums`, from SHAPE its `shapes`, from READINGS its
`readings`, and last its `plain_rows`. Only the members in a mask are changed.
"""

from rtrls.jit.compile import inline_kernel
from rtrls.jit.packs import Mask, Pack, bits_of, choose, fused, get, larger, put, root, smaller
from rtrls.jit.types import Vector
from rtrls.kernels import change, noise_shape, resolution
from rtrls.kernels.change import ENERGY, FALL, QUIET, RISE, SEEN, VARIANCE

SHAPE = ENERGY + 1
READINGS = SHAPE + len(noise_shape.FIELDS)
PLAIN_ROWS = READINGS + len(resolution.FIELDS)
_ROWS, _PREVIOUS, _AGREEMENT, _VARIANCE, _LEVEL = range(SHAPE, SHAPE + 5)
_MEAN_SIZE, _MEAN_HEIGHT, _COVARIANCE, _SIZE_VARIANCE, _HEIGHT_VARIANCE = range(SHAPE + 5, READINGS)
_LAST, _SETTLED, _HAS_SETTLED, _SMALLEST, _DIVISOR, _STEP = range(READINGS, PLAIN_ROWS)
_STUDY_ROWS = float(change.STUDY_ROWS)
# Squares of anything larger may overflow, and NaN is left to the lone kernel.
_LARGEST = 1e140


@inline_kernel
def _put_for(mask: Mask, watch: Vector, index: int, value: Pack) -> None:
    put(watch, index, choose(mask, value, get(watch, index)))


@inline_kernel
def _is_unusual(watch: Vector, reading: Pack, scale: Pack) -> Mask:
    """Whether the study would find a sensor's step, colour, or noise in proportion."""
    last, step = get(watch, _LAST), get(watch, _STEP)
    moved, scaled_step = abs(reading - last), step * scale
    was_settled = (get(watch, _HAS_SETTLED) > 0.0) & (last == get(watch, _SETTLED))
    shows_step = ~(moved > 0.0) | was_settled | (moved < (1.0 - resolution._ALIKE) * step)
    is_coarse = 2.0 * get(watch, VARIANCE) < scaled_step * scaled_step
    rows, agreement, covariance = get(watch, _ROWS), get(watch, _AGREEMENT), get(watch, _COVARIANCE)
    is_white = agreement * agreement * rows < noise_shape._SIGNIFICANT
    by_chance = noise_shape._SIGNIFICANT * (
        get(watch, _SIZE_VARIANCE) * get(watch, _HEIGHT_VARIANCE)
    )
    is_proportional = (covariance > 0.0) & (covariance * covariance * rows > by_chance)
    has_begun = (get(watch, _VARIANCE) > 0.0) & (get(watch, _LEVEL) > 0.0)
    return shows_step | is_coarse | ~is_white | is_proportional | ~has_begun


@inline_kernel
def _accumulate(watch: Vector, mask: Mask, residual: Pack, size: Pack) -> Mask:
    """Returns those of `mask` for whom it was done."""
    deviation = larger(abs(residual), change._ROUNDING * size)
    square, variance = deviation * deviation, get(watch, VARIANCE)
    seen = smaller(get(watch, SEEN) + 1.0, change._MEMORY)
    is_warm = seen > change._WARM_UP
    share = choose(is_warm, variance, square - variance) / seen
    clipped = smaller(deviation / root(variance), change._CLIP)
    quiet = choose(clipped < 0.25, get(watch, QUIET) + 1.0, 0.0)
    z = choose(deviation == abs(residual), choose(residual < 0.0, -clipped, clipped), 0.0)
    rise = larger(0.0, get(watch, RISE) + z - 0.5)
    fall = larger(0.0, get(watch, FALL) - z - 0.5)
    energy = larger(0.0, fused(z, z, get(watch, ENERGY)) - 3.0)
    is_alarming = (larger(rise, fall) > change.LEVEL_LIMIT) | (energy > change.ENERGY_LIMIT)
    is_eventful = is_alarming | (quiet > change._WARM_UP) | ~(variance > 0.0)

    done = mask & (square > 0.0) & (abs(residual) + size < _LARGEST) & ~(is_warm & is_eventful)
    tracked = fused(share, fused(clipped, clipped, -1.0), variance)
    _put_for(done, watch, VARIANCE, choose(is_warm, tracked, variance + share))
    _put_for(done, watch, SEEN, seen)
    judged = done & is_warm
    _put_for(judged, watch, QUIET, quiet)
    _put_for(judged, watch, RISE, rise)
    _put_for(judged, watch, FALL, fall)
    _put_for(judged, watch, ENERGY, energy)
    return done


@inline_kernel
def _average_in(mask: Mask, watch: Vector, index: int, rate: Pack, step: Pack) -> None:
    _put_for(mask, watch, index, fused(rate, step, get(watch, index)))


@inline_kernel
def _study(watch: Vector, mask: Mask, error: Pack, reading: Pack, scale: Pack) -> None:
    """`note_reading` and `note_residual`."""
    residual, prediction = error * scale, (reading - error) * scale
    rows = smaller(get(watch, _ROWS) + 1.0, noise_shape._EVIDENCE_ROWS)
    rate, product = 1.0 / rows, residual * get(watch, _PREVIOUS)
    sign = choose(product > 0.0, 1.0, choose(product < 0.0, -1.0, 0.0))
    _average_in(mask, watch, _AGREEMENT, rate, sign - get(watch, _AGREEMENT))
    _put_for(mask, watch, _ROWS, rows)
    _put_for(mask, watch, _PREVIOUS, residual)
    _put_for(mask, watch, _LAST, reading)
    _put_for(mask, watch, PLAIN_ROWS, get(watch, PLAIN_ROWS) + 1.0)

    energy, square = residual * residual, prediction * prediction
    variance, level = get(watch, _VARIANCE), get(watch, _LEVEL)
    size = energy / (energy + variance) - get(watch, _MEAN_SIZE)
    height = square / (square + level) - get(watch, _MEAN_HEIGHT)
    _average_in(mask, watch, _MEAN_SIZE, rate, size)
    _average_in(mask, watch, _MEAN_HEIGHT, rate, height)
    _average_in(mask, watch, _COVARIANCE, rate, fused(size, height, -get(watch, _COVARIANCE)))
    _average_in(mask, watch, _SIZE_VARIANCE, rate, fused(size, size, -get(watch, _SIZE_VARIANCE)))
    spread = fused(height, height, -get(watch, _HEIGHT_VARIANCE))
    _average_in(mask, watch, _HEIGHT_VARIANCE, rate, spread)
    is_large = mask & (rows > noise_shape._FEWEST_ROWS) & (energy > noise_shape._CLIP * variance)
    if bits_of(is_large):
        most = noise_shape._CLIP * larger(variance, variance * (square / level))
        energy = choose(is_large, smaller(energy, most), energy)
    rate = larger(rate, 1.0 / noise_shape._LEVEL_ROWS)
    _average_in(mask, watch, _VARIANCE, rate, energy - variance)
    _average_in(mask, watch, _LEVEL, rate, square - level)


@inline_kernel
def watch_errors(watch: Vector, mask: Mask, error: Pack, reading: Pack, scale: Pack) -> Mask:
    """Returns those of `mask` for whom it was done. The others need the lone detector."""
    is_studying = mask & (get(watch, PLAIN_ROWS) < _STUDY_ROWS)
    if bits_of(is_studying):
        mask = mask & ~(is_studying & _is_unusual(watch, reading, scale))
    done = _accumulate(watch, mask, error * scale, abs(reading) * scale)
    if bits_of(done & is_studying):
        _study(watch, done & is_studying, error, reading, scale)
    return done
