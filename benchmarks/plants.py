"""Seeded experiments on plants whose gain and time constants are known. No code is rtrls's."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.fitters import Array


class Experiment(NamedTuple):
    u: Array
    y: Array
    gain: float
    time_constants: list[float]  # in samples, the slowest first
    delay: int
    about: str


def experiment(seed: int) -> Experiment:
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    lags = [between(10, 1500)]
    for _ in range(rng.integers(3)):
        lags.append(lags[-1] / between(3, 10))
    gain = between(1e-3, 1e3) * rng.choice([-1, 1])
    delay = int(rng.choice([0, rng.uniform(0, 10), rng.uniform(0, lags[0])]))
    rows = max(int(between(6, 60) * lags[0]), 200) + delay
    kind = str(rng.choice(["step", "steps", "prbs"]))
    amplitude = between(0.1, 300)
    u = amplitude * (_input(rng, kind, rows, lags[0]) + rng.choice([0, -0.5, rng.uniform(0, 3)]))

    start = str(rng.choice(["rest", "rest", "off", "moving"] if kind != "step" else ["rest"]))
    history = int(12 * lags[0]) + delay
    before = np.full(history, 0.0 if start == "off" else u[0])
    if start == "moving":
        before += amplitude * _input(rng, "prbs", history, lags[0])
    driven = np.r_[before, u] - before[0]
    # Lags that differ are a sum of first-order terms, each of which a held input drives exactly.
    response = np.full(len(driven), before[0])
    for lag in lags:
        share = np.prod([lag / (lag - other) for other in lags if other != lag])
        pole = np.exp(-1 / lag)
        response += share * signal.lfilter([0, 1 - pole], [1, -pole], driven)
    y = gain * response[history - delay :][:rows]

    noise = rng.uniform(0.01, 0.05)
    size = rng.choice([np.std(y), np.ptp(y)])
    y = y + rng.choice([0, rng.uniform(-10, 10)]) * np.ptp(y) + rng.normal(0, noise * size, rows)
    if resolution := rng.choice([0, between(0.002, 0.03)]) * np.ptp(y):
        y = np.round(y / resolution) * resolution
    about = f"{kind}, {start}, {rows} rows, noise {noise * size / abs(gain * amplitude):.1%}"
    return Experiment(u, y, float(gain), lags, delay, about)


def _input(rng: np.random.Generator, kind: str, rows: int, lag: float) -> Array:
    if kind == "prbs":
        hold = max(int(lag * rng.choice([0.1, 0.3, 1.0])), 1)
        bits = np.r_[rng.permutation(2), rng.integers(2, size=rows // hold)]
        return np.repeat(bits, hold)[:rows].astype(float)
    if kind == "step":
        first = rng.choice([1, rng.integers(2, 20), rng.integers(rows // 20, rows // 4)])
        return (np.arange(rows) >= first) * float(rng.choice([-1, 1]))
    steps = rng.integers(2, 9)
    levels = np.cumsum(rng.uniform(0.3, 1, steps + 1) * rng.choice([-1, 1], steps + 1))
    return (levels - levels[0])[np.arange(rows) * (steps + 1) // rows] / np.ptp(levels)
