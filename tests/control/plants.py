"""Benchmark plants and rigs, simulated with no code of the product.

Each has `read()`, the sensor; `y`, the truth; and `drive(u)`, which holds u for one period.
The linear families follow Åström and Hägglund's PID benchmarks.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal


def noise_source(seed, size):
    rng = np.random.default_rng(seed)
    while True:
        yield from (size * rng.standard_normal(1024)).tolist()


@dataclass(frozen=True)
class Linear:
    """numerator/denominator·exp(−delay·s), or polynomials in z⁻¹ if `period` is given."""

    numerator: tuple
    denominator: tuple
    settle: float
    delay: float = 0.0
    limit: float = 5.0
    period: float | None = None

    def period_for(self, samples):
        return self.period or self.settle / samples

    def sampled(self, period):
        """x⁺ = A·x + early·u(t − whole − 1) + late·u(t − whole), and y = c·x."""
        if self.period:
            whole = int(np.flatnonzero(self.numerator)[0]) - 1
            top = self.numerator[whole + 1 :]
            order = max(len(top), len(self.denominator) - 1)
            a = np.eye(order, k=-1)
            a[0, : len(self.denominator) - 1] = np.negative(self.denominator[1:])
            return a, np.zeros(order), np.eye(order)[0], np.pad(top, (0, order - len(top))), whole
        a, b, c, _ = signal.tf2ss(self.numerator, self.denominator)
        whole, part = divmod(round(self.delay / period, 9), 1.0)
        joint = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
        full, rest = (linalg.expm(joint * period * share)[:-1] for share in (1.0, 1.0 - part))
        return full[:, :-1], full[:, -1] - rest[:, -1], rest[:, -1], c[0], int(whole)

    def response(self, period, angles):
        """At these angles in radians a sample."""
        a, early, late, c, whole = self.sampled(period)
        z = np.exp(1j * np.asarray(angles))
        inputs = (early / z[:, None] + late)[..., None]
        return np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, inputs)[..., 0] @ c / z**whole

    def start(self, period, seed=0, noise=0.005):
        return Running(self.sampled(period), noise_source(seed, noise))


class Running:
    def __init__(self, sampled, noise):
        a, early, late, c, whole = sampled
        change = np.c_[a, early, late]
        self._step = np.vstack([change, c @ change])
        self._state = np.zeros(len(a) + 2)
        self._queue, self._noise = deque([0.0] * (whole + 2), whole + 2), noise
        self.y, self.load, self.gain = 0.0, 0.0, 1.0

    def read(self):
        return self.y + next(self._noise)

    def drive(self, u):
        state, queue = self._state, self._queue
        queue.append(self.gain * (u + self.load))
        state[-2], state[-1] = queue[0], queue[1]
        state[:-1] = self._step @ state
        self.y = float(state[-2])


def _lags(*seconds):
    return tuple(np.poly([-1 / each for each in seconds]) * np.prod(seconds))


_LANDAU = {"settle": 3, "period": 0.05}
STABLE = {
    **{
        f"lag^{n}": Linear((1,), _lags(*[1] * n), settle)
        for n, settle in {1: 2, 2: 5, 3: 8, 4: 12, 8: 30}.items()
    },
    **{
        f"spread {a}": Linear((1,), _lags(1, a, a**2, a**3), settle)
        for a, settle in {0.1: 2, 0.5: 5}.items()
    },
    **{
        f"inverse {a}": Linear((-a, 1), _lags(1, 1, 1), settle)
        for a, settle in {0.5: 10, 2: 15, 5: 25}.items()
    },
    **{
        f"delay, lag {lag}": Linear((1,), (lag, 1), settle, delay=1)
        for lag, settle in {0.1: 5, 0.5: 5, 2: 8, 10: 15}.items()
    },
    **{
        f"resonant {w}": Linear((w * w,), tuple(np.convolve([1, 1], [1, 0.2 * w, w * w])), settle)
        for w, settle in {1: 25, 2: 12, 5: 6}.items()
    },
    "integrator, lag": Linear((1,), (1, 1, 0), 8),
    "integrator, delay": Linear((1,), (1, 0), 15, delay=1),
    "Rohrs": Linear((458,), tuple(np.convolve([1, 1], [1, 30, 229])), 2),
    "Landau, unloaded": Linear(
        (0, 0, 0, 0.28261, 0.50666), (1, -1.41833, 1.58939, -1.31608, 0.88642), **_LANDAU
    ),
    "Landau, half load": Linear(
        (0, 0, 0, 0.10276, 0.18123), (1, -1.99185, 2.20265, -1.84083, 0.89413), **_LANDAU
    ),
}
UNSTABLE = Linear((1,), (1, 0, -1), 3, limit=10)


def random_linear(seed):
    """Order 1 to 8, with resonances, zeros on either side, a delay, and sometimes an integrator."""
    rng = np.random.default_rng(seed)
    order, bottom, top, lag = int(rng.integers(1, 9)), np.ones(1), np.ones(1), 0.0
    while len(bottom) <= order:
        seconds = 10 ** rng.uniform(-1.3, 0)
        if order - len(bottom) >= 1 and rng.random() < 0.3:
            damping = rng.uniform(0.1, 0.8)
            bottom = np.convolve(bottom, [seconds**2, 2 * damping * seconds, 1])
            lag += seconds * max(2 * damping, 0.6 / damping)
        else:
            bottom, lag = np.convolve(bottom, [seconds, 1]), lag + seconds
    if order > 1 and rng.random() < 0.35:
        zero = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5) * lag
        top, lag = np.array([zero, 1]), lag + max(-zero, 0)
    delay = rng.uniform(0, 1.5) * lag * (rng.random() < 0.7)
    gain, settle = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.3, 0.7), 3.5 * (lag + delay)
    if rng.random() < 0.15:
        bottom, gain, settle = np.r_[bottom, 0], gain / (lag + delay), 3 * settle
    return Linear(tuple(gain * top), tuple(bottom), settle, delay)


@dataclass
class Plant:
    """a·(y − rest) = b·u in powers of the delay, so b starts with its delay's zeros."""

    a: tuple
    b: tuple
    rest: float = 0.0
    noise: float = 0.0  # in the equation
    sensor_noise: float = 0.0
    adc_step: float = 0.0
    deadband: float = 0.0  # the input does nothing up to this size


