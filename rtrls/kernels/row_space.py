"""The space that the rows span while their rank is deficient, followed at O(n²) a sample.

The model's factor keeps everything, so its dependent columns have pivots made of rounding errors.
Beside it stand `folded`, the same factor with those rows emptied, and `basis`, which spans the
rows of `folded`. Each sample enters `folded` too, and the basis changes only when

    the rank rises                  it gains the new row
    the rank falls                  it loses the null vector of the column that fell
    a row outweighs all before it   the direction in which it does so is replaced

So that no error lasts, a draft of both is made anew from the factor, a column in each quiet
sample, and then replaces them. The same draft rebuilds them when too much has changed at once.
"""

from collections.abc import Callable
from typing import Any

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import WIDTH, all_of, load, select, splat, store
from rtrls.jit.state import State
from rtrls.jit.types import Matrix, Vector
from rtrls.kernels.basis import add_direction, drop_direction
from rtrls.kernels.factor import (
    DEPENDENT,
    NO_COLUMN,
    Factor,
    add_row_beside,
    copy_factor,
    copy_lanes,
    fold_column,
    is_independent,
)
from rtrls.kernels.solve import NO_BASIS, substitute

# What `Solver.spanned` holds in place of a count, beside NO_BASIS. The last two are a rebuild.
ON_AXES = NO_BASIS - 1  # Only columns that were never seen are dependent; `leads` has the others.
UNSPANNED = NO_BASIS - 2  # `folded` is in step, but there is no basis.
UNFOLDED = NO_BASIS - 3  # There is neither.
# What the draft is at.
IDLE, FOLDING, SPANNING = range(3)
# A row whose variance passes this outweighs the rest. Short of that, what `folded` discards of it
# is at most ten times the tolerance of the rank.
_OUTWEIGHING = 100.0
_MOST_FOLDS_AT_ONCE = 4


class Solver(State):
    spanned: int  # rows of `basis`. Whoever changes the factor from outside sets NO_BASIS.
    is_amended: bool  # θ was changed after it was solved for
    may_wait: bool  # a rebuild is spread over samples, and θ is held until it ends
    has_changed: bool  # the basis has, in this sample
    took_sample: bool  # `row` is the sample itself, and not the row that it gave `folded`
    stage: int
    cursor: int  # the draft's next column
    drafted: int  # rows of `draft_basis`
    # (solver, factor, theta, the newest row, its weight, what has changed) -> the rank
    solve_deficient: Callable[[Any, Factor, Matrix, Vector, float, int], int]
    attraction: Matrix
    leads: Vector  # 1 for each column that has a row in `folded`, and for the padding
    row: Vector  # scratch, as are the next three
    away: Vector
    spare: Vector
    shares: Vector
    basis: Matrix
    folded: Factor
    draft_basis: Matrix
    draft: Factor


@inline_kernel
def start_rebuild(solver: Solver) -> None:
    solver.spanned, solver.stage, solver.has_changed = UNFOLDED, IDLE, True


@inline_kernel
def has_folded(solver: Solver) -> bool:
    return solver.spanned >= 0 or solver.spanned == UNSPANNED


@inline_kernel
def _note_change(solver: Solver) -> None:
    solver.has_changed = True
    if solver.stage == SPANNING:
        solver.cursor = solver.drafted = 0


@inline_kernel
def fetch_row(solver: Solver, column: int) -> None:
    """Put a row of `folded`, with its 1, in `solver.row`."""
    folded, row = solver.folded, solver.row
    for at in range(0, len(row), WIDTH):
        store(row, at, load(folded.triangle, column * len(row) + at))
    row[column] = 1.0


@inline_kernel
def extend(solver: Solver) -> float:
    """Add `solver.row` to the basis, and return the length of its new part."""
    row = solver.row[: solver.folded.size]
    solver.spanned += 1
    return add_direction(solver.basis, solver.spanned - 1, solver.shares, row)


@kernel
def _drop(solver: Solver) -> None:
    """Take U⁻¹·`solver.away` out of the basis."""
    gone = solver.away
    substitute(solver.folded, gone)
    solver.spanned -= 1
    if not drop_direction(solver.basis, solver.spanned + 1, solver.shares, gone, solver.spare):
        start_rebuild(solver)


@inline_kernel
def take_new_lead(solver: Solver) -> int:
    """Mark and return the column that a sample has given a row, or NO_COLUMN."""
    leads, pivots = solver.leads, solver.folded.pivots
    for column in range(solver.folded.n):
        if pivots[column] > 0.0 and leads[column] == 0.0:
            leads[column] = 1.0
            return column
    return NO_COLUMN


