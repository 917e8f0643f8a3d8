"""Closing a loop round a simulated plant, through the public `Controller`."""

import math
from dataclasses import dataclass

import numpy as np

import rtrls


@dataclass
class Run:
    y: np.ndarray  # the truth
    u: np.ndarray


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
    y, u, readings = [], [], readings or {}
    for sample in range(round(samples)):
        y.append(plant.y)
        u.append(controller.step(readings.get(sample, plant.read())))
        plant.drive(u[-1])
    return Run(np.array(y), np.array(u))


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
