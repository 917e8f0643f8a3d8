"""A PID that knows its plant, tuned by Åström and Hägglund's AMIGO rules: the peer of the laws."""

import numpy as np

from tests.control.trials import run, settled_after

_FINE = 10  # points of the step response in a period


class Amigo:
    """With their set-point weight unless one is given, and a derivative smoothed over Td/10."""

    def __init__(self, plant, period, weight=None):
        self.gain, self.integral_s, self.derivative_s, own_weight = _tuning(plant, period)
        self.weight = own_weight if weight is None else weight
        self.setpoint, self._period, self._limit = 1.0, period, plant.limit
        self._sum = self._slope = self._last = 0.0

    def step(self, y):
        lag = self.derivative_s / 10
        self._slope, self._last = (lag * self._slope + y - self._last) / (lag + self._period), y
        wanted = self.weight * self.setpoint - y + self._sum - self.derivative_s * self._slope
        command = min(max(self.gain * wanted, -self._limit), self._limit)
        if command == self.gain * wanted:
            self._sum += self._period / self.integral_s * (self.setpoint - y)
        return command


def _tuning(plant, period):
    step_s = period if plant.period else period / _FINE
    running, y = plant.start(step_s, noise=0.0), []
    for _ in range(round(4 * plant.settle / step_s)):
        y.append(running.y)
        running.drive(1.0)
    slopes = np.diff(y) / step_s
    steepest = slopes.argmax()
    # The hold adds half a period of delay.
    dead = max(steepest * step_s - y[steepest] / slopes[steepest], 0.0) + period / 2
    if plant.denominator[-1] == 0:
        return 0.45 / (slopes[steepest] * dead), 8 * dead, 0.5 * dead, 0.0
    gain = plant.response(period, [1e-7])[0].real
    lag = np.argmax(np.array(y) > 0.632 * gain) * step_s + period / 2 - dead
    return (
        (0.2 + 0.45 * lag / dead) / gain,
        dead * (0.4 * dead + 0.8 * lag) / (dead + 0.1 * lag),
        0.5 * dead * lag / (0.3 * dead + lag),
        float(dead > lag),
    )


def settling_time(plant, period, weight=None):
    """To within 2%, in seconds; infinite if that PID cannot hold the plant."""
    samples = 6 * plant.settle / period
    y = run(Amigo(plant, period, weight), plant.start(period, noise=0.0), samples).y
    settled = settled_after(y, 1.0, 0.02)
    return settled * period if settled < samples / 2 else np.inf


def integrated_errors(controller, running, samples):
    """It starts up, then takes a step from 1 to 2 and a load of 0.5: the last two's ∫|error|."""
    run(controller, running, 2 * samples)
    controller.setpoint = 2.0
    step = run(controller, running, samples).y
    running.load = 0.5
    return np.abs(step - 2).sum(), np.abs(run(controller, running, samples).y - 2).sum()
