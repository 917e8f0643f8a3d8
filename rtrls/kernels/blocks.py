"""Consecutive samples whose noise has a full covariance V (Eglit), made white as they arrive.

With V = L·Lᵀ, the rows of L⁻¹·[H y] have independent unit noise. L is built row by row from the
samples that did arrive, so a rejected one leaves the rest of its block exact.

    cov, lower  (m, m)    whitened  (m, width)    places  (m,)  where each kept row was in the block
"""

import math

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import Model, admit, error_of
from rtrls.kernels.solve import add_multiple


class Blocks(State):
    place: int
    kept: int
    errors: Vector  # of the current sample, before it was whitened
    places: Integers
    cov: Matrix
    lower: Matrix
    whitened: Matrix


def whitening_method(cov: Matrix, outputs: int, width: int) -> Method:
    rows = len(cov)
    blocks = Blocks(
        errors=np.zeros(outputs),
        places=np.zeros(rows),
        cov=cov,
        lower=np.zeros_like(cov),
        whitened=np.zeros((rows, width)),
    )
    return new_method(blocks, step=_step, note_gap=_next_place)


@kernel
def _whiten(blocks: Blocks, row: Vector) -> None:
    lower, index = blocks.lower, blocks.kept
    blocks.places[index] = blocks.place
    for earlier in range(index + 1):
        entry = blocks.cov[blocks.place, blocks.places[earlier]]
        for inner in range(earlier):
            entry -= lower[index, inner] * lower[earlier, inner]
        if earlier < index:
            lower[index, earlier] = entry / lower[earlier, earlier]
            add_multiple(row, -lower[index, earlier], blocks.whitened[earlier])
        else:
            lower[index, index] = math.sqrt(entry)
    for column in range(len(row)):
        row[column] = blocks.whitened[index, column] = row[column] / lower[index, index]
    blocks.kept += 1


@kernel
def _next_place(blocks: Blocks, model: Model) -> None:
    blocks.place += 1
    if blocks.place == len(blocks.cov):
        blocks.place = blocks.kept = 0


@kernel
def _step(blocks: Blocks, model: Model, weight: float, forgetting: float) -> None:
    if admit(model, model.row, weight, forgetting):
        same_measurement = blocks.kept > 0
        for output in range(len(model.error)):
            blocks.errors[output] = error_of(model, output)
        for column in range(len(model.row)):
            model.row[column] *= math.sqrt(weight)
        _whiten(blocks, model.row)
        model.learn(model, 1.0, forgetting, same_measurement)
        for output in range(len(model.error)):
            model.error[output] = blocks.errors[output]
    _next_place(blocks, model)
