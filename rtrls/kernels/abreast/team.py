"""A team is up to four packs of members, and who of them is where.

A member's state is either in its own block, where the lone kernel steps it, or has joined the
packs. Its change detector joins and leaves separately, since coloured noise or a coarse sensor is
no reason for the factor to leave. A member always takes a lone step after it leaves, which fills
in what the packs do not keep: the last error, the residual and the scratch rows.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.packs import PACK
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Matrix, Vector
from rtrls.kernels.abreast.change import PLAIN_ROWS
from rtrls.kernels.abreast.factor import (
    COUNT,
    DUE,
    KEPT,
    PER_COLUMN,
    PIVOT,
    ROW,
    SCALE,
    THETA,
    entry,
)
from rtrls.kernels.factor import _ROWS_BETWEEN_FLUSHES
from rtrls.kernels.model import Model
from rtrls.kernels.solve import NO_BASIS

# Enough to read each sample's memory in long runs, and few enough for the first-level cache.
PACKS = 4
TEAM = PACKS * PACK
# A stay shorter than this does not repay the copying, and doubles the wait before the next.
# A longer one quarters it.
_SHORT_STAY_ROWS = 4
_LONGEST_WAIT_ROWS = 64
# The first rows after the rank is full mostly change the pivots too much to be calm.
_SETTLING_ROWS = 3
# A detector joins after this many plain rows.
_PLAIN_ROWS_TO_JOIN = 3
_NEVER = 2**62


class Team(State):
    joined: int  # a bit for each member whose factor is in the packs
    watched: int  # and for each whose detector is too
    factors: Matrix  # (2·PACKS, …); a sample reads one half and writes the other
    watches: Matrix  # (PACKS, …)
    work: Matrix  # (PACKS, …) DUE, and what the detector needs to know of the last row
    since: Integers  # (TEAM,) the sample before which a member joined, or may join again
    waits: Integers  # (TEAM,) rows
    factor_slots: Integers  # where each value of the first member lies in its pack's vector,
    factor_words: Integers  # and in its block
    watch_words: Integers


def new_team(model: Model) -> Team:
    factor, detector = model.factor, model.detector
    size, where = factor.size, entry.function

    def words_of(array: Vector) -> Integers:
        return (array.ctypes.data - model.address) // 8 + np.arange(array.size)

    places = {COUNT: (factor.address - model.address) // 8 + factor.word_of("count")}
    for first, values in (
        (PIVOT, factor.pivots[: size + 1]),
        (SCALE, factor.scales[: size + 1]),
        (KEPT, factor.kept_while_zero),
        (THETA, model.theta),
    ):
        places |= {first + PER_COLUMN * at: word for at, word in enumerate(words_of(values))}
    triangle = words_of(factor.triangle).reshape(size, factor.width)
    for row in range(size):
        places |= {where(size, row, at): triangle[row, at] for at in range(row + 1, size + 1)}
    records = detector.sums, detector.shapes, detector.readings
    return Team(
        # Lanes that nobody has joined hold NaN, which cannot decay to a slow denormal.
        factors=np.full((2 * PACKS, PACK * where(size, size, size)), np.nan),
        watches=np.zeros((PACKS, PACK * (PLAIN_ROWS + 1))),
        work=np.zeros((PACKS, PACK * ROW)),
        since=np.zeros(TEAM),
        waits=np.zeros(TEAM),
        factor_slots=PACK * np.array(list(places)),
        factor_words=list(places.values()),
        watch_words=np.concatenate([words_of(each) for each in records]),
    )


@inline_kernel
def half_before(index: int) -> int:
    """The first of the `factors` that this sample reads."""
    return (index & 1) * PACKS


@inline_kernel
def set_due(team: Team, member: int, index: int) -> None:
    team.work[member // PACK, DUE * PACK + member % PACK] = index


@kernel
def join_detector(team: Team, member: int, model: Model, block: Vector) -> None:
    if model.detector.plain_rows >= _PLAIN_ROWS_TO_JOIN:
        watch, words = team.watches[member // PACK, member % PACK :], team.watch_words
        for at in range(PLAIN_ROWS):
            watch[at * PACK] = block[np.uint64(words[at])]
        watch[PLAIN_ROWS * PACK] = model.detector.plain_rows
        team.watched |= 1 << member


@kernel
def withdraw_detector(team: Team, member: int, model: Model, block: Vector) -> None:
    if team.watched >> member & 1:
        watch, words = team.watches[member // PACK, member % PACK :], team.watch_words
        for at in range(PLAIN_ROWS):
            block[np.uint64(words[at])] = watch[at * PACK]
        model.detector.plain_rows = int(watch[PLAIN_ROWS * PACK])
        team.watched &= ~(1 << member)


@inline_kernel
def may_join(team: Team, member: int, model: Model, index: int) -> bool:
    factor = model.factor
    return (
        index >= team.since[member]
        and factor.added >= factor.n + _SETTLING_ROWS
        and model.rank == factor.n
        and model.solver.spanned == NO_BASIS
        and model.detector.surprise == 0.0
    )


@kernel
def join(team: Team, member: int, model: Model, block: Vector, index: int, forgets: bool) -> None:
    """Before the sample `index`. Indices are unsigned to spare the test for negative ones."""
    packed = team.factors[half_before(index) + member // PACK, member % PACK :]
    slots, words = team.factor_slots, team.factor_words
    for at in range(len(slots)):
        packed[np.uint64(slots[at])] = block[np.uint64(words[at])]
    rows_before_flush = _ROWS_BETWEEN_FLUSHES - 1 - model.factor.added % _ROWS_BETWEEN_FLUSHES
    set_due(team, member, index + rows_before_flush if forgets else _NEVER)
    team.since[member] = index
    team.joined |= 1 << member
    join_detector(team, member, model, block)


@kernel
def withdraw(team: Team, member: int, model: Model, block: Vector, index: int) -> None:
    """As it was before the sample `index`."""
    packed = team.factors[half_before(index) + member // PACK, member % PACK :]
    slots, words = team.factor_slots, team.factor_words
    for at in range(len(slots)):
        block[np.uint64(words[at])] = packed[np.uint64(slots[at])]
    # This spreads to the rest of the empty lane.
    team.factors[half_before(index + 1) + member // PACK, PIVOT * PACK + member % PACK] = math.nan
    stay = index - team.since[member]
    model.samples += stay
    model.factor.added += stay
    wait = team.waits[member]
    wait = min(2 * wait + 1, _LONGEST_WAIT_ROWS) if stay < _SHORT_STAY_ROWS else wait // 4
    team.waits[member], team.since[member] = wait, index + wait
    team.joined &= ~(1 << member)
    withdraw_detector(team, member, model, block)
