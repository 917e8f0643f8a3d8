"""Feeding a caller's arrays to a model: one sample, a table of them, or a bank of models."""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, lanes, load, store, whole
from rtrls.jit.state import shifted
from rtrls.jit.types import AnyMatrix, AnyVector, Bytes, Matrix, Vector
from rtrls.kernels.factor import copy_lanes
from rtrls.kernels.model import Model, count_row, refine

AnyCube = Annotated[NDArray[np.float64], types.Array(types.float64, 3, "A", readonly=True)]
Cube = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]

# What happened just before a sample, as bits.
GAP = 1
RESET = 2
FROZEN = 4
# Passed in place of a forgetting factor to use the model's own.
OWN_FORGETTING = 0.0


@kernel
def note_events(model: Model, events: int) -> None:
    if events & GAP:
        model.lags.since_gap = 0
        model.method.note_gap(model.method.state, model)
    if events & RESET:
        model.start_over(model)
    model.frozen = events & FROZEN != 0


@inline_kernel
def _put(row: Vector, values: AnyVector) -> None:
    # Whole lanes, since a vector load must otherwise wait for four separate stores to retire.
    count, at = len(values), 0
    while at + WIDTH <= count:
        store(row, at, whole(lanes(values[at], values[at + 1], values[at + 2], values[at + 3])))
        at += WIDTH
    if at < count:
        second = values[at + 1] if at + 1 < count else 0.0
        third = values[at + 2] if at + 2 < count else 0.0
        store(row, at, whole(lanes(values[at], second, third, 0.0)))


@inline_kernel
def _step(model: Model, weight: float, forgetting: float) -> None:
    model.step(model, weight, model.forgetting if forgetting == OWN_FORGETTING else forgetting)


@kernel
def feed_one(model: Model, x: AnyVector, y: float, weight: float, forgetting: float) -> float:
    _put(model.row, x)
    store(model.row, model.factor.size, lanes(y, 0.0, 0.0, 0.0))
    _step(model, weight, forgetting)
    return model.error[0]


@kernel
def feed_outputs(
    model: Model, x: AnyVector, y: AnyVector, weight: float, forgetting: float
) -> None:
    _put(model.row, x)
    _put(model.row[model.factor.size :], y)
    _step(model, weight, forgetting)


@inline_kernel
def _copy_theta(theta: Matrix, n: int, flat: Vector) -> None:
    """Parameter by parameter, and for each of them output by output."""
    outputs, column = len(theta), 0
    while outputs == 1 and column + WIDTH <= n:
        store(flat, column, load(theta[0], column))
        column += WIDTH
    while column < n:
        for output in range(outputs):
            flat[column * outputs + output] = theta[output, column]
        column += 1


@kernel
def feed_many(
    model: Model,
    x: AnyMatrix,
    y: AnyMatrix,
    weights: AnyVector,
    forgetting: AnyVector,
    events: Bytes,
    thetas: Matrix,
    errors: Matrix,
    residuals: Matrix,
    alarms: Bytes,
) -> None:
    """`events` and `thetas` may be empty."""
    row, targets, theta, n = model.row, model.row[model.factor.size :], model.theta, model.factor.n
    error, residual, detector = model.error, model.residual, model.detector
    for index in range(len(y)):
        if len(events) > 0:
            note_events(model, events[index])
        _put(row, x[index])
        if len(error) == 1:
            store(targets, 0, lanes(y[index, 0], 0.0, 0.0, 0.0))
        else:
            _put(targets, y[index])
        raised = detector.alarms
        _step(model, weights[index], forgetting[index])
        alarms[index] = detector.alarms != raised
        errors[index, 0], residuals[index, 0] = error[0], residual[0]
        for output in range(1, len(error)):
            errors[index, output], residuals[index, output] = error[output], residual[output]
        if len(thetas) > 0:
            _copy_theta(theta, n, thetas[index])


@kernel
def feed_block(model: Model, rows: Matrix) -> None:
    """The rows are one measurement, and complete: no lags or offset are filled in."""
    for index in range(len(rows)):
        copy_lanes(rows[index], model.row)
        if count_row(model, model.row, 1.0, model.forgetting):
            model.learn(model, 1.0, model.forgetting, index > 0)
    refine(model)


@kernel
def feed_bank(
    first: Model,
    spacing_bytes: int,
    members: tuple[int, int],
    x: AnyCube,
    y: AnyCube,
    weights: AnyMatrix,
    forgetting: float,
    thetas: Cube,
    errors: Cube,
) -> None:
    """Arrays are (samples, members, …). Each member takes all its samples while it is in cache."""
    for member in range(members[0], members[1]):
        model = shifted(first, member * spacing_bytes)
        for index in range(len(y)):
            _put(model.row, x[index, member])
            _put(model.row[model.factor.size :], y[index, member])
            _step(model, weights[index, member], forgetting)
            for output in range(y.shape[2]):
                errors[index, member, output] = model.error[output]
            if len(thetas) > 0:
                _copy_theta(model.theta, model.factor.n, thetas[index, member])
