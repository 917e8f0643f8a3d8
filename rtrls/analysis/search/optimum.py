"""The plant of a given structure that simulates a record best.

Levenberg–Marquardt steps move the poles and delays. B, the offset and the initial states are linear
and are solved for at each trial (variable projection). A pass keeps only a Gram matrix, which the
δ form leaves well conditioned.
"""

import functools
from dataclasses import dataclass

import numpy as np

from rtrls.analysis.search.plant import Plant, basis, poles_of
from rtrls.analysis.search.record import Record
from rtrls.analysis.search.response import Pass, count_stretches, frame_of
from rtrls.jit.types import Matrix, Vector

# An integrator is a pole this many record lengths slow, so that it leaks 0.1% over the record.
_SLOWEST_IN_RECORDS = 1000
_RIDGE = 1e-13  # above the rounding of a Gram matrix that has a unit diagonal
_EMPTY = 1e-150  # A column with less holds only the banks' dither.
# Errors below this share of the output's energy are rounding, and favour no model.
_ROUNDING = 1e-13
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e-12, 1e2
_FEWEST_BLOCKS = 24


@dataclass(frozen=True, eq=False)
class Fitted:
    plant: Plant
    record: Record
    linear: Vector  # β…, and the constant in the plant's frame
    states: Matrix
    rss: float
    counted: int

    @property
    def variance(self) -> float:
        floor = _ROUNDING * self.record.energy + np.finfo(float).tiny
        return (self.rss + floor) / max(self.counted, 1)

    @property
    def gains(self) -> Vector:
        return self.gain_map() @ self.linear[:-1]

    @property
    def offset(self) -> float:
        frame = frame_of(self.plant, self.record)
        return float(frame.output + self.linear[-1] - self.gains @ frame.inputs)

    def gain_map(self) -> Matrix:
        """From β to the gain of each input."""
        plant = self.plant
        owners = np.repeat(np.eye(len(plant.nb)), plant.nb, axis=1)
        at_one = np.concatenate([basis(plant.nf, terms).sum(axis=0) for terms in plant.nb])
        return owners * at_one / (plant.alpha[0] if plant.nf else 1.0)

    def errors(self) -> Vector:
        """Of a bounded record, times the roots of the weights; 0 where a row does not count."""
        run = Pass(self.plant, self.record, self.linear, self.states, is_linear=True)
        return np.concatenate([columns[:, -1] for columns in run.columns()])

    @functools.cached_property
    def inflation(self) -> float:
        """How many rows say as much as one would with white errors."""
        return inflation_of(self.errors())

    @functools.cached_property
    def gram(self) -> Matrix:
        """Of the columns of `Pass`, without what the initial states can explain."""
        return _gram(Pass(self.plant, self.record, self.linear, self.states, is_linear=False))[0]


