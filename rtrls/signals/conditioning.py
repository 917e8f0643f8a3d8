"""--decimate and --prefilter. Both treat inputs and outputs alike, so a linear law still holds."""

import math
from collections.abc import Iterator

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.feed import FROZEN, GAP
from rtrls.signals.settings import SignalSettings

AVERAGING = -1  # in place of events: there is no row yet
# After so many of its time constants, the filter has forgotten the state that it was started in.
_SETTLING = 10.0


class Conditioner(State):
    group: int  # how many samples make one
    taken: int
    whole: int  # those of them that have every value
    events: int
    left_out: int  # in groups that a gap cut short
    gain: float  # of each of the filter's two lags; 0 for no filter
    has_rate: bool
    settling: float  # 0 for a model without lags, whose law the filter's start does not break
    unsettled: float
    rows: int
    settling_rows: int
    weight: float  # of the row just made
    row: Vector  # inputs, outputs and the weight
    sums: Vector
    lags: Matrix


def new_conditioner(columns: int) -> Conditioner:
    """It changes nothing until it is tuned."""
    row = np.zeros(columns + 1)
    return Conditioner(group=1, row=row, sums=row, lags=np.full((2, columns), np.nan))


def tune(
    conditioner: Conditioner, settings: SignalSettings, rate_hz: float | None, *, has_lags: bool
) -> None:
    """`rate_hz` is that of the samples before decimation."""
    conditioner.group, conditioner.has_rate = settings.decimate, bool(rate_hz)
    if settings.prefilter is None:
        return
    highest_hz = (rate_hz or 1.0) / settings.decimate / 2.0
    if settings.prefilter >= highest_hz:
        raise InputError(
            f"--prefilter must be below half the rate of the rows, {highest_hz:.6g} Hz; lower it."
            if rate_hz
            else "--prefilter is in hertz, so it needs the sample rate; give --rate."
        )
    conditioner.gain = -math.expm1(-math.pi * settings.prefilter / highest_hz)
    conditioner.settling = conditioner.unsettled = _SETTLING * has_lags


def conditioning_doubts(conditioner: Conditioner) -> Iterator[str]:
    if conditioner.gain and not conditioner.has_rate:
        yield "No rate is known, so --prefilter was taken in cycles a sample; give --rate."
    if conditioner.left_out:
        yield (
            f"Samples left out where a gap cut a group of --decimate short: "
            f"{conditioner.left_out:,}."
        )
    if 2 * conditioner.settling_rows > conditioner.rows > 0:
        yield (
            f"--prefilter was still settling, after the start or a gap, in "
            f"{conditioner.settling_rows:,} of {conditioner.rows:,} rows, which taught nothing; "
            "raise it, or use --oe."
        )


@kernel
def _is_finite(values: Vector) -> bool:
    is_finite = True
    for value in values:
        is_finite &= math.isfinite(value)
    return is_finite


@kernel
def _average(conditioner: Conditioner, events: int) -> int:
    """Over the samples that have every value, if those are at least half."""
    row, sums = conditioner.row, conditioner.sums
    if events & GAP:
        conditioner.left_out += conditioner.taken
        conditioner.taken = 0
    is_first, is_whole = conditioner.taken == 0, _is_finite(row)
    for at in range(len(row)):
        sums[at] = (0.0 if is_first else sums[at]) + (row[at] if is_whole else 0.0)
    conditioner.whole = (0 if is_first else conditioner.whole) + is_whole
    conditioner.events = conditioner.events & ~FROZEN | events
    conditioner.taken += 1
    if conditioner.taken < conditioner.group:
        return AVERAGING
    for at in range(len(row)):
        is_enough = 2 * conditioner.whole >= conditioner.group
        row[at] = sums[at] / conditioner.whole if is_enough else math.nan
    events, conditioner.events, conditioner.taken = conditioner.events, 0, 0
    return events


@kernel
def _low_pass(conditioner: Conditioner, events: int) -> None:
    """A row has no weight until the filter has settled after a hole."""
    row, lags, gain = conditioner.row, conditioner.lags, conditioner.gain
    is_whole = _is_finite(row)
    for at in range(lags.shape[1] * is_whole):
        if events & GAP or not math.isfinite(lags[1, at]):
            lags[0, at] = lags[1, at] = row[at]
        lags[0, at] += gain * (row[at] - lags[0, at])
        lags[1, at] += gain * (lags[0, at] - lags[1, at])
        row[at] = lags[1, at]
    conditioner.unsettled += math.log1p(-gain)
    if events & GAP or not is_whole:
        conditioner.unsettled = conditioner.settling
    conditioner.rows += 1
    if is_whole and conditioner.unsettled > 0.0:
        conditioner.settling_rows += 1
        row[-1] = 0.0


@kernel
def condition(conditioner: Conditioner, x: Vector, y: Vector, weight: float, events: int) -> int:
    """In place. Returns the events before the row that is now in x and y, or AVERAGING."""
    row, inputs = conditioner.row, len(x)
    for at in range(len(row) - 1):
        row[at] = x[at] if at < inputs else y[at - inputs]
    row[-1] = weight
    if conditioner.group > 1:
        events = _average(conditioner, events)
    if events == AVERAGING:
        return AVERAGING
    if conditioner.gain > 0.0:
        _low_pass(conditioner, events)
    for at in range(inputs):
        x[at] = row[at]
    for at in range(len(y)):
        y[at] = row[inputs + at]
    conditioner.weight = row[-1]
    return events
