"""Self-tuned PI and PID: the first terms of the pole-placement law, as a series in Δ.

    Δu = ki·(setpoint − y) − kp·Δy − kd·Δ²y/(1 + lag·Δ)        with time in samples

Where those terms are not the whole law, slower ones are tried, and the model picks the best.
"""

from rtrls.control.laws.design import CLOSED, GAINS, SPARE, A, B, Design, R, S, T
from rtrls.control.laws.fixed import DERIVATIVE_LAG
from rtrls.control.laws.polynomials import add_product, set_constant, slowest_decay, times_root
from rtrls.jit.compile import kernel
from rtrls.jit.types import Vector

Gains = tuple[float, float, float]

_RUNGS = 12
_RUNG = 0.7
_QUICK_ENOUGH = 0.7  # of the requested decay
_WORTH_A_RUNG = 1.05


@kernel
def _series(polynomial: Vector) -> tuple[float, float, float]:
    """The coefficients of 1, Δ and Δ²."""
    constant = linear = square = 0.0
    for power in range(len(polynomial)):
        constant += polynomial[power]
        linear -= power * polynomial[power]
        square += 0.5 * power * (power - 1) * polynomial[power]
    return constant, linear, square


@kernel
def _set_gains(design: Design, gains: Gains) -> None:
    trial, (kp, ki, kd) = design.trial, gains
    lag = DERIVATIVE_LAG * abs(kd / kp) if kp != 0.0 else 0.0
    pole = lag / (1.0 + lag)
    for row in (R, S, T):
        set_constant(trial[row], 0.0)
    trial[R, 0], trial[T, 0] = 1.0, ki
    trial[S, 0], trial[S, 1] = ki + kp, -kp
    for row in (R, S, T):
        times_root(trial[row], pole)
    trial[S, 0] += kd * (1.0 - pole)
    trial[S, 1] -= 2.0 * kd * (1.0 - pole)
    trial[S, 2] += kd * (1.0 - pole)
    trial[GAINS, 0], trial[GAINS, 1], trial[GAINS, 2] = kp, ki, kd


@kernel
def _try_gains(design: Design, gains: Gains, quickest: float, aim: float) -> float:
    """How fast the slowest pole decays with these gains; 0 unless it beats `quickest`."""
    trial, closed = design.trial, design.work[CLOSED]
    _set_gains(design, gains)
    set_constant(closed, 0.0)
    add_product(closed, 1.0, trial[R], trial[A])
    times_root(closed, 1.0)
    add_product(closed, 1.0, trial[S], trial[B])
    return slowest_decay(closed, _WORTH_A_RUNG * quickest, aim, design.work[SPARE])


@kernel
def make_pid(design: Design) -> bool:
    trial = design.trial
    best, quickest, aim = (0.0, 0.0, 0.0), 0.0, design.decay
    inverse_gain = _series(trial[A])[0] / _series(trial[B])[0]
    for _ in range(_RUNGS):
        if quickest < _QUICK_ENOUGH * aim and design.place(design, aim):
            (s0, s1, s2), (r0, r1, r2) = _series(trial[S]), _series(trial[R])
            ki = s0 / r0
            kp = (s1 - ki * r1) / r0
            kd = (s2 - ki * r2 - kp * r1) / r0
            kd = kd if design.derivative and kd * ki > 0.0 and kp * ki > 0.0 else 0.0
            # A gentle integral alone holds any stable plant.
            for gains in ((kp, ki, kd), (kp, ki, 0.0), (0.0, 0.5 * aim * inverse_gain, 0.0)):
                decay = _try_gains(design, gains, quickest, aim)
                if quickest < min(decay, _QUICK_ENOUGH * aim):
                    best, quickest = gains, decay
        aim *= _RUNG
    _set_gains(design, best)
    return quickest > 0.0