def inflation_of(errors: Vector) -> float:
    """Sums of white errors grow as the root of their number, and sums of slow ones faster."""
    sums = errors[errors != 0.0]
    energy, largest = sums @ sums, 1.0
    while energy > 0.0 and (blocks := len(sums) // 2) >= _FEWEST_BLOCKS:
        sums = sums[: 2 * blocks : 2] + sums[1 : 2 * blocks : 2]
        # Less one standard error, since the largest of several estimates is too high.
        largest = max(largest, sums @ sums / energy * (1.0 - np.sqrt(2.0 / blocks)))
    return float(largest)


def solve(gram: Matrix, right: np.ndarray, damping: float | np.ndarray = 0.0) -> np.ndarray:
    """Of one system or a stack, whatever the columns' units. An empty column gets 0."""
    diagonal = np.diagonal(gram, axis1=-2, axis2=-1)
    scale = ((diagonal > _EMPTY) / np.sqrt(np.maximum(diagonal, _EMPTY)))[..., None]
    scaled = gram * scale * scale.mT + np.eye(gram.shape[-1]) * (_RIDGE + damping)
    return scale * np.linalg.solve(scaled, scale * right)


def project(plant: Plant, record: Record, near: Vector | None = None) -> Fitted:
    """With the poles and delays as they are. From a `near` solution, the rss keeps more digits."""
    near = np.zeros(sum(plant.nb) + 1) if near is None else near
    run = _from_zero_states(plant, record, near)
    gram, by_stretch = _gram(run)
    change = solve(gram[:-1, :-1], gram[:-1, -1:])[:, 0]
    rss = gram[-1, -1] - change @ (2.0 * gram[:-1, -1] - gram[:-1, :-1] @ change)
    states = np.ascontiguousarray(by_stretch @ np.r_[-change, 1.0])
    is_sound = np.isfinite(rss) and run.counted > len(near) + states.size
    rss = max(rss, _RIDGE * gram[-1, -1] / 100) if is_sound else np.inf
    return Fitted(plant, record, near + change, states, float(rss), run.counted)


def optimise(fitted: Fitted, most_steps: int = 15, enough: float = 0.1) -> Fitted:
    """Stops once a step gains less than `enough` times the variance of one error."""
    damping = _FIRST_DAMPING
    for _ in range(most_steps if np.isfinite(fitted.rss) else 0):
        while (
            trial := _trial(fitted, damping, enough)
        ) is None or trial.variance > fitted.variance:
            if (damping := max(10.0 * damping, _FIRST_DAMPING)) > _MOST_DAMPING:
                return fitted
        gain = (fitted.variance - trial.variance) * trial.counted / trial.variance
        if trial is fitted or (gain < enough and damping <= _FIRST_DAMPING / 100):
            return trial
        fitted, damping = trial, max(damping / 30.0, _LEAST_DAMPING)
    return fitted


def longest_delay(record: Record) -> int:
    """Beyond half of a file, too little of the response is left in it."""
    return record.rows // record.starts // 2


def _trial(fitted: Fitted, damping: float, enough: float) -> Fitted | None:
    """`fitted` itself if no step promises enough, and None if this one is unstable."""
    plant, record, gram = fitted.plant, fitted.record, fitted.gram
    if not np.isfinite(gram).all():
        return fitted
    poles_at, delays_at = len(fitted.linear), len(fitted.linear) + plant.nf
    now = np.r_[fitted.linear, plant.alpha, plant.delays]
    low, high = np.full(len(now), -np.inf), np.full(len(now), np.inf)
    low[delays_at:], high[delays_at:] = 0.0, longest_delay(record)
    low[poles_at : poles_at + 1] = _least_alpha(plant.alpha, record)
    is_free = np.arange(len(now)) < (delays_at if plant.has_whole_delays else len(now))
    is_damped = np.arange(len(now)) >= poles_at

    def step(damping: float) -> Vector:
        free = gram[:-1] * is_free[:, None]
        return solve(free[:, :-1] * is_free, free[:, -1:], damping * is_damped)[:, 0]

    change = step(damping)
    is_held = ((now <= 1.001 * low) & (change < 0.0)) | ((now >= high) & (change > 0.0))
    if is_held.any():
        is_free &= ~is_held
        change = step(damping)
    if step(_LEAST_DAMPING) @ gram[:-1, -1] < enough * fitted.variance:
        return fitted
    moved = np.where(is_free, np.clip(now + change, low, high), now)
    alpha = moved[poles_at:delays_at]
    alpha[:1] = np.maximum(alpha[:1], _least_alpha(alpha, record))
    if not (np.isfinite(moved).all() and (np.abs(poles_of(alpha)) < 1.0).all()):
        return None
    return project(plant._replace(alpha=alpha, delays=moved[delays_at:]), record, moved[:poles_at])


def _least_alpha(alpha: Vector, record: Record) -> float:
    """A pole much slower than the others has the time constant α₁/α₀."""
    return (alpha[1] if len(alpha) > 1 else 1.0) / (_SLOWEST_IN_RECORDS * record.rows)


def _from_zero_states(plant: Plant, record: Record, linear: Vector) -> Pass:
    states = np.zeros((count_stretches(plant, record), plant.nf))
    return Pass(plant, record, linear, states, is_linear=True)


def _gram(run: Pass) -> tuple[Matrix, np.ndarray]:
    """Also each stretch's regression of the columns on its free responses."""
    gram = np.zeros((run.width, run.width))
    for columns in run.columns():
        gram += columns.T @ columns
    order = run.products.shape[1]
    own, shared = run.products[:, :, :order], run.products[:, :, order:]
    if not own.size:
        return gram, shared
    by_stretch = solve(own, shared)
    return gram - shared.reshape(-1, run.width).T @ by_stretch.reshape(-1, run.width), by_stretch
