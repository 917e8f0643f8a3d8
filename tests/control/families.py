"""Seeded random plants, and the trials that the controller is put through on them."""

from dataclasses import dataclass

import numpy as np

import rtrls
from tests.control.plants import Plant
from tests.control.trials import PERIOD_S, close_loop, settled_after, step_at


def random_poles(rng, order):
    poles = []
    while len(poles) < order:
        if order - len(poles) >= 2 and rng.random() < 0.4:
            pole = rng.uniform(0.3, 0.97) * np.exp(1j * rng.uniform(0.05, 1.5))
            poles += [pole, pole.conjugate()]
        else:
            poles.append(rng.uniform(0.05, 0.98) if rng.random() < 0.9 else rng.uniform(-0.8, 0))
    return poles


def random_plant(rng, kind="stable", delay=1):
    """A plant of order 1 to 3, and its gain: at DC, or over 10 samples if it has none there."""
    order = int(rng.integers(1, 4 if kind == "stable" else 3))
    poles = random_poles(rng, order - (kind != "stable"))
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.3, 1)
    b_at_one = gain * np.poly(poles or [0]).real.sum()
    if kind != "stable":
        poles.append(1.0 if kind == "integrating" else rng.uniform(1.005, 1.1))
        b_at_one /= 10
    zeros = [
        rng.uniform(-1, 0.8) if rng.random() < 0.8 else rng.choice([-1, 1]) * rng.uniform(1.3, 4)
        for _ in range(order - 1)
    ]
    b = np.atleast_1d(np.poly(zeros))
    return Plant(np.poly(poles).real, np.r_[np.zeros(delay), b * b_at_one / b.sum()]), gain


def equation_noise(plant, ripple):
    """The noise in the equation that makes a plant like this one wander by `ripple`."""
    damped = np.poly([pole * min(1, 0.95 / abs(pole)) for pole in np.roots(plant.a)]).real
    return ripple / np.sqrt(np.mean(np.abs(np.fft.fft(damped, 1024)) ** -2.0))


@dataclass
class Outcome:
    plant: Plant
    run: object
    settled: float  # samples from the start
    recovered: float  # samples from the last change
    overshoot: float


def trial(
    seed,
    kind="stable",
    *,
    noise="equation",
    ripple=0.005,
    delay=1,
    orders=None,
    scale=1.0,
    rest=0.0,
    settle=50,
    changes=True,
    control="poles",
    **options,
):
    """Hold a set point 1 from rest, then through a change of gain and a load step.

    `orders` maps the true (na, nb, nk) to the model's. `scale` multiplies the gain.
    """
    rng = np.random.default_rng(seed)
    plant, gain = random_plant(rng, kind, delay)
    plant.b, plant.rest = plant.b * scale, rest
    if noise == "equation":
        plant.noise = equation_noise(plant, ripple)
    plant.sensor_noise = ripple * (noise == "sensor")
    plant.adc_step = {"adc": 2 * ripple, "text": 1e-6}.get(noise, 0.0)
    true = (len(plant.a) - 1, len(plant.b) - delay, delay)
    part = 6 * (settle or 50)
    samples = 3 * part if changes else part
    run = close_loop(
        plant,
        rtrls.ARX(*(orders(*true) if orders else true), **options),
        samples,
        control=control,
        setpoint=rest + 1.0,
        limits=np.array([-10, 10]) / min(scale, 1.0),
        settle=settle and settle * PERIOD_S,
        gain=step_at(samples, part, 1.0, rng.choice([0.5, 2.0])),
        load=step_at(samples, 2 * part, 0.0, rng.choice([-0.5, 0.5]) / (gain * scale)),
        noise_seed=seed,
    )
    errors = (run.y - rest - 1.0).reshape(-1, part)
    times = [settled_after(error, 0.0, 0.05) for error in errors]
    return Outcome(plant, run, times[0], max(times[1:], default=0), errors[0].max())
