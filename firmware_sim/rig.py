"""A plant on its bench: excitation, scheduled changes, the sensor and the log of the truth."""

import itertools
import math
import random
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from firmware_sim import plants
from firmware_sim.actuator import Actuator
from firmware_sim.csv_log import CsvLog

PLANTS: dict[str, type[plants.Arx]] = {
    "motor": plants.Motor,
    "heater": plants.Heater,
    "arx": plants.Arx,
    "unstable": plants.Unstable,
    "nonminimum": plants.NonMinimumPhase,
    "echo": plants.Echo,
}
_STEP_HOLDS = 20
_LONGEST_COAST = 100_000


def make_plant(options: Namespace) -> plants.Arx:
    kind = PLANTS[options.plant]
    settings = {name: getattr(options, name) for name in ("a", "b", "c", "nk", "offset", "noise")}
    if issubclass(kind, plants.TwoLags):
        settings["period_s"] = options.period
    given = {name: value for name, value in settings.items() if value is not None}
    plant = kind(seed=options.seed, **given)
    plant.limits = options.limits
    return plant


def excitation(options: Namespace, ratings: plants.Ratings) -> Iterator[float]:
    level = ratings.level if options.level is None else options.level
    amplitude = ratings.amplitude if options.amplitude is None else options.amplitude
    hold = max(1, round(ratings.hold_s / options.period))
    choose = random.Random(f"input {options.seed}")
    while True:
        if options.input == "prbs":
            swing, samples = 2 * choose.getrandbits(1) - 1.0, hold
        elif options.input == "steps":
            swing, samples = round(choose.uniform(-1, 1), 3), hold * _STEP_HOLDS
        else:
            swing, samples = 0.0, 1
        u = plants.clip(level + amplitude * swing, options.limits)
        yield from itertools.repeat(u, options.hold or samples)


def apply_changes(
    options: Namespace, plant: plants.Arx | plants.TwoHeaters, k: int, time_s: float
) -> None:
    """Set the parameters under which the plant moves on to sample k."""
    jumped = k >= options.change_at
    plant.gain_factor = (options.gain_factor if jumped else 1.0) * (1 + options.drift * time_s)
    if k == options.load_at:
        plant.load = options.load
    if k == options.change_at and isinstance(plant, plants.TwoLags):
        plant.scale_inertia(options.inertia_factor)


class Sensor:
    """Measurement noise, then an ADC that rounds to its nearest code and clips."""

    def __init__(self, options: Namespace) -> None:
        self._noise = options.measurement_noise
        self._gauss = random.Random(f"sensor {options.seed}").gauss
        self._low, high = options.adc_range
        self._top_code = 2**options.adc_bits - 1
        self._step = (high - self._low) / (self._top_code + 1)
        self.ideal = not self._noise and not self._top_code

    def read(self, value: float) -> float:
        if self._noise:
            value += self._gauss(0.0, self._noise)
        if not self._top_code:
            return value
        code = round(plants.clip((value - self._low) / self._step, (0, self._top_code)))
        return self._low + code * self._step


class TruthLog:
    """Writes k,t,u,y,true_y. A row waits for its u, which the host may yet have to send."""

    def __init__(self, path: Path | None) -> None:
        self.active = path is not None
        self._file = CsvLog(path, "--log", "k,t,u,y,true_y")
        self._waiting: tuple[int, float, float, float] | None = None

    def measured(self, k: int, time_s: float, y: float, true_y: float) -> None:
        self._waiting = (k, time_s, y, true_y)

    def applied(self, u: float) -> None:
        if self._waiting:
            k, time_s, y, true_y = self._waiting
            self._waiting = None
            self._file.write(k, f"{time_s:.12g}", u, y, true_y)

    def close(self, last_u: float) -> dict[str, object]:
        """Return an entry for the books if the log is incomplete."""
        self.applied(last_u)
        return self._file.close()


class Rig:
    """Gives (u, y) for each sample, or (y,) when the host's commands drive the plant."""

    has_header = True
    length = math.inf

    def __init__(self, options: Namespace, actuator: Actuator) -> None:
        self._options = options
        self._actuator = actuator
        self._plant = make_plant(options)
        self._initial_theta = self._plant.theta
        self._sensor = Sensor(options)
        self._log = TruthLog(options.log)
        ratings = self._plant.ratings
        commanded = options.input == "command"
        self._excitation = None if commanded else excitation(options, ratings)
        self.names: Sequence[str] = ("u", "y")[commanded:]
        self.units: Sequence[str] = (ratings.input_unit, ratings.output_unit)[commanded:]
        self._k = 0
        self._unobserved_steps = 0
        self._drifts = bool(options.drift)
        self._changes_at = {options.change_at, options.load_at}
        self._u = actuator.safe

    def sample(self) -> Sequence[float]:
        plant, log, k = self._plant, self._log, self._k
        held = self._held_input()
        if self._excitation:
            self._u = next(self._excitation)
        time_s = (k + self._unobserved_steps) * self._options.period
        if self._drifts or k in self._changes_at:
            apply_changes(self._options, plant, k, time_s)
        if plant.nk == 0:
            plant.step(self._u)
        elif k:
            plant.step(held)
        y = plant.y if self._sensor.ideal else self._sensor.read(plant.y)
        if log.active:
            log.applied(held)
            log.measured(k, time_s, y, plant.y)
        self._k = k + 1
        return (self._u, y) if self._excitation else (y,)

    def coast(self, steps: int) -> None:
        """Let the plant run unobserved on the safe output, as it does during a reboot."""
        self._log.applied(self._held_input())
        self._u = self._actuator.safe
        for _ in range(min(steps, _LONGEST_COAST)):
            self._plant.step(self._u)
        self._unobserved_steps += steps

    def close(self) -> dict[str, object]:
        """Complete the log and return the plant's part of the books."""
        truth = plant_books(self._plant, self._initial_theta, self._options.period)
        return {**truth, **self._log.close(self._held_input())}

    def _held_input(self) -> float:
        return self._u if self._excitation else self._actuator.output


def plant_books(
    plant: plants.Arx, initial_theta: list[float], period_s: float
) -> dict[str, object]:
    orders = {"na": len(plant.a), "nb": len(plant.b), "nc": len(plant.c), "nk": plant.nk}
    return {**orders, "theta": plant.theta, "initial_theta": initial_theta, "period_s": period_s}
