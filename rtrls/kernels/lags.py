"""Regressors made of past samples, for ARX, ARMAX and state transitions.

    history  (depth, inputs + outputs + outputs)  a ring of [u, y, residual]; NaN where unknown

Regressor i is signs[i] · (signal signals[i], delays[i] samples ago). A row counts only once all
its lags are known.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import AnyMatrix, Bytes, Integers, Matrix, Vector

# An unstable noise polynomial has its roots pulled in by this factor until it is stable.
_SHRINK = 0.95
_MOST_SHRINKS = 1000
_STABILITY_MARGIN = 1e-6


class Lags(State):
    newest: int
    since_gap: int
    first_residual: int  # where the noise polynomial starts in θ
    nc: int
    residuals_seen: int  # until there are nc, the model is ARX alone (Kritsyna's first stage)
    signals: Integers
    delays: Integers
    signs: Vector
    reflected: Vector
    history: Matrix


def new_lags(terms: list[tuple[int, int, float]], signals: int, nc: int) -> Lags:
    """`terms` holds the signal, delay and sign of each regressor; the last nc are residuals."""
    columns, delays, signs = np.reshape(terms, (-1, 3)).T
    return Lags(
        first_residual=len(terms) - nc,
        nc=nc,
        signals=columns,
        delays=delays,
        signs=signs,
        reflected=np.zeros(nc),
        history=np.zeros((int(delays.max(initial=0)) + 1, signals)),
    )


@inline_kernel
def advance(lags: Lags) -> None:
    """Make room for a new sample at `lags.history[lags.newest]`."""
    lags.newest = lags.newest + 1 if lags.newest + 1 < len(lags.history) else 0
    lags.since_gap += 1


@kernel
def fill_regressors(lags: Lags, row: Vector, ahead: int) -> None:
    """The regressors of the newest sample, or with `ahead` = 1 those of the next one."""
    for term in range(len(lags.signals)):
        delay = lags.delays[term] - ahead
        value = math.nan
        if 0 <= delay < lags.since_gap:
            # A negative index wraps round the ring.
            value = lags.signs[term] * lags.history[lags.newest - delay, lags.signals[term]]
        if term >= lags.first_residual and (math.isnan(value) or lags.residuals_seen < lags.nc):
            value = 0.0
        row[term] = value


@kernel
def run_free(lags: Lags, theta: Matrix, u: AnyMatrix, y: Matrix, gaps: Bytes, row: Vector) -> None:
    """Overwrite y with the model's own response to u, wherever the lags are known.

    Elsewhere y seeds the lags and becomes NaN. `row` holds the offset's 1, if there is one.
    """
    inputs, outputs = u.shape[1], y.shape[1]
    for index in range(len(y)):
        if gaps[index]:
            lags.since_gap = 0
        advance(lags)
        now = lags.history[lags.newest]
        for column in range(inputs):
            now[column] = u[index, column]
        fill_regressors(lags, row, 0)
        known = True
        for term in range(len(row)):
            known &= not math.isnan(row[term])
        for output in range(outputs):
            response = 0.0
            for term in range(len(row)):
                response += theta[output, term] * row[term]
            if known and math.isnan(response):
                response = math.inf  # An unstable model stays diverged; it is not seeded again.
            now[inputs + output] = response if known else y[index, output]
            y[index, output] = response


@kernel
def _has_stable_noise_model(lags: Lags, theta: Vector) -> bool:
    """The Schur–Cohn test: every reflection coefficient of C is inside the unit interval."""
    c = lags.reflected
    for index in range(lags.nc):
        c[index] = theta[lags.first_residual + index]
    for order in range(lags.nc - 1, -1, -1):
        reflection = c[order]
        if not abs(reflection) < 1.0 - _STABILITY_MARGIN:
            return False
        scale = 1.0 / (1.0 - reflection * reflection)
        for low in range((order + 1) // 2):
            high = order - 1 - low
            c[low], c[high] = (
                scale * (c[low] - reflection * c[high]),
                scale * (c[high] - reflection * c[low]),
            )
    return True


@kernel
def stabilise_noise_model(lags: Lags, theta: Vector) -> bool:
    """Pull the roots of C inside the unit circle, and say whether θ changed."""
    for shrinks in range(_MOST_SHRINKS):
        if _has_stable_noise_model(lags, theta):
            return shrinks > 0
        # The factor falls as it goes on, so that even an absurd polynomial is done in few steps.
        shrink = _SHRINK if shrinks < 16 else 0.25
        power = 1.0
        for index in range(lags.nc):
            power *= shrink
            theta[lags.first_residual + index] *= power
    return True


@inline_kernel
def amend_input(lags: Lags, column: int, value: float) -> None:
    """Replace an input of the newest sample: a command is known only once that is answered."""
    lags.history[lags.newest, column] = value


@inline_kernel
def clear_residuals(lags: Lags) -> None:
    """Past residuals belong to an estimate; without it the model is ARX alone again."""
    lags.residuals_seen = 0
