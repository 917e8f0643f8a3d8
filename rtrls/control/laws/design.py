"""Choosing a law for a plant, one candidate at a time so that ticks can share the work.

A kind of law is a `make` kernel, which builds the candidate of a given speed and shape. The speeds
form a ladder. Of the candidates that keep their margins, the one with the least cost is taken.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.control.laws.law import Law, Tuning, new_tuning
from rtrls.control.laws.margins import Grid, judge, new_grid, spread_out
from rtrls.control.plant.model import SETTLING_NEPERS, step_response
from rtrls.control.plant.polynomials import TERMS, Factoring, new_factoring
from rtrls.jit.compile import kernel
from rtrls.jit.copying import copy_bytes
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector

FEWEST_SETTLING_SAMPLES = 6.0
FASTEST = 1.5  # radians a sample
_TOP_RUNG = 3.0  # times the speed that the settling time asks for
_RUNG = 2 ** (-1 / 3)
RUNGS = 18
# Peak sensitivities: on the model, and on the worst plant that fits the data.
_PEAK, _WORST_PEAK = 1.65, 2.0
# An unstable plant may allow no better than this many times those.
_MOST_STRAIN = 3.0
# Noise in the command, as a share of the span of the limits. Margins count for more.
_CHATTER, _CHATTER_POWER = 0.015, 0.3
_SPREAD_NS = 40_000.0


class Design(State):
    make: Callable[[Any, float, int], float]  # (design, speed, shape) → cost; NaN if unstable
    finish: Callable[[Any], None]  # the way from the set point, for the law that was chosen
    shapes: int
    is_quickest_best: bool  # so the rungs below a sound one need no trying
    candidate_ns: float
    span: float
    follows_ramps: bool
    speed: float  # that the settling time asks for, in nepers a sample
    rung: int
    shape: int
    strain: float  # of the choice so far: over 1 if it breaks a margin or a limit
    cost: float
    certain_cost: float  # of the choice that a certain model would allow
    certain_load_error: float
    law_bytes: int
    work: Vector
    equations: Matrix
    factoring: Factoring
    grid: Grid
    trial: Law
    result: Tuning


def new_design(**fields: Any) -> Design:
    tuning = new_tuning()
    return Design(
        law_bytes=tuning.law.block.size,
        work=np.zeros(TERMS),
        equations=np.zeros((2 * TERMS, 2 * TERMS)),
        factoring=new_factoring(),
        grid=new_grid(),
        trial=tuning.law,
        result=tuning,
        **fields,
    )


@kernel
def begin_design(design: Design, settle: float) -> float:
    """For the plant in `result`. Like `design_on`, it returns the nominal time that it took."""
    plant, trial = design.result.plant, design.trial
    after_delay = max(settle - plant.delay + 1.0, 0.25 * settle, FEWEST_SETTLING_SAMPLES)
    design.speed, trial.settle = SETTLING_NEPERS / after_delay, settle
    trial.dead_time, trial.kick, trial.slows_at = step_response(plant, settle, design.work)
    spread_out(design.grid, plant, design.speed)
    design.rung = design.shape = 0
    design.strain = design.cost = design.certain_cost = math.inf
    design.certain_load_error = 0.0
    return _SPREAD_NS


@kernel
def design_on(design: Design) -> float:
    """Try one more candidate. The design is over once `shape` has reached `shapes`."""
    grid, law = design.grid, design.result.law
    speed = min(_TOP_RUNG * design.speed, FASTEST) * math.exp(design.rung * math.log(_RUNG))
    cost, strain = design.make(design, speed, design.shape), math.inf
    if cost < design.cost or (design.strain > 1.0 and cost < math.inf) or design.is_quickest_best:
        judge(grid)
        chatter = grid.noise_gain * math.sqrt(design.result.plant.variance) / design.span
        noisiness = math.exp(_CHATTER_POWER * math.log(max(chatter / _CHATTER, 1.0)))
        cost = cost + grid.load_error * design.is_quickest_best
        if grid.peak <= _PEAK and noisiness == 1.0 and cost < design.certain_cost:
            design.certain_cost, design.certain_load_error = cost, grid.load_error
        if cost < math.inf:
            strain = max(grid.peak / _PEAK, grid.worst_peak / _WORST_PEAK, 1.0) * noisiness
        if strain < design.strain or (strain == 1.0 and cost < design.cost):
            design.strain, design.cost, design.trial.load_error = strain, cost, grid.load_error
            copy_bytes(law, design.trial, design.law_bytes)
    design.rung += 1
    if design.rung == RUNGS or (strain == 1.0 and design.is_quickest_best):
        design.rung, design.shape = 0, design.shape + 1
    if design.shape == design.shapes and design.strain <= _MOST_STRAIN:
        law.caution = law.load_error / (design.certain_load_error or law.load_error)
        design.finish(design)
    return design.candidate_ns


@kernel
def is_sound(design: Design) -> bool:
    return design.strain <= _MOST_STRAIN
