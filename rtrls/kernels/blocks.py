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
from rtrls.kernels.solve import add_multiple


class Blocks(State):
    place: int
    kept: int
    errors: Vector  # of the current sample, before it was whitened
    places: Integers
    cov: Matrix
    lower: Matrix
    whitened: Matrix


def new_blocks(cov: Matrix, outputs: int, width: int) -> Blocks:
    rows = len(cov)
    return Blocks(
        errors=np.zeros(outputs),
        places=np.zeros(rows),
        cov=cov,
        lower=np.zeros_like(cov),
        whitened=np.zeros((rows, width)),
    )


@kernel
def whiten(blocks: Blocks, row: Vector) -> None:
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
def next_place(blocks: Blocks) -> None:
    blocks.place += 1
    if blocks.place == len(blocks.cov):
        blocks.place = blocks.kept = 0
