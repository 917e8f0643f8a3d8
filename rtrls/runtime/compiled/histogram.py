"""A fixed histogram of durations: 64 bins an octave, so 1.6% wide, with exact extremes."""

import math

import numpy as np

from rtrls.jit.bits import leading_zeros
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers

_FINE_BITS = 6
_BINS_PER_OCTAVE = 2**_FINE_BITS
_BINS = 32 * _BINS_PER_OCTAVE  # The last bin takes everything beyond two minutes.
_PERCENTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999}


class Histogram(State):
    count: int
    max_ns: int
    bins: Integers


def new_histogram() -> Histogram:
    return Histogram(bins=np.zeros(_BINS))


@kernel
def record(histogram: Histogram, duration_ns: int) -> None:
    duration_ns = max(duration_ns, 0)
    shift = max(63 - leading_zeros(duration_ns) - _FINE_BITS, 0)
    histogram.bins[min(shift * _BINS_PER_OCTAVE + (duration_ns >> shift), _BINS - 1)] += 1
    histogram.count += 1
    histogram.max_ns = max(histogram.max_ns, duration_ns)


def add_to(histogram: Histogram, other: Histogram) -> None:
    histogram.bins += other.bins
    histogram.count += other.count
    histogram.max_ns = max(histogram.max_ns, other.max_ns)


def percentile_us(histogram: Histogram, share: float) -> float:
    """The upper edge of the bin that holds this share of the values, so never an underestimate."""
    if not histogram.count:
        return math.nan
    index = int(np.searchsorted(histogram.bins.cumsum(), share * histogram.count))
    shift = max(index // _BINS_PER_OCTAVE - 1, 0)
    edge_ns = ((index - shift * _BINS_PER_OCTAVE + 1) << shift) - 1
    return (min(edge_ns, histogram.max_ns) if index < _BINS - 1 else histogram.max_ns) / 1e3


def summary_us(histogram: Histogram) -> dict[str, float]:
    percentiles = {name: percentile_us(histogram, share) for name, share in _PERCENTILES.items()}
    return percentiles | {"max": histogram.max_ns / 1e3 if histogram.count else math.nan}
