"""`feed_many` for a small, plain RLS with one output, quicker on rows that need no care.

One step is a long chain: the rotations, then the back-substitution, then the change alarm. Here
the rotations of a row run beside the other two for the row before, which they do not depend on.
They read one factor and write another, so a row that needs care after all has changed nothing,
and goes to the model's `step`. The arithmetic is the step's own, and gives the same bits.
"""

import functools
import math
from typing import Any

import numpy as np

from rtrls.jit.compile import inline_kernel
from rtrls.jit.lanes import WIDTH, fused, lanes, load, splat, store, total, whole
from rtrls.jit.types import AnyMatrix, AnyVector, Bytes, Matrix, Vector
from rtrls.kernels.change import watch_error
from rtrls.kernels.factor import (
    begin_row,
    copy_lanes,
    end_row,
    rotate_block,
    rows_before_flush,
)
from rtrls.kernels.feed import OWN_FORGETTING, feed_many
from rtrls.kernels.model import Model, _sized_kernel, is_usable_sized, plain_step_kernel
from rtrls.kernels.solve import NO_BASIS, solve_block, targets_of

# Beyond this the processor is busy enough as it is, and two triangles crowd its cache.
_LARGEST_SIZE = 32
# Where a stretch is shorter than this it has cost more than it saved, and the next one waits.
_FEW_ROWS = 8
_LONGEST_PAUSE = 256


@inline_kernel
def _fetch(row: Vector, values: AnyVector, offset: float, size: int) -> None:
    last = size - WIDTH
    for at in range(0, last, WIDTH):
        store(row, at, whole(lanes(values[at], values[at + 1], values[at + 2], values[at + 3])))
    left = len(values) - last
    if left == WIDTH:
        given = lanes(values[last], values[last + 1], values[last + 2], values[last + 3])
    else:
        given = lanes(
            values[last] if left > 0 else offset,
            values[last + 1] if left > 1 else offset * (left == 1),
            values[last + 2] if left > 2 else offset * (left == 2),
            offset * (left == 3),
        )
    store(row, last, whole(given))


@inline_kernel
def _keep(theta: Vector, kept: Vector, size: int) -> None:
    last = size - WIDTH
    for at in range(0, last, WIDTH):
        store(kept, at, load(theta, at))
    if len(kept) == size:
        store(kept, last, load(theta, last))
    else:
        for k in range(WIDTH - 1):
            if last + k < len(kept):
                kept[last + k] = theta[last + k]


@inline_kernel
def _run_calm(
    model: Model,
    x: AnyMatrix,
    y: AnyMatrix,
    weights: AnyVector,
    forgetting: AnyVector,
    thetas: Matrix,
    errors: Matrix,
    residuals: Matrix,
    alarms: Bytes,
    start: int,
    end: int,
    size: int,
) -> int:
    """Take rows from `start` for as long as they are calm, and return the first that is left."""
    factor, detector, row, theta = model.factor, model.detector, model.row, model.theta[0]
    source, target, width = factor, model.solver.draft, size + WIDTH  # At full rank it is spare.
    index, count, offset = start, factor.count, 1.0 * model.offset
    error = reading = scale = reach = 0.0
    while True:
        # Unsigned, to spare the tests for negative indices. The last turn only finishes a row.
        now, before = np.uint64(min(index, end - 1)), np.uint64(max(index - 1, 0))
        weight = weights[now]
        rate = model.forgetting if forgetting[now] == OWN_FORGETTING else forgetting[now]
        _fetch(row, x[now], offset, size)
        store(row, size, lanes(y[now, 0], 0.0, 0.0, 0.0))
        begin_row(source, target, row, weight, rate, size, width)
        variance, triangle = 1.0 / weight, source.triangle
        for first in range(0, size, WIDTH):
            variance = rotate_block(source, target, first, width, variance, False)
            mirrored = size - WIDTH - first
            sides = targets_of(triangle, mirrored * width + size, width)
            solve_block(triangle, theta, mirrored, size, width, sides)

        if index > start:
            raised, detector.surprise = detector.alarms, 0.0
            watch_error(detector, 0, error, reading, scale, reach)
            errors[before, 0], residuals[before, 0] = error, error * scale
            alarms[before] = detector.alarms != raised
            if len(thetas) > 0:
                _keep(theta, thetas[before], size)
        must_answer = detector.auto_forgetting and detector.surprise > 0.0
        # The larger weight leaves rows near the limit to the step, which counts no offset.
        is_usable = is_usable_sized(row, 2.0 * weight + 1.0, width)
        if index == end or variance == 0.0 or must_answer or not is_usable:
            break

        end_row(source, target, variance, rate, size, width)
        sums = splat(0.0)
        for at in range(0, size, WIDTH):
            sums = fused(load(theta, at), load(row, at), sums)
        reading, count = y[now, 0], fused(rate, count, 1.0)
        error, scale = reading - total(sums), math.sqrt(1.0 / variance)
        reach = count * fused(variance, weight, -1.0)
        source, target, index = target, source, index + 1

    if (index - start) % 2 == 1:
        copy_lanes(source.pivots, factor.pivots)
        copy_lanes(source.scales, factor.scales)
        copy_lanes(source.kept_while_zero, factor.kept_while_zero)
        copy_lanes(source.triangle, factor.triangle)
    if index > start:
        model.error[0], model.residual[0] = errors[index - 1, 0], residuals[index - 1, 0]
    factor.count, factor.added = count, factor.added + index - start
    model.samples += index - start
    return index


@functools.cache
def _feed_kernel(size: int) -> Any:
    def feed_calm(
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
        start, pause = 0, 1
        while start < len(y):
            these, samples = slice(start, start + pause), model.samples
            feed_many(
                model, x[these], y[these], weights[these], forgetting[these], events[these],
                thetas[these], errors[these], residuals[these], alarms[these],
            )  # fmt: skip
            start = end = reached = start + pause
            # Only after a row of its own is θ sure to be what the triangle gives.
            has_solved = model.samples > samples and not model.frozen
            if has_solved and model.rank == model.factor.n and model.solver.spanned == NO_BASIS:
                end = min(len(y), start + rows_before_flush(model.factor))
            for index in range(start, min(end, len(events))):
                if events[index] != 0:
                    end = index
                    break
            if end > start:
                reached = _run_calm(
                    model, x, y, weights, forgetting, thetas, errors, residuals, alarms,
                    start, end, size,
                )  # fmt: skip
            pause = 1 if reached - start >= _FEW_ROWS else min(2 * pause, _LONGEST_PAUSE)
            start = reached

    return _sized_kernel(feed_calm, size)


def feed_kernel_for(model: Model) -> Any:
    """`feed_many`, or a kernel that does the same for this model sooner."""
    size = model.factor.size
    is_plain = (
        len(model.error) == 1
        and model.step is plain_step_kernel(size, 1)
        and not (model.is_bounded or model.holds_at_rest or model.window.horizon)
        and not (model.huber.threshold or len(model.drift.directions))
    )
    return _feed_kernel(size) if is_plain and size <= _LARGEST_SIZE else feed_many