@kernel
def follow_row(solver: Solver, factor: Factor, row: Vector, weight: float) -> float:
    """After `factor` has taken the row. If that raised the rank, return what `extend` did."""
    if solver.spanned != NO_BASIS and solver.spanned != ON_AXES and solver.stage == FOLDING:
        add_row_beside(solver.draft, factor, row, weight)
    if not has_folded(solver):
        return 0.0
    variance = add_row_beside(solver.folded, factor, row, weight)
    if not variance * weight > _OUTWEIGHING:
        return 0.0
    risen = take_new_lead(solver)
    if risen != NO_COLUMN or solver.spanned > 0:
        _note_change(solver)
    if solver.spanned < 0:
        return 0.0
    # The samples that happened to raise the rank can be far worse conditioned than all of them
    # together, so a row of `folded` stands in. Not where the sample lost much to discards.
    folded, chosen = solver.folded, risen
    if risen == NO_COLUMN:
        chosen, most = 0, 0.0
        for column in range(factor.n):
            moved = folded.gains[column] * folded.gains[column] * folded.scales[column]
            if moved > most:
                chosen, most = column, moved
        copy_lanes(folded.gains, solver.away)
        _drop(solver)
    fetch_row(solver, chosen)
    if risen != NO_COLUMN:
        weight_left = folded.pivots[risen] * folded.gains[risen] * folded.gains[risen]
        solver.took_sample = weight_left * _OUTWEIGHING * _OUTWEIGHING < weight
        if solver.took_sample:
            copy_lanes(row, solver.row)
    length = extend(solver) if solver.spanned >= 0 else 0.0
    return 0.0 if risen == NO_COLUMN else length


@inline_kernel
def _is_settled(solver: Solver) -> bool:
    """A quick test, which a faint offset fails."""
    folded, is_settled = solver.folded, True
    for at in range(0, folded.size, WIDTH):
        leads, pivots = load(solver.leads, at) > 0.0, load(folded.pivots, at)
        margins = pivots - DEPENDENT * load(folded.scales, at)
        is_settled &= all_of(
            select(leads, margins, select(pivots > 0.0, splat(0.0), splat(1.0))) > 0.0
        )
    return is_settled


@kernel
def settle(solver: Solver) -> bool:
    """Fold what has become dependent, and make the basis agree. True if it stays as it is."""
    if _is_settled(solver):
        return True
    folded, leads, gone = solver.folded, solver.leads, solver.away
    pivots, folds, rises, falls, risen, fallen = folded.pivots, 0, 0, 0, 0, 0
    for at in range(0, len(gone), WIDTH):
        store(gone, at, splat(0.0))
    for column in range(folded.n):
        if pivots[column] > 0.0 and not is_independent(folded, column):
            folds += 1
            if folds > _MOST_FOLDS_AT_ONCE:
                start_rebuild(solver)
                return False
            fold_column(folded, column)
        if pivots[column] > 0.0 and leads[column] == 0.0:
            leads[column], rises, risen = 1.0, rises + 1, column
        elif not pivots[column] > 0.0 and leads[column] > 0.0:
            leads[column], gone[column], falls, fallen = 0.0, 1.0, falls + 1, column
    if rises + falls == 0:
        return True
    _note_change(solver)
    # As many of each means that other columns now lead the same space.
    if solver.spanned < 0 or rises == falls:
        return solver.spanned >= 0
    if rises == 1 and falls == 0:
        fetch_row(solver, risen)
        extend(solver)
    elif falls == rises + 1 or (falls == 2 and rises == 0):
        _drop(solver)
        if falls == rises + 2 and solver.spanned >= 0:
            for column in range(len(gone)):
                gone[column] = column == fallen
            _drop(solver)
    else:
        solver.spanned, solver.stage, solver.cursor, solver.drafted = UNSPANNED, SPANNING, 0, 0
    return False


@inline_kernel
def take_folded(solver: Solver, source: Factor) -> None:
    """From a factor that has next to nothing left to fold. The draft has only the basis to do."""
    copy_factor(source, solver.folded)
    if solver.stage != SPANNING or not has_folded(solver):
        solver.stage, solver.cursor, solver.drafted = SPANNING, 0, 0
    if solver.spanned == UNFOLDED:
        solver.spanned = UNSPANNED


@kernel
def advance_draft(solver: Solver, factor: Factor) -> None:
    """Do one column's work, which is O(n²)."""
    draft, n, column = solver.draft, factor.n, solver.cursor
    if solver.stage == IDLE:
        copy_factor(factor, draft)
        solver.stage, solver.cursor = FOLDING, 0
    elif solver.stage == FOLDING:
        while column < n and (draft.pivots[column] == 0.0 or is_independent(draft, column)):
            column += 1
        if column < n:
            fold_column(draft, column)
            solver.cursor = column + 1
        else:
            take_folded(solver, draft)
            settle(solver)
    else:
        while column < n and solver.leads[column] == 0.0:
            column += 1
        # The rows of `folded` change from one sample to the next, but stay within the same space.
        if column < n:
            fetch_row(solver, column)
            row = solver.row[: factor.size]
            add_direction(solver.draft_basis, solver.drafted, solver.shares, row)
            solver.cursor, solver.drafted = column + 1, solver.drafted + 1
        else:
            for index in range(solver.drafted):
                copy_lanes(solver.draft_basis[index], solver.basis[index])
            solver.spanned, solver.stage = solver.drafted, IDLE
