"""Offsetting a measured disturbance d, by a delay and a lead or a lag.

With A·y = z⁻ᵏ·B·u + z⁻ᵐ·D·d, the command that cancels d is −z^(k−m)·D/B·d, which may be unstable
or come too early. What is sent has its gain and its mean delay, so the error sums to zero.
"""

import math

import numpy as np

from rtrls.control.plant.model import DELAYS, MOST_DELAY, Plant
from rtrls.control.plant.regression import D, Regression, gather, parameter_cost, sweep, take_errors
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH
from rtrls.jit.state import State
from rtrls.jit.types import Vector

_MOST_UNEXPLAINED = 0.2  # of the plant's errors without d
# Standard errors of the gain, as shares of it: what is needed, and what always replaces the last.
_USABLE, _SURE = 0.1, 0.02
_MOVED, _JITTER_RATE = 8.0, 0.02


class Path(State):
    """How the disturbance reaches the output."""

    gain: float  # the command that offsets one unit of it
    doubt: float
    delay: int
    lateness: float  # its mean delay, less that of the command


class Feedforward(State):
    command: float
    last: float  # the newest finite disturbance
    is_started: bool
    anchor: float  # where it was when it last moved beyond its own jitter
    jitter: float
    still_for: float
    lagged: float
    shaped: float
    now: int
    trial_delay: int  # of the scan; 0 between scans
    score: float
    past: Vector
    path: Path
    found: Path


def new_feedforward() -> Feedforward:
    path = Path(doubt=_USABLE)
    return Feedforward(
        past=np.zeros(DELAYS), path=path, found=path, score=math.inf, still_for=math.inf
    )


@kernel
def offset(forward: Feedforward, disturbance: float, plant_delay: int) -> None:
    """It moves by increments, so that a new gain gives no bump."""
    if math.isfinite(disturbance):
        if not forward.is_started:
            forward.is_started, forward.lagged, forward.shaped = True, disturbance, disturbance
            forward.anchor = forward.last = disturbance
            for at in range(DELAYS):
                forward.past[at] = disturbance
        if abs(disturbance - forward.anchor) > _MOVED * forward.jitter:
            forward.anchor, forward.still_for = disturbance, 0.0
        forward.jitter += _JITTER_RATE * (abs(disturbance - forward.last) - forward.jitter)
        forward.last = disturbance
    forward.still_for += 1.0
    path = forward.path
    forward.now = (forward.now + 1) & (DELAYS - 1)
    forward.past[forward.now] = forward.last
    delay = max(min(path.delay - plant_delay, int(path.lateness)), 0)
    delayed, rest = forward.past[(forward.now - delay) & (DELAYS - 1)], path.lateness - delay
    forward.lagged += (delayed - forward.lagged) / (1.0 + abs(rest))
    shaped = forward.lagged if rest > 0.0 else 2.0 * delayed - forward.lagged
    forward.command += path.gain * (shaped - forward.shaped)
    forward.shaped = shaped


@inline_kernel
def is_stirred(forward: Feedforward, settle: float) -> bool:
    return forward.still_for < settle


@inline_kernel
def has_more_to_learn(forward: Feedforward, settle: float) -> bool:
    return is_stirred(forward, settle) and forward.path.doubt > _SURE


@inline_kernel
def _try_delay(forward: Feedforward, regression: Regression, plant: Plant) -> None:
    sums, target, found = regression.sums, WIDTH * plant.order, forward.found
    unexplained, freedom = sums[target, target], regression.rows - regression.spent
    for power in range(plant.order + 1):
        freedom -= sweep(regression, WIDTH * power + D)
        variance, at_rest = max(sums[target, target] / freedom, regression.floor), sums[D, target]
        score = regression.rows * math.log(variance) + parameter_cost(regression) * power
        if score < forward.score and freedom > plant.order + 4 and at_rest != 0.0:
            forward.score, found.delay = score, regression.disturbance_delay
            found.gain = -at_rest / plant.b[0]
            found.lateness = found.delay - plant.delay + plant.b[1] / plant.b[0]
            found.lateness -= sums[WIDTH + D, target] / at_rest if power > 0 else 0.0
            is_explained = sums[target, target] < _MOST_UNEXPLAINED * unexplained
            found.doubt = math.sqrt(-sums[D, D] * variance) / abs(at_rest) if is_explained else 1.0


@kernel
def scan_on(
    forward: Feedforward, regression: Regression, plant: Plant, end: int, settle: float
) -> bool:
    """Fit the newest rows at one more delay of the disturbance, and say whether that is all."""
    record, path, found = regression.record, forward.path, forward.found
    start, delay = max(record.first, record.unbroken), forward.trial_delay
    regression.disturbance_delay = delay
    gather(regression, plant, start, end)
    take_errors(regression, plant)
    _try_delay(forward, regression, plant)
    following = delay + max(1, delay // 6)
    forward.trial_delay = plant.delay if delay < plant.delay < following else following
    has_varied = regression.sizes[D] > 0.0
    is_over = not has_varied or following > min(plant.delay + settle / 2, MOST_DELAY)
    if is_over:
        if forward.score < math.inf and found.doubt < max(path.doubt, _SURE):
            path.gain, path.doubt, path.delay = found.gain, found.doubt, found.delay
            path.lateness = min(max(found.lateness, -settle), settle)
        forward.trial_delay, forward.score = 0, math.inf
    regression.disturbance_delay = path.delay if path.gain != 0.0 else plant.delay
    return is_over
