"""Lending an estimator to a live loop, or to the replay of one."""

import numpy as np

from rtrls.estimators import use
from rtrls.estimators.base import Estimator
from rtrls.estimators.use import Use
from rtrls.jit.state import allocate
from rtrls.kernels.model import Model, solve_again
from rtrls.kernels.row_space import UNSPANNED
from rtrls.kernels.window import UNLIMITED, keep_newest

# Adding back this many rows takes about as long as four ordinary updates of a window.
_REBUILD_ROWS = 12


def rebuild_rows_for(estimator: Estimator) -> int:
    """How many rows a live tick may add back to a window.

    One of up to 2n rows may need a rebuild at every tick, so it gets all of them at once.
    """
    window = estimator._model.window
    return (
        2 * estimator.n if 0 < window.horizon <= 2 * estimator.n else _REBUILD_ROWS * window.stride
    )


def spread_rebuilds(estimator: Estimator, rows: int) -> None:
    model = estimator._model
    model.window.rebuild_rows = rows
    model.solver.may_wait = rows != UNLIMITED and not 0 < model.window.horizon <= rows


def finish_rebuilding(estimator: Estimator) -> None:
    model = estimator._model
    spread_rebuilds(estimator, UNLIMITED)
    model.frozen = False
    if model.window.horizon and model.provisional:
        keep_newest(model.window, model.factor, model.window.horizon)
        solve_again(model)
    elif model.solver.spanned <= UNSPANNED:
        solve_again(model)


def lend(estimator: Estimator) -> None:
    """Until `take_back`, every verb that would race with the loop raises."""
    use.hold(estimator._users, Use.LOOP)
    spread_rebuilds(estimator, rebuild_rows_for(estimator))


def take_back(estimator: Estimator) -> None:
    finish_rebuilding(estimator)
    use.release(estimator._users, Use.LOOP)


def bytes_without_rows(model: Model) -> int:
    """The size of everything but a window's stored rows, which lie last."""
    return model.offset_of("window") + model.window.offset_of("weighting")


def read_only(estimator: Estimator, copied: Model) -> Estimator:
    """The estimator of a copy that lacks the stored rows.

    If no loop has the estimator and it has not moved on since, this is a whole, ordinary copy.
    Otherwise it refuses to change, and can be copied or saved only if it has no window.
    """
    if not estimator._users:
        # Checked afterwards, and not entered as a reader, which could make a loop's start fail.
        whole = completed(estimator, copied)
        if whole and np.array_equal(estimator._model.block[: copied.block.size], copied.block):
            return whole
    view = estimator._with(copied)
    view._lacks_rows = copied.window.horizon > 0
    # These are the loop's settings, and must not pass to a copy.
    copied.frozen = copied.solver.may_wait = False
    use.hold(view._users, Use.VIEW)
    return view


def completed(estimator: Estimator, copied: Model) -> Estimator | None:
    """Such a copy with the rows added, or None if the loop has overwritten any of them since."""
    live = estimator._model
    block = allocate(live.block.size)
    np.concatenate([copied.block, live.block[copied.block.size :]], out=block)
    if live.window.horizon and live.window.stored - copied.window.oldest >= len(live.window.rows):
        return None
    return estimator._with(live.view_of(block))
