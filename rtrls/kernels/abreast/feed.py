"""`feed_bank` for plain RLS with one output, a team at a time.

Sets of members are the bits of an integer. Arrays are (samples, members, …), except that `thetas`
is (samples, members·n), or (samples, 0) if they are not kept.
"""

import functools

from rtrls.jit.bits import leading_zeros
from rtrls.jit.compile import Kernel, inline_kernel, kernel
from rtrls.jit.packs import PACK, bits_of, filled, gather, get, mask_of, prefetch, put, scratch
from rtrls.jit.state import shifted
from rtrls.jit.types import AnyMatrix, Matrix, Vector
from rtrls.kernels.abreast.change import watch_errors
from rtrls.kernels.abreast.factor import (
    COUNT,
    DUE,
    ERROR,
    ERROR_SCALE,
    READING,
    ROW,
    VARIANCE,
    WEIGHT,
    WORK_PACKS,
    learn_rows,
)
from rtrls.kernels.abreast.rows import give_thetas, take_inputs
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
from rtrls.kernels.feed import AnyCube, feed_one
from rtrls.kernels.model import Model, _sized_kernel

# A team's samples lie too far apart for the processor to see the next one coming.
_SAMPLES_AHEAD = 2


@inline_kernel
def _highest(members: int) -> int:
    return 63 - leading_zeros(members)


@inline_kernel
def _fetch_ahead(array: AnyMatrix, index: int, start: int, packs: int) -> None:
    distance = (index + _SAMPLES_AHEAD) * array.strides[0] + start * array.strides[1]
    prefetch(array, distance, packs)


@kernel
def _watch_errors(team: Team, members: int) -> int:
    """Returns those of `members` for whom it was done."""
    works, watches, done = team.work, team.watches, 0
    for pack in range(len(works)):
        work, mask = works[pack], mask_of(members >> pack * PACK)
        if bits_of(mask):
            error, reading, scale = get(work, ERROR), get(work, READING), get(work, ERROR_SCALE)
            done |= bits_of(watch_errors(watches[pack], mask, error, reading, scale)) << pack * PACK
    return done


@kernel
def _watch_alone(team: Team, member: int, model: Model, block: Vector, index: int) -> None:
    """With the lone detector, for a member whose factor has taken this sample in the packs."""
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


@inline_kernel
def _feed_team(
    team: Team,
    blocks: Matrix,
    leader: Model,
    start: int,
    x: AnyCube,
    y: AnyMatrix,
    weights: AnyMatrix,
    forgetting: float,
    thetas: Matrix,
    errors: Matrix,
    size: int,
) -> int:
    """`blocks` and `leader` start at the member `start`. Returns the number of lone steps."""
    factors, works, n, last = team.factors, team.work, leader.factor.n, len(y) - 1
    stop, keeps_theta, lone_steps = start + len(blocks), thetas.shape[1] > 0, 0
    for member in range(TEAM):
        team.since[member] = team.waits[member] = 0
    for index in range(len(y)):
        inputs, readings, weighting, theta = x[index], y[index], weights[index], thetas[index]
        calm = team.joined if index < last else 0
        for pack in range(len(blocks) // PACK):
            first = start + pack * PACK
            _fetch_ahead(y, index, first, 1)
            _fetch_ahead(errors, index, first, 1)
            prefetch(inputs, _SAMPLES_AHEAD * x.strides[0] + first * x.strides[1], size)
            if keeps_theta:
                _fetch_ahead(thetas, index, first * n, size)
            if not bits_of(mask_of(calm >> pack * PACK)):
                continue
            work, solved = scratch(WORK_PACKS), factors[half_before(index + 1) + pack]
            take_inputs(inputs, first, work, n, size)
            put(work, READING, gather(readings, first))
            is_uniform = weighting.strides[0] == 0
            put(work, WEIGHT, filled(weighting[0]) if is_uniform else gather(weighting, first))
            is_calm = learn_rows(factors[half_before(index) + pack], solved, work, size, forgetting)
            calm &= ~(bits_of(~(is_calm & (float(index) < get(works[pack], DUE)))) << pack * PACK)
            for kept in range(WEIGHT, ROW):
                put(works[pack], kept, get(work, kept))
            put(errors[index], first // PACK, get(work, ERROR))
            if keeps_theta:
                give_thetas(solved, theta, first, n, size)

        unwatched = calm & ~_watch_errors(team, calm & team.watched)
        while unwatched:
            member = _highest(unwatched)
            unwatched ^= 1 << member
            model = shifted(leader, member * blocks.strides[0])
            _watch_alone(team, member, model, blocks[member], index)

        alone = ~calm & ((1 << stop - start) - 1)
        while alone:
            member = _highest(alone)
            alone ^= 1 << member
            model, at = shifted(leader, member * blocks.strides[0]), start + member
            if team.joined >> member & 1:
                withdraw(team, member, model, blocks[member], index)
            errors[index, at] = feed_one(model, inputs[at], readings[at], weighting[at], forgetting)
            for column in range(size):
                if keeps_theta and column < n:
                    theta[at * n + column] = model.theta[0, column]
            lone_steps += 1
            if index + 1 < last and may_join(team, member, model, index + 1):
                join(team, member, model, blocks[member], index + 1, forgetting < 1.0)
    return lone_steps


@functools.cache
def feed_kernel(size: int) -> Kernel[..., int]:
    """With the size a constant, the loops unroll and the places in a pack are known."""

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
        """`members` are whole packs. Returns how many of their updates were made in the packs."""
        abreast = (members[1] - members[0]) * len(y)
        for start in range(members[0], members[1], TEAM):
            own = blocks[start : min(start + TEAM, members[1])]
            leader = shifted(first, start * blocks.strides[0])
            abreast -= _feed_team(
                team, own, leader, start, x, y, weights, forgetting, thetas, errors, size
            )
        return abreast

    return _sized_kernel(feed_abreast, size)
