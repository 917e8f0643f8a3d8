"""`feed_bank` for plain RLS with one output, a team at a time.

Each stage of a row is done for all the team's packs before the next, so that the processor finds
independent work close together. Sets of members are the bits of an integer.
"""

import functools

from rtrls.jit.bits import leading_zeros
from rtrls.jit.compile import Kernel, inline_kernel, kernel
from rtrls.jit.lanes import WIDTH
from rtrls.jit.packs import PACK, bits_of, filled, gather, gather_four, scatter_four, get, mask_of, prefetch, put, root, scatter
from rtrls.jit.state import shifted
from rtrls.jit.types import AnyMatrix, AnyVector, Matrix, Vector
from rtrls.kernels.abreast.change import accumulate, is_studying, is_unusual, study
from rtrls.kernels.abreast.factor import (
    COUNT,
    DUE,
    ERROR,
    ERROR_SCALE,
    PER_COLUMN,
    READING,
    ROW,
    THETA,
    VARIANCE,
    WEIGHT,
    add_residual,
    back_substitute,
    fade,
    predict,
    rotate_block,
)
from rtrls.kernels.abreast.team import (
    TEAM,
    Team,
    half_before,
    join,
    join_detector,
    may_join,
    set_due,
    withdraw,
    withdraw_detector,
)
from rtrls.kernels.change import watch_error
from rtrls.kernels.feed import AnyCube, Cube, feed_one
from rtrls.kernels.model import Model, _sized_kernel

# A team's samples lie too far apart for the processor to see the next one coming.
_SAMPLES_AHEAD = 2


@inline_kernel
def _highest(members: int) -> int:
    return 63 - leading_zeros(members)


@inline_kernel
def _take_inputs(x: AnyMatrix, start: int, work: Vector, n: int, size: int) -> None:
    for first in range(0, size, WIDTH):
        if first + WIDTH <= x.shape[1] and x.strides[1] == 8:
            x0, x1, x2, x3 = gather_four(x, start, first)
            put(work, ROW + first, x0)
            put(work, ROW + first + 1, x1)
            put(work, ROW + first + 2, x2)
            put(work, ROW + first + 3, x3)
            continue
        for column in range(first, first + WIDTH):
            if column < x.shape[1]:
                put(work, ROW + column, gather(x[:, column], start))
            else:
                put(work, ROW + column, 1.0 if column < n else 0.0)  # the offset, or padding


@inline_kernel
def _give_theta(solved: Vector, thetas: Vector, start: int, n: int, size: int) -> None:
    for first in range(0, size, WIDTH):
        at = THETA + PER_COLUMN * first
        if first + WIDTH <= n:
            low = get(solved, at), get(solved, at + PER_COLUMN)
            high = get(solved, at + 2 * PER_COLUMN), get(solved, at + 3 * PER_COLUMN)
            scatter_four(thetas, start + first, n, low + high)
        else:
            for column in range(first, n):
                scatter(thetas, start + column, n, get(solved, THETA + PER_COLUMN * column))


@inline_kernel
def _learn_rows(
    team: Team,
    x: AnyMatrix,
    y: AnyVector,
    weights: AnyVector,
    forgetting: float,
    thetas: Vector,
    errors: Vector,
    size: int,
) -> int:
    """Returns the members for whom the results, the new factor and θ are right."""
    factors, works, n, packs, calm = team.factors, team.work, team.n, len(y) // PACK, team.joined
    index = team.index
    old, new = half_before(index), half_before(index + 1)
    for pack in range(packs):
        work, start = works[pack], pack * PACK
        put(work, READING, gather(y, start))
        put(work, WEIGHT, gather(weights, start) if weights.strides[0] else filled(weights[0]))
        _take_inputs(x, start, work, n, size)
        predict(factors[old + pack], work, size)
        put(errors, pack, get(work, ERROR))
        is_calm = fade(factors[old + pack], factors[new + pack], work, size, forgetting)
        calm &= ~(bits_of(~(is_calm & (float(index) < get(work, DUE)))) << start)
    for first in range(0, size, WIDTH):
        for pack in range(packs):
            is_calm = rotate_block(factors[old + pack], factors[new + pack], works[pack], size, first)
            calm &= ~(bits_of(~is_calm) << pack * PACK)
    for pack in range(packs):
        work, solved = works[pack], factors[new + pack]
        put(work, ERROR_SCALE, root(add_residual(factors[old + pack], solved, work, size, forgetting)))
        back_substitute(solved, size)
        if len(thetas) > 0:
            _give_theta(solved, thetas, pack * PACK * n, n, size)
    return calm


