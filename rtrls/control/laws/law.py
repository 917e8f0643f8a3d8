"""A plant and the law that was designed for it."""

import numpy as np

from rtrls.control.plant.model import MOST_DELAY, Plant, new_plant
from rtrls.control.plant.polynomials import TERMS
from rtrls.jit.state import State
from rtrls.jit.types import Vector


class Law(State):
    """Time is in the tuner's samples. `linear.py` says what the polynomials mean."""

    settle: float  # that it was designed for
    load_error: float  # the root of the summed squared error after a unit load
    caution: float  # that, over what it would be if the model were certain
    dead_time: float  # apparent, of the plant
    kick: float  # the most that the output moves in one sample, for a unit step of the command
    slows_at: float  # the plant's step response, after its delay
    lead: float  # how long the output lags behind a ramp
    kp: float
    ki: float
    kd: float
    shaping: float  # the pole of the set point's filter
    following: Vector
    slow: Vector
    fast: Vector
    s: Vector
    w: Vector
    h: Vector


class Tuning(State):
    plant: Plant
    law: Law


def new_tuning() -> Tuning:
    polynomials = dict.fromkeys(("following", "slow", "fast", "s", "w"), np.zeros(TERMS))
    return Tuning(plant=new_plant(), law=Law(h=np.zeros(MOST_DELAY), **polynomials))
