"""Lending an estimator to a live loop, or to the replay of one."""

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.jit.state import allocate
from rtrls.kernels.model import Model, solve_again
from rtrls.kernels.window import UNLIMITED, keep_newest


def rebuild_rows_for(estimator: Estimator) -> int:
    """How many rows a live tick may add back to a window; enough for a full rank at once."""
    return max(32, 2 * estimator.n)


def spread_rebuilds(estimator: Estimator, rows: int) -> None:
    estimator._model.window.rebuild_rows = rows


def finish_rebuilding(estimator: Estimator) -> None:
    model = estimator._model
    model.window.rebuild_rows, model.frozen = UNLIMITED, False
    if model.window.horizon and model.provisional:
        keep_newest(model.window, model.factor, model.window.horizon)
        solve_again(model)


def lend(estimator: Estimator) -> None:
    """Until `take_back`, every verb that would race with the loop raises."""
    estimator._changeable()
    estimator._in_loop, estimator._quick_shape = True, None
    spread_rebuilds(estimator, rebuild_rows_for(estimator))


def take_back(estimator: Estimator) -> None:
    finish_rebuilding(estimator)
    estimator._in_loop = False


def bytes_without_rows(model: Model) -> int:
    """The size of everything but a window's stored rows, which lie last."""
    return model.offset_of("window") + model.window.offset_of("weighting")


def read_only(estimator: Estimator, copied: Model) -> Estimator:
    """The read-outs of a copy that lacks the stored rows."""
    view = estimator._with(copied)
    view._in_loop = True
    return view


def completed(estimator: Estimator, copied: Model) -> Estimator | None:
    """Such a copy with the rows added, or None if the loop has overwritten any of them since."""
    live = estimator._model
    block = allocate(live.block.size)
    np.concatenate([copied.block, live.block[copied.block.size :]], out=block)
    if live.window.horizon and live.window.stored - copied.window.oldest >= len(live.window.rows):
        return None
    return estimator._with(live.view_of(block))