@functools.cache
def learn_rows_kernel(size: int) -> Kernel[..., int]:
    """With the size a constant, the loops unroll and the places in a pack are known."""

    def learn_rows(
        team: Team,
        x: AnyMatrix,
        y: AnyVector,
        weights: AnyVector,
        forgetting: float,
        thetas: Vector,
        errors: Vector,
    ) -> int:
        return _learn_rows(team, x, y, weights, forgetting, thetas, errors, size)

    return _sized_kernel(learn_rows, size)


@kernel
def _watch_errors(team: Team, packs: int, members: int) -> int:
    """Returns those of `members` for whom it was done."""
    works, watches, done, studied = team.work, team.watches, 0, 0
    for pack in range(packs):
        work, watch, mask = works[pack], watches[pack], mask_of(members >> pack * PACK)
        reading, scale, studying = get(work, READING), get(work, ERROR_SCALE), is_studying(watch)
        if bits_of(mask & studying):
            mask = mask & ~(studying & is_unusual(watch, reading, scale))
        if bits_of(mask):
            mask = accumulate(watch, mask, get(work, ERROR) * scale, abs(reading) * scale)
            done |= bits_of(mask) << pack * PACK
            studied |= bits_of(mask & studying) << pack * PACK
    for pack in range(packs):
        work, mask = works[pack], mask_of(studied >> pack * PACK)
        if bits_of(mask):
            study(watches[pack], mask, get(work, ERROR), get(work, READING), get(work, ERROR_SCALE))
    return done


@kernel
def _watch_alone(team: Team, member: int, model: Model, block: Vector, index: int) -> None:
    withdraw_detector(team, member, model, block)
    pack, lane = member // PACK, member % PACK
    work = team.work[pack, lane:]
    count = team.factors[half_before(index + 1) + pack, COUNT * PACK + lane]
    reach = count * (work[VARIANCE * PACK] * work[WEIGHT * PACK] - 1.0)
    error, reading, scale = work[ERROR * PACK], work[READING * PACK], work[ERROR_SCALE * PACK]
    watch_error(model.detector, 0, error, reading, scale, reach)
    if model.detector.surprise > 0.0:
        set_due(team, member, index + 1)  # The lone kernel answers the alarm.
    else:
        join_detector(team, member, model, block)


@kernel
def feed_abreast(
    team: Team,
    blocks: Matrix,
    first: Model,
    members: tuple[int, int],
    x: AnyCube,
    y: AnyMatrix,
    weights: AnyMatrix,
    forgetting: float,
    thetas: Matrix,
    errors: Matrix,
) -> int:
    """`members` are whole packs. Returns how many of their updates were made in the packs.

    `thetas` is (samples, members·n), or (samples, 0).
    """
    spacing, n, last, lone_steps = blocks.strides[0], first.factor.n, len(y) - 1, 0
    for start in range(members[0], members[1], TEAM):
        stop = min(start + TEAM, members[1])
        packs, leader = (stop - start) // PACK, shifted(first, start * spacing)
        for member in range(TEAM):
            team.since[member] = team.waits[member] = 0
        for index in range(len(y)):
            inputs, readings = x[index, start:stop], y[index, start:stop]
            weighting = weights[index, start:stop]
            theta, error = thetas[index, start * n : stop * n], errors[index, start:stop]
            prefetch(inputs, _SAMPLES_AHEAD * x.strides[0], inputs.size)
            prefetch(readings, _SAMPLES_AHEAD * y.strides[0], len(readings))
            prefetch(theta, _SAMPLES_AHEAD * thetas.strides[0], len(theta))
            prefetch(error, _SAMPLES_AHEAD * errors.strides[0], len(error))
            calm = 0
            if team.joined and index < last:
                team.index = index
                calm = team.learn_rows(team, inputs, readings, weighting, forgetting, theta, error)
                unwatched = calm & ~_watch_errors(team, packs, calm & team.watched)
                while unwatched:
                    member = _highest(unwatched)
                    unwatched ^= 1 << member
                    model = shifted(leader, member * spacing)
                    _watch_alone(team, member, model, blocks[start + member], index)

            alone = ~calm & (1 << stop - start) - 1
            while alone:
                member = _highest(alone)
                alone ^= 1 << member
                lone_steps += 1
                model, block = shifted(leader, member * spacing), blocks[start + member]
                if team.joined >> member & 1:
                    withdraw(team, member, model, block, index)
                error[member] = feed_one(model, inputs[member], readings[member], weighting[member], forgetting)
                solved = model.theta[0]
                for column in range(n if len(theta) else 0):
                    theta[member * n + column] = solved[column]
                if index + 1 < last and may_join(team, member, model, index + 1):
                    join(team, member, model, block, index + 1, forgetting < 1.0)
    return (members[1] - members[0]) * len(y) - lone_steps