def _rounded(value, step):
    return step * round(value / step)


class HotEnd:
    """Marlin's default heater. `y` is the block, which the sensor follows until it falls out."""

    task = {"rate": 1, "setpoint": 200, "settle": 120, "limits": (0, 255)}  # noqa: RUF012

    def __init__(self, seed=0, y=22.0):
        self.y = self.sensor = y
        self.loss, self.gain, self.has_fallen_out = 0.068, 1.0, False
        self._noise = noise_source(seed, 0.1)

    def read(self):
        return _rounded(self.sensor + next(self._noise), 0.25)

    def drive(self, u):
        for _ in range(4):
            self.y += 0.25 * (self.gain * 40 * u / 255 - self.loss * (self.y - 22)) / 16.7
            near, rate = (22, 1 / 15) if self.has_fallen_out else (self.y, 0.22)
            self.sensor += 0.25 * rate * (near - self.sensor)


class Kettle:
    task = {"rate": 0.2, "setpoint": 66, "settle": 900, "limits": (0, 100)}  # noqa: RUF012

    def __init__(self, seed=0):
        self._water = Linear((3,), (120_000, 6020, 1), 900, delay=30).start(5, seed, 0.02)
        self.y = 18.0

    def read(self):
        return _rounded(18 + self._water.read(), 0.0625)

    def drive(self, u):
        self._water.drive(u)
        self.y = 18 + self._water.y


class TcLab:
    """The equations of `tclab.TCLabModel`. The second heater is the load."""

    task = {"rate": 1, "setpoint": 40, "settle": 200, "limits": (0, 100)}  # noqa: RUF012

    def __init__(self, seed=0):
        self.y, self.load, self._heaters = 21.0, 0.0, [21.0, 21.0]
        self._noise = noise_source(seed, 0.043)

    def read(self):
        reading = self.y + next(self._noise)
        return reading - reading % 0.3223

    def drive(self, u):
        first, second = self._heaters
        self._heaters = [
            first + 200 * u / 5720 + (21 - first) / 20 + (second - first) / 100,
            second + 100 * self.load / 5720 + (21 - second) / 20 + (first - second) / 100,
        ]
        self.y += (first - self.y) / 140


class Motor:
    """With a dead band, friction and an encoder. `y` is in rpm."""

    task = {"rate": 100, "setpoint": 1000, "settle": 0.5, "limits": (-255, 255)}  # noqa: RUF012

    def __init__(self, seed=0):
        self.y, self.speed, self.gain = 0.0, 0.0, 1.0
        self.turns, self._counts = np.random.default_rng(seed).random() / 2048, 0

    def read(self):
        before, self._counts = self._counts, math.floor(2048 * self.turns)
        return (self._counts - before) * 6000 / 2048

    def drive(self, u):
        volts = self.gain * math.copysign(max(abs(u) - 20, 0), u) * 12 / 255
        for _ in range(10):
            torque = 0.025 * (volts - 0.025 * self.speed) / 2.5
            if self.speed or abs(torque) > 0.012:
                speed = self.speed + (torque - math.copysign(0.008, self.speed or torque)) / 0.03
                self.speed = speed if speed * self.speed >= 0 else 0.0
            self.turns += self.speed * 0.001 / math.tau
        self.y = self.speed * 60 / math.tau


class Servo(Motor):
    """The same motor, with `y` in turns."""

    task = Motor.task | {"setpoint": 1}

    def read(self):
        return math.floor(2048 * self.turns) / 2048

    def drive(self, u):
        super().drive(u)
        self.y = self.turns


class Tank:
    task = {"rate": 0.5, "setpoint": 8, "settle": 120, "limits": (0, 10)}  # noqa: RUF012

    def __init__(self, seed=0):
        self.y, self.load, self._noise = 0.0, 0.0, noise_source(seed, 0.03)

    def read(self):
        return self.y + next(self._noise)

    def drive(self, u):
        for _ in range(8):
            outflow = 0.071 * math.sqrt(1962 * self.y)
            self.y = max(self.y + 0.25 * (3.33 * (u + self.load) - outflow) / 28, 0.0)


RIGS = {rig.__name__: rig for rig in (HotEnd, Kettle, TcLab, Motor, Servo, Tank)}
