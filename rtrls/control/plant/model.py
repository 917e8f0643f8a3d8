"""A plant as the laws know it:

    A·y = z⁻ᵈᵉˡᵃʸ·B·u + offset + C·e

C is A's mirror image where all the noise is the sensor's, which makes this output error, and 1
where all of it enters the equation. `colour` picks a step between the two.
"""

import math

import numpy as np

from rtrls.control.plant.polynomials import (
    MOST_ORDER,
    TERMS,
    Factoring,
    applied_to,
    power_at,
    push,
    spectral_factor,
)
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector

# A power of two, since it is also the length of the laws' rings.
DELAYS = 512
MOST_DELAY = 256
SENSOR_NOISE, EQUATION_NOISE = 0, 5
# At the loop's speed, the equation's noise over the sensor's: this at first, and 100 times a step.
_FAINTEST_COLOUR = 1e-3
# A double pole at exp(−6/N) comes within 2% in N samples.
SETTLING_NEPERS = 6.0
_RUNAWAY_NEPERS = 1.2  # in a settling time. An integrator's first fits can have nearly that.
_CREEPING = 0.2


class Plant(State):
    order: int  # of A; 0 for no model
    terms: int  # of B, up to order + 1
    delay: int
    colour: int
    rows: int  # that it was fitted to
    dead_band: float  # u does nothing within this of its resting value
    variance: float  # of e
    evidence: float  # twice the log likelihood ratio against B = 0
    score: float  # the penalised misfit, by which fits to the same rows are compared
    a: Vector
    b: Vector
    c: Vector
    # Of α and then all order + 1 terms of B, where A = δⁿ + z⁻¹·Σ αⱼ·δʲ. The terms that the fit
    # left out stand for what it cannot rule out, such as an error in the delay.
    covariance: Matrix


def new_plant() -> Plant:
    zeros, size = np.zeros(TERMS), 2 * MOST_ORDER + 1
    return Plant(a=zeros, b=zeros, c=zeros, covariance=np.zeros((size, size)), score=math.inf)


@kernel
def find_noise_filter(room: Factoring, a: Vector, colour: int, speed: float, c: Vector) -> None:
    """Kalman's predictor for this mixture of the two noises. It is stable whatever A is."""
    if colour == EQUATION_NOISE:
        for power in range(TERMS):
            c[power] = room.one[power]
    else:
        weight = _FAINTEST_COLOUR * math.exp(colour * math.log(100.0))
        spectral_factor(room, a, 0, room.one, weight * power_at(a, speed * speed), c)


@kernel
def gain_at(plant: Plant, angle: float) -> float:
    x = 2.0 - 2.0 * math.cos(angle)
    return math.sqrt(power_at(plant.b, x) / power_at(plant.a, x))


@kernel
def runs_away(plant: Plant, settle: float) -> bool:
    """Whether a real pole makes it grow too quickly to wait."""
    value = 0.0
    for power in range(plant.order, -1, -1):
        value = value * _RUNAWAY_NEPERS / settle + plant.a[power]
    return value < 0.0


@kernel
def step_response(plant: Plant, settle: float, state: Vector) -> tuple[float, float, float]:
    """The dead time by the steepest tangent, the largest move in a sample, and when that slows."""
    for power in range(TERMS):
        state[power] = 0.0
    sign = math.copysign(1.0, plant.b[0])
    last = steepest = largest = dead = slows_at = 0.0
    is_rising = True
    for sample in range(1, int(settle / 4 if runs_away(plant, settle) else settle) + 1):
        push(state, plant.a, plant.order, sign)
        y = applied_to(plant.b, state, plant.order)
        slope, last, largest = y - last, y, max(largest, abs(y - last))
        slows_at = sample if slope > 0.3 * largest and slows_at >= sample - 1.0 else slows_at
        if is_rising and slope > steepest:
            # An integrator's slope creeps up for ever, and a later tangent would tell nothing new.
            is_rising = sample * (slope - steepest) > _CREEPING * slope or y < 0.0
            steepest, dead = slope, sample - y / slope
    return plant.delay + max(dead, 0.0), largest, slows_at
