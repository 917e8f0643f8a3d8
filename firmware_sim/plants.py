"""Plants with known discrete parameters. Each is stepped by `y = plant.step(u)`.

    y(k) + a1 y(k-1) + ... = b1 u(k-nk) + ... + e(k) + c1 e(k-1) + ... + offset

Without c the noise is equation error, so least squares on an ARX model is unbiased.
"""

import math
import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

# A plant that has run away stops here, where its output still fits a float32.
RUNAWAY_LIMIT = 1e30


@dataclass(frozen=True)
class Ratings:
    """A plant's data sheet, from which the simulator takes its defaults."""

    rate_hz: float = 200.0
    limits: tuple[float, float] = (-10.0, 10.0)
    output_range: tuple[float, float] = (-20.0, 20.0)
    level: float = 0.0
    amplitude: float = 1.0
    hold_s: float = 0.0
    input_unit: str = "V"
    output_unit: str = "V"


def clip(value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    return low if value < low else high if value > high else value


class Arx:
    """Any ARX or ARMAX plant. `noise` is the standard deviation of e."""

    ratings = Ratings(limits=(-math.inf, math.inf), output_range=(-50.0, 50.0))

    def __init__(
        self,
        a: Sequence[float] = (-1.5, 0.7),
        b: Sequence[float] = (1.0, 0.5),
        c: Sequence[float] = (),
        *,
        nk: int = 1,
        offset: float = 0.0,
        noise: float = 0.01,
        seed: int = 0,
    ) -> None:
        self.a, self.b, self.c, self.nk = tuple(a), tuple(b), tuple(c), nk
        self.offset = offset
        self.noise = noise
        self.limits = self.ratings.limits
        self.gain_factor = 1.0
        self.load = 0.0
        self._gauss = random.Random(f"plant {seed}").gauss
        self._in_transit = deque([0.0] * max(nk - 1, 0))
        self._inputs = deque([0.0] * len(b), maxlen=len(b))
        self._errors = deque([0.0] * len(c), maxlen=len(c))
        self._outputs = deque([0.0] * len(a), maxlen=len(a))
        self.y = 0.0

    def step(self, u: float) -> float:
        """Apply u(k) for one period and return y(k+1); with nk = 0, return y(k)."""
        self._in_transit.append(clip(u, self.limits) + self.load)
        self._inputs.appendleft(self._in_transit.popleft())
        error = self._gauss(0.0, self.noise)
        y = self.gain_factor * sum(map(mul, self.b, self._inputs)) + self.offset + error
        y -= sum(map(mul, self.a, self._outputs))
        if self.c:
            y += sum(map(mul, self.c, self._errors))
            self._errors.appendleft(error)
        if not abs(y) <= RUNAWAY_LIMIT:
            y = math.copysign(RUNAWAY_LIMIT, y)
        self._outputs.appendleft(y)
        self.y = y
        return y

    @property
    def theta(self) -> list[float]:
        """[a..., b..., c..., offset] as they are now. A load at the input shows in the offset."""
        b = [self.gain_factor * value for value in self.b]
        return [*self.a, *b, *self.c, self.offset + self.load * sum(b)]


def lag_overlap(first_s: float, second_s: float, elapsed_s: float) -> float:
    """What reaches the output of the second of two lags from a unit state in the first."""
    slow, fast = sorted((elapsed_s / first_s, elapsed_s / second_s))
    gap = fast - slow
    # expm1 keeps this accurate where the two time constants meet.
    return elapsed_s / second_s * math.exp(-slow) * (-math.expm1(-gap) / gap if gap else 1.0)


class TwoLags(Arx):
    """gain / ((slow s + 1)(fast s + 1)) around `rest`, sampled behind a zero-order hold.

    The default noise makes the output wander by `ripple` whatever the period.
    """

    gain: float
    slow_s: float
    fast_s: float
    ripple: float
    rest = 0.0

    def __init__(
        self, period_s: float | None = None, *, noise: float | None = None, seed: int = 0
    ) -> None:
        super().__init__((0.0, 0.0), (0.0, 0.0), seed=seed)
        self.period_s = period_s or 1.0 / self.ratings.rate_hz
        self.scale_inertia(1.0)
        a1, a2 = self.a
        variance_ratio = (1 - a2) * ((1 + a2) ** 2 - a1**2) / (1 + a2)
        self.noise = self.ripple * math.sqrt(max(variance_ratio, 0.0)) if noise is None else noise
        self._outputs.extend((self.rest, self.rest))
        self.y = self.rest

    def scale_inertia(self, factor: float) -> None:
        """Make the slow time constant `factor` times its rated value; the DC gain stays."""
        slow_s = self.slow_s * factor
        slow_pole = math.exp(-self.period_s / slow_s)
        fast_pole = math.exp(-self.period_s / self.fast_s)
        at_dc = (1 - slow_pole) * (1 - fast_pole)
        first_step = 1 - fast_pole - lag_overlap(slow_s, self.fast_s, self.period_s)
        self.a = (-slow_pole - fast_pole, slow_pole * fast_pole)
        self.b = (self.gain * first_step, self.gain * (at_dc - first_step))
        self.offset = self.rest * at_dc


class Motor(TwoLags):
    """A DC motor, from volts to rad/s, with a mechanical and an electrical pole."""

    ratings = Ratings(
        limits=(-12.0, 12.0),
        output_range=(-640.0, 640.0),
        amplitude=6.0,
        hold_s=0.02,
        output_unit="rad/s",
    )
    gain, slow_s, fast_s, ripple = 25.0, 0.1, 0.01, 0.4


class Heater(TwoLags):
    """A heater and its lagging sensor, from per cent of full power to degrees Celsius."""

    ratings = Ratings(
        rate_hz=1.0,
        limits=(0.0, 100.0),
        output_range=(0.0, 160.0),
        level=50.0,
        amplitude=30.0,
        hold_s=6.0,
        input_unit="%",
        output_unit="C",
    )
    gain, slow_s, fast_s, ripple, rest = 0.6, 30.0, 5.0, 0.1, 21.0


class Unstable(Arx):
    """One pole at 1.02. Within its limits it can be brought back from |y| < 50."""

    ratings = Ratings(output_range=(-64.0, 64.0))

    def __init__(self, *, noise: float = 0.002, seed: int = 0) -> None:
        super().__init__((-1.02,), (0.1,), noise=noise, seed=seed)


class NonMinimumPhase(Arx):
    """Poles at 0.7 and 0.8, a zero at 1.6 and unit gain: a step first moves it the wrong way."""

    ratings = Ratings()

    def __init__(self, *, noise: float = 0.002, seed: int = 0) -> None:
        super().__init__((-1.5, 0.56), (-0.1, 0.16), noise=noise, seed=seed)


class Echo(Arx):
    """y(k+1) = u(k), which shows a host exactly what was applied."""

    def __init__(self, *, noise: float = 0.0, seed: int = 0) -> None:
        super().__init__((), (1.0,), noise=noise, seed=seed)


class TwoHeaters:
    """The TCLab board: two heaters that warm each other, each with a lagging sensor.

    The constants are those of the `tclab` package's model. The mean of the two sides and half
    their difference evolve independently, each as two lags, so any interval is stepped exactly.
    """

    ambient = 21.0
    _MODE_S = (20.0, 1 / (1 / 20 + 2 / 100))
    _SENSOR_S = 140.0
    _HEATING_PER_S = 1 / 5720

    def __init__(self) -> None:
        self.max_power = [200.0, 100.0]
        self.gain_factor = 1.0
        self.load = 0.0
        self._modes = [(0.0, 0.0), (0.0, 0.0)]

    @property
    def temperatures(self) -> tuple[float, float]:
        (_, mean), (_, half_difference) = self._modes
        return self.ambient + mean + half_difference, self.ambient + mean - half_difference

    def advance(self, q1: float, q2: float, elapsed_s: float) -> tuple[float, float]:
        """Hold the heaters at q1 and q2 per cent, and return both temperatures afterwards."""
        power1, power2 = self.max_power
        first = self.gain_factor * power1 * (q1 + self.load) * self._HEATING_PER_S
        second = self.gain_factor * power2 * q2 * self._HEATING_PER_S
        drives = ((first + second) / 2, (first - second) / 2)
        self._modes = [
            self._relax(mode, drive * lag_s, lag_s, elapsed_s)
            for mode, drive, lag_s in zip(self._modes, drives, self._MODE_S, strict=True)
        ]
        return self.temperatures

    def _relax(
        self, mode: tuple[float, float], target: float, lag_s: float, elapsed_s: float
    ) -> tuple[float, float]:
        heater, sensor = (value - target for value in mode)
        sensor *= math.exp(-elapsed_s / self._SENSOR_S)
        sensor += heater * lag_overlap(lag_s, self._SENSOR_S, elapsed_s)
        return target + heater * math.exp(-elapsed_s / lag_s), target + sensor

    def first_heater_model(self, period_s: float, q2: float = 0.0) -> Arx:
        """The third-order ARX model from Q1 to T1 while Q2 is held."""
        p, q, r = (math.exp(-period_s / lag_s) for lag_s in (*self._MODE_S, self._SENSOR_S))
        a = (-(p + q + r), p * q + p * r + q * r, -p * q * r)
        twin = TwoHeaters()
        twin.max_power, twin.gain_factor = self.max_power, self.gain_factor
        pulse: list[float] = []
        b = []
        for q1 in (1.0, 0.0, 0.0):
            t1, _ = twin.advance(q1, 0.0, period_s)
            b.append(t1 - self.ambient + sum(map(mul, a, reversed(pulse))))
            pulse.append(t1 - self.ambient)
        settled, _ = twin.advance(self.load, q2, 1000 * self._SENSOR_S)
        return Arx(a, b, offset=settled * (1 + sum(a)), noise=0.0)
