"""Starting points. Descent finds only the nearest minimum, so delays and resonances are scanned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtrls.analysis.search.optimum import Fitted, longest_delay
from rtrls.analysis.search.plant import Plant
from rtrls.analysis.search.record import WEIGHT, Record, Y
from rtrls.analysis.search.response import Pass
from rtrls.jit.types import Vector

Poles = NDArray[Any]

# Neighbours on these grids respond enough alike for descent to cross between them.
_LAG_RATIO, _FREQUENCY_RATIO, _DAMPING = 3.0, 1.5, 0.2
_FASTEST_LAG, _HIGHEST_FREQUENCY, _FEWEST_PERIODS = 0.5, 2.5, 2


def lags(record: Record) -> Iterator[Poles]:
    time_constant = _FASTEST_LAG
    while time_constant < _LAG_RATIO * record.rows:
        yield np.exp([-1.0 / time_constant])
        time_constant *= _LAG_RATIO


def resonances(record: Record) -> Iterator[Poles]:
    frequency = _HIGHEST_FREQUENCY
    while frequency == _HIGHEST_FREQUENCY or frequency * record.rows > 2 * np.pi * _FEWEST_PERIODS:
        yield np.exp(frequency * (-_DAMPING + np.array([1j, -1j])))
        frequency /= _FREQUENCY_RATIO


class Scanner:
    """Correlates a target with each input's response to some poles, at every delay at once."""

    def __init__(self, record: Record) -> None:
        table = record.table()
        self._record, self._roots = record, np.sqrt(table[:, WEIGHT])
        self.output = self._roots * (table[:, Y] - record.level)
        self._delays = longest_delay(record) + 1
        self._size = 1 << (record.rows + self._delays).bit_length()
        unweighted = table.copy()
        unweighted[:, WEIGHT] = 1.0
        self._unweighted = Record([unweighted])
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def best_plant(self, grid: Iterator[Poles], *, is_at_rest: bool = True) -> Plant:
        """The poles that explain most of the output, with the best delay for each input."""
        found = []
        for poles in grid:
            target = self.output if is_at_rest else self._without_transient(poles)
            explained = self._explained(poles, target)
            left = target @ target - explained.max(axis=1).sum()
            found.append((left, poles, explained.argmax(axis=1)))
        _, poles, delays = min(found, key=lambda each: each[0])
        return Plant(np.zeros(0), (1,) * len(delays), delays.astype(float)).with_poles(poles)

    def missing_poles(self, fitted: Fitted, grid: Iterator[Poles]) -> Poles:
        """Those that explain most of what is left."""
        errors = fitted.errors()
        return max(grid, key=lambda poles: self._explained(poles, errors).max())

    def other_delays(self, fitted: Fitted) -> Vector:
        """The best delay for each input, once the other inputs' share of the output is gone."""
        plant, delays = fitted.plant, fitted.plant.delays.copy()
        (columns,) = Pass(
            plant, self._record, fitted.linear, fitted.states, is_linear=True
        ).columns()
        for at, end in enumerate(np.cumsum(plant.nb)):
            terms = slice(end - plant.nb[at], end)
            target = columns[:, -1] + columns[:, terms] @ fitted.linear[terms]
            delays[at] = self._explained(plant.poles, target)[at].argmax()
        return delays

    def _without_transient(self, poles: Poles) -> Vector:
        decay = poles[0] ** np.arange(len(self.output))
        free = np.column_stack([np.ones(len(decay)), decay.real, decay.imag]) * self._roots[:, None]
        return self.output - free @ np.linalg.lstsq(free, self.output)[0]

    def _explained(self, poles: Poles, target: Vector) -> np.ndarray:
        """The energy that a gain and a constant would explain, (inputs, delays)."""
        spectra, sums, energies = self._responses(poles)
        weighted = target * self._roots
        spectrum = np.fft.rfft(weighted, self._size)
        products = np.fft.irfft(spectra * spectrum, self._size)[:, : self._delays]
        return (products - sums * weighted.mean()) ** 2 / (energies * np.mean(self._roots**2))

    def _responses(self, poles: Poles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their conjugate spectra, and at each delay their sums and centred energies."""
        if (key := poles.tobytes()) not in self._known:
            record, inputs = self._unweighted, self._record.inputs
            plant = Plant(np.zeros(0), (1,) * inputs, np.zeros(inputs)).with_poles(poles)
            no_states = np.zeros((0, plant.nf))
            (columns,) = Pass(
                plant, record, np.zeros(inputs + 1), no_states, is_linear=True
            ).columns()
            responses = columns[:, :inputs].T
            sums, squares = (
                each.cumsum(axis=1)[:, ::-1][:, : self._delays]
                for each in (responses, responses**2)
            )
            # The floor keeps the rounding of the transform from passing for a match.
            energies = squares - sums**2 / record.rows + 1e-9 * squares[:, :1] + 1e-150
            self._known[key] = np.fft.rfft(responses, self._size).conj(), sums, energies
        return self._known[key]
