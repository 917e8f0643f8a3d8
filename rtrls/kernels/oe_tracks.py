"""The state of recursive output error: the estimate's own track, and those of its scouts.

A scout fits the same model behind a fixed filter, (1 − pole·q⁻¹)⁻ⁿᶠ. That is linear least squares,
so it cannot go astray, and the scout whose filter is nearest 1/F has little bias.

Factors hold κ = F(1)·offset, in which the model is linear. Only `model.theta` holds the offset.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel
from rtrls.jit.lanes import padded
from rtrls.jit.state import State, shifted
from rtrls.jit.types import Bytes, Matrix, Vector
from rtrls.kernels.factor import Factor, new_factor
from rtrls.kernels.sensitivity import Differences, Linearised, new_differences, new_linearised

# The time constants of the scouts' filters, in samples. The first is plain ARX.
_SCOUT_SAMPLES = (0.0, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0)
OWN, PLAIN_ARX = 0, 1
TRACKS = 1 + len(_SCOUT_SAMPLES)
# A free run is judged on about the newest quarter of the rows: the estimates before were worse.
_JUDGED_SHARE = 0.25


class Track(State):
    cost: float  # Σ recursive residual², which is the least-squares cost of all its rows
    state_cost: float  # Σ log(1 + doubt), the price of estimating the state of each stretch
    free_cost: float  # Σ (y − free run)² of the newer rows
    free: Vector  # the state of its free run
    theta: Matrix  # (1, size)  [b, f, κ]
    fit: Linearised
    factor: Factor  # The estimate's is the model's, and this one is spare.


class OutputError(State):
    track_bytes: int
    stretch: int  # samples since the filters last lost their state
    has_noise: bool  # plain ARX has failed to fit exactly
    last_error: float
    lowest: float  # of the outputs, if `is_ranged`
    highest: float
    is_ranged: bool
    lagged: Vector  # [u…, −y…] of the current sample
    direction: Matrix  # (1, size)  spare
    rows: Matrix  # (n, width)  spare
    drift: Matrix  # the directions of drift as given, for the offset and not for κ
    form: Differences
    own: Track
    scouts: Bytes  # further tracks, straight after `own`


def new_output_error(nb: int, nf: int, n: int, drifts: int) -> OutputError:
    size = padded(n)

    def track(samples: float) -> Track:
        rate, pole = 1.0 / (samples + 1.0), samples / (samples + 1.0)
        # (rate + pole·Δ)ⁿᶠ, with its powers of Δ written as Δⁿᶠ + Σ αᵢ·q⁻¹·Δⁱ.
        powers = [math.comb(nf, i) * rate ** (nf - i) * pole**i for i in range(nf)]
        return Track(
            free=np.zeros(nf),
            theta=np.zeros((1, size)),
            fit=new_linearised(n, np.cumsum(powers)),
            factor=new_factor(n, 1),
        )

    own = track(0.0)
    return OutputError(
        track_bytes=own.block.size,
        lagged=np.zeros(size),
        direction=np.zeros((1, size)),
        rows=np.zeros((n, own.factor.width)),
        drift=np.zeros((drifts, size)),
        form=new_differences(nb, nf),
        own=own,
        scouts=np.concatenate([track(samples).block for samples in _SCOUT_SAMPLES]),
    )


@inline_kernel
def track_at(oe: OutputError, index: int) -> Track:
    return shifted(oe.own, index * oe.track_bytes)


@inline_kernel
def judged_rows(rows: float) -> float:
    return 1.0 + _JUDGED_SHARE * rows
