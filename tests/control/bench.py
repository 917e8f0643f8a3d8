"""A simulated plant in a compiled loop with the product's own step."""

import math
from dataclasses import dataclass

import numpy as np

import rtrls
from rtrls.control.controller import describe, make_controller
from rtrls.control.settings import ControlSettings
from rtrls.control.state import Controller
from rtrls.control.step import Step, conclude, learn, new_step
from rtrls.jit.compile import kernel
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.feed import FROZEN, GAP, RESET
from rtrls.kernels.model import start_over

PERIOD_S = 0.01
# Events beside those of the model: the sample is in a backlog, or its reply cannot be written.
BACKLOG, BLOCKED = 8, 16
SETPOINT, GAIN, LOAD, PUSH, SENSOR, EVENTS, STATE, MEASURED, COMMAND = range(9)


@kernel
def _close_loop(
    step: Step,
    a: Vector,
    b: Vector,
    rest: float,
    adc_step: float,
    dac_step: float,
    deadband: float,
    table: Matrix,
) -> None:
    controller, model = step.controller, step.model
    command = controller.safe_output
    for k in range(table.shape[1]):
        x = table[PUSH, k]
        for lag in range(1, min(len(a), k + 1)):
            x -= a[lag] * table[STATE, k - lag]
        for lag in range(1, min(len(b), k + 1)):
            drive = table[COMMAND, k - lag] + table[LOAD, k - lag]
            x += table[GAIN, k] * b[lag] * (drive - min(max(drive, -deadband), deadband))
        table[STATE, k] = x
        y = x + rest + table[SENSOR, k]
        if adc_step > 0.0:
            y = adc_step * np.floor(y / adc_step + 0.5)
        events = int(table[EVENTS, k])
        controller.setpoint, step.y[0] = table[SETPOINT, k], y
        learn(step, 1.0, model.forgetting, events & (GAP | RESET | FROZEN), command)
        if not events & BACKLOG:
            decided = controller.decide(controller, model, y)
            if not events & BLOCKED:
                command = dac_step * np.floor(decided / dac_step + 0.5) if dac_step else decided
        conclude(step, command)
        table[MEASURED, k], table[COMMAND, k] = y, command


@dataclass
class Plant:
    """a·(y − rest) = b·u in powers of the delay, so b starts with its delay's zeros."""

    a: tuple
    b: tuple
    rest: float = 0.0
    noise: float = 0.0  # in the equation
    sensor_noise: float = 0.0
    adc_step: float = 0.0
    dac_step: float = 0.0
    deadband: float = 0.0  # the input does nothing up to this size


@dataclass
class Run:
    y: np.ndarray  # without the sensor's noise
    measured: np.ndarray
    u: np.ndarray
    controller: Controller
    model: object

    @property
    def status(self):
        return describe(self.controller.copy())


def step_at(samples, at, before, after):
    return np.where(np.arange(samples) < at, before, after)


def close_loop(
    plant,
    model=(2, 2, 1),
    samples=600,
    *,
    control="poles",
    setpoint=1.0,
    limits=(-10, 10),
    gain=1.0,
    load=0.0,
    push=0.0,
    sensor=0.0,
    events=0,
    noise_seed=0,
    period_s=PERIOD_S,
    **settings,
):
    """The set point, the disturbances and the events are numbers, or one for each sample."""
    model = rtrls.ARX(*model) if isinstance(model, tuple) else model
    table, rng = np.zeros((COMMAND + 1, samples)), np.random.default_rng(noise_seed)
    table[SETPOINT], table[GAIN], table[LOAD], table[EVENTS] = setpoint, gain, load, events
    table[PUSH] = push + plant.noise * rng.standard_normal(samples)
    table[SENSOR] = sensor + plant.sensor_noise * rng.standard_normal(samples)
    chosen = ControlSettings(
        control=control, limits=limits, setpoint=table[SETPOINT, 0], **settings
    )
    controller = make_controller(chosen, model, period_s=period_s)
    if (table[EVENTS].astype(int) & RESET).any():
        model._model.start_over = start_over
    a, b = np.array(plant.a, float), np.array(plant.b, float)
    flaws = plant.rest, plant.adc_step, plant.dac_step, plant.deadband
    _close_loop(new_step(model._model, controller, 0), a, b, *flaws, table)
    return Run(table[STATE] + plant.rest, table[MEASURED], table[COMMAND], controller, model)


def settled_after(y, setpoint, band):
    """The first sample from which y stays within the band; infinite if it ends outside."""
    outside = np.flatnonzero(~(np.abs(y - setpoint) <= band))
    if not len(outside):
        return 0
    return math.inf if outside[-1] == len(y) - 1 else int(outside[-1]) + 1
