"""`feed_bank` for plain RLS with one output, a team at a time.

Each stage of a row is done for all the team's packs before the next, so that the processor finds
independent work close together. Sets of members are the bits of an integer.
"""

from rtrls.jit.bits import leading_zeros
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH
from rtrls.jit.packs import PACK, bits_of, gather, get, mask_of, prefetch, put, root, scatter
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
from rtrls.kernels.feed import AnyCube, Cube, feed_bank
from rtrls.kernels.model import Model

# A team's samples lie too far apart for the processor to see the next one coming.
_SAMPLES_AHEAD = 2
_PACK_BYTES = 8 * PACK


@inline_kernel
def _highest(members: int) -> int:
    return 63 - leading_zeros(members)


@kernel
def _take_rows(
    team: Team, x: AnyMatrix, y: AnyVector, weights: AnyVector, x_ahead: int, y_ahead: int
) -> None:
    works = team.work
    for pack in range(len(y) // PACK):
        work, start = works[pack], pack * PACK
        put(work, READING, gather(y, start))
        put(work, WEIGHT, gather(weights, start))
        prefetch(y, y_ahead + pack * _PACK_BYTES)
        for column in range(x.shape[1]):
            put(work, ROW + column, gather(x[:, column], start))
            prefetch(x, x_ahead + start * x.strides[0] + column * _PACK_BYTES)


@kernel
def _learn_rows(team: Team, model: Model, packs: int, index: int, forgetting: float) -> int:
    """Returns the members for whom the new factor and θ are right."""
    factors, works, size, calm = team.factors, team.work, model.factor.size, team.joined
    olds, news = factors[half_before(index) :], factors[half_before(index + 1) :]
    for pack in range(packs):
        work = works[pack]
        for column in range(model.inputs, size):
            put(work, ROW + column, 1.0 if column < model.factor.n else 0.0)
        predict(olds[pack], work, size)
        is_calm = fade(olds[pack], news[pack], work, size, forgetting)
        calm &= ~(bits_of(~(is_calm & (float(index) < get(work, DUE)))) << pack * PACK)
    for first in range(0, size, WIDTH):
        for pack in range(packs):
            is_calm = rotate_block(olds[pack], news[pack], works[pack], size, first)
            calm &= ~(bits_of(~is_calm) << pack * PACK)
    for pack in range(packs):
        weight = add_residual(olds[pack], news[pack], works[pack], size, forgetting)
        put(works[pack], ERROR_SCALE, root(weight))
        back_substitute(news[pack], size)
    return calm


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
def _give_results(
    team: Team, packs: int, index: int, start: int, thetas: Cube, errors: Cube
) -> None:
    works, news, n = team.work, team.factors[half_before(index + 1) :], thetas.shape[2]
    for pack in range(packs):
        first = start + pack * PACK
        scatter(errors[index, first:, 0], 0, 1, get(works[pack], ERROR))
        prefetch(errors[index, first], _SAMPLES_AHEAD * errors.strides[0])
        if len(thetas) > 0:
            for column in range(n):
                theta = get(news[pack], THETA + PER_COLUMN * column)
                scatter(thetas[index, first:, column], 0, 1, theta)
                ahead = _SAMPLES_AHEAD * thetas.strides[0] + column * _PACK_BYTES
                prefetch(thetas[index, first], ahead)


@kernel
def feed_abreast(
    team: Team,
    blocks: Matrix,
    first: Model,
    members: tuple[int, int],
    x: AnyCube,
    y: AnyCube,
    weights: AnyMatrix,
    forgetting: float,
    thetas: Cube,
    errors: Cube,
) -> int:
    """`members` are whole packs. Returns how many of their updates were made in the packs."""
    spacing, last, abreast = blocks.strides[0], len(y) - 1, 0
    x_ahead, y_ahead = _SAMPLES_AHEAD * x.strides[0], _SAMPLES_AHEAD * y.strides[0]
    for start in range(members[0], members[1], TEAM):
        stop = min(start + TEAM, members[1])
        packs, leader = (stop - start) // PACK, shifted(first, start * spacing)
        for member in range(TEAM):
            team.since[member] = team.waits[member] = 0
        for index in range(len(y)):
            calm = 0
            if team.joined and index < last:
                inputs, readings = x[index, start:stop], y[index, start:stop, 0]
                _take_rows(team, inputs, readings, weights[index, start:stop], x_ahead, y_ahead)
                calm = _learn_rows(team, leader, packs, index, forgetting)
                _give_results(team, packs, index, start, thetas, errors)
                unwatched = calm & ~_watch_errors(team, packs, calm & team.watched)
                while unwatched:
                    member = _highest(unwatched)
                    unwatched ^= 1 << member
                    model = shifted(leader, member * spacing)
                    _watch_alone(team, member, model, blocks[start + member], index)

            alone = ~calm & (1 << stop - start) - 1
            abreast += stop - start
            while alone:
                member = _highest(alone)
                alone ^= 1 << member
                abreast -= 1
                model, block = shifted(leader, member * spacing), blocks[start + member]
                if team.joined >> member & 1:
                    withdraw(team, member, model, block, index)
                one = start + member, start + member + 1
                feed_bank(
                    first,
                    spacing,
                    one,
                    x[index : index + 1],
                    y[index : index + 1],
                    weights[index : index + 1],
                    forgetting,
                    thetas[index : index + 1],
                    errors[index : index + 1],
                )
                if index + 1 < last and may_join(team, member, model, index + 1):
                    join(team, member, model, block, index + 1, forgetting < 1.0)
    return abreast
