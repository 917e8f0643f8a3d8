"""Closing a loop round a simulated plant, through the public `Controller`."""

import math
from collections import deque
from dataclasses import dataclass
from operator import mul

import numpy as np

import rtrls

PERIOD_S = 0.01
GAP, RESET, FROZEN = 1, 2, 4


@dataclass
class Run:
    y: np.ndarray  # the truth
    u: np.ndarray
    measured: np.ndarray
    controller: object

    @property
    def status(self):
        return self.controller.status

    @property
    def model(self):
        return self.controller.model


def controller_for(plant, period, *, forgetting=1.0, **settings):
    """For a linear plant, as a newcomer would set it up."""
    task = {"setpoint": 1, "settle": plant.settle, "limits": (-plant.limit, plant.limit)}
    model = rtrls.ARX(2, 2, 1, forgetting=forgetting)
    return rtrls.Controller(model, rate=1 / period, **{"control": "poles"} | task | settings)


def controller_of(rig, *, forgetting=1.0, **settings):
    model = rtrls.ARX(2, 2, 1, forgetting=forgetting)
    return rtrls.Controller(model, **{"control": "poles"} | rig.task | settings)


def run(controller, plant, samples, readings=None):
    """`readings` replaces the sensor's at some samples."""
    y, u, measured, readings = [], [], [], readings or {}
    for sample in range(round(samples)):
        y.append(plant.y)
        measured.append(readings.get(sample, plant.read()))
        u.append(controller.step(measured[-1]))
        plant.drive(u[-1])
    return Run(np.array(y), np.array(u), np.array(measured), controller)


def step_at(samples, at, before, after):
    return np.where(np.arange(samples) < at, before, after)


def close_loop(
    plant,
    model=(2, 2, 1),
    samples=600,
    *,
    setpoint=1.0,
    gain=1.0,
    load=0.0,
    push=0.0,
    sensor=0.0,
    events=0,
    noise_seed=0,
    period_s=PERIOD_S,
    **settings,
):
    """For a `Plant`. The set point, disturbances and events are numbers, or one for each sample."""
    model, rng = (
        rtrls.ARX(*model) if isinstance(model, tuple) else model,
        np.random.default_rng(noise_seed),
    )
    push = push + plant.noise * rng.standard_normal(samples)
    sensor = sensor + plant.sensor_noise * rng.standard_normal(samples)
    columns = [
        each.tolist() for each in np.broadcast_arrays(setpoint, gain, load, push, sensor, events)
    ]
    settings = {"control": "poles", "limits": (-10, 10), "setpoint": columns[0][0]} | settings
    controller = rtrls.Controller(model, rate=1 / period_s, **settings)
    a, b = (np.array(each, float)[1:].tolist() for each in (plant.a, plant.b))
    states, drives, rows = deque(maxlen=len(a)), deque(maxlen=len(b)), []
    for setpoint, gain, load, push, error, event in zip(*columns, strict=True):
        states.appendleft(push + gain * sum(map(mul, b, drives)) - sum(map(mul, a, states)))
        y = states[0] + plant.rest + error
        y = plant.adc_step * math.floor(y / plant.adc_step + 0.5) if plant.adc_step else y
        if setpoint != controller.setpoint and not math.isnan(controller.setpoint):
            controller.setpoint = setpoint
        controller.frozen = event & FROZEN
        if event & GAP:
            controller.gap()
        if event & RESET:
            controller.reset_adaptation()
        u = controller.step(y)
        drives.appendleft(u + load - min(max(u + load, -plant.deadband), plant.deadband))
        rows.append((states[0] + plant.rest, u, y))
    return Run(*np.array(rows).T, controller)


def settled_after(y, setpoint, band):
    """The first sample from which y stays within the band; infinite if it ends outside."""
    outside = np.flatnonzero(~(np.abs(y - setpoint) <= band))
    if not len(outside):
        return 0
    return math.inf if outside[-1] == len(y) - 1 else int(outside[-1]) + 1


def inverse_response(plant, period):
    """How far the plant's own step response starts the wrong way, as a share of its end."""
    running, y = plant.start(period, noise=0.0), []
    for _ in range(round(2 * plant.settle / period)):
        running.drive(1.0)
        y.append(running.y)
    return max(-min(np.array(y) / y[-1]), 0.0)


def excursion(y, start, setpoint, inverse=0.0):
    """How far y leaves the way from the start to the set point, as a share of that step."""
    share = (y - start) / (setpoint - start)
    return max(share.max() - 1, -share.min() - inverse, 0.0)


def peak_sensitivity(status, plant, period):
    angles = np.geomspace(1e-4, np.pi, 600)
    s, r = (np.polyval(status[name][::-1], np.exp(-1j * angles)) for name in "SR")
    return 1 / np.abs(1 + plant.response(period, angles) * s / r).min()
