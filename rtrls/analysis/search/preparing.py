"""What is done to rows before an equation is fitted to them, so that its estimate is sound."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Matrix, Vector
from rtrls.kernels.feed import GAP
from rtrls.signals.batch import Rows, joined

# After so many of its time constants, the filter has forgotten the state that it was started in.
_SETTLING = 8.0


class Preparation(NamedTuple):
    # The first row is repeated so often, so that a delay does not drop the rows before a step.
    rows_at_rest: int = 0
    # Of a low-pass filter on inputs and outputs alike, in cycles a sample.
    cutoff: float | None = None

    def applied(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        """To the chunks of one file."""
        state, unsettled = None, np.zeros(1)
        gain = -math.expm1(-math.tau * (self.cutoff or 0.0))
        for rows in chunks:
            if state is None:
                rows = self._after_rest(rows)
                state = np.tile(np.r_[rows.x[0], rows.y[0]], (2, 1))
                unsettled[0] = 0.0 if self.rows_at_rest else _SETTLING
            if self.cutoff:
                values, weights = np.hstack([rows.x, rows.y]), rows.weights.copy()
                _low_pass(values, weights, rows.events & GAP, gain, state, unsettled)
                x, y = (each.copy() for each in np.hsplit(values, [rows.x.shape[1]]))
                rows = rows._replace(x=x, y=y, weights=weights)
            yield rows

    def _after_rest(self, rows: Rows) -> Rows:
        if not self.rows_at_rest:
            return rows
        longer = joined([rows.part(np.zeros(self.rows_at_rest, int)), rows])
        longer.events[1 : self.rows_at_rest + 1] = 0
        return longer


@kernel
def _low_pass(
    values: Matrix, weights: Vector, gaps: Bytes, gain: float, state: Matrix, unsettled: Vector
) -> None:
    """Two equal lags, in place. A row has no weight until they have settled after a hole."""
    for row in range(len(values)):
        is_whole = True
        for column in range(values.shape[1]):
            is_whole &= math.isfinite(values[row, column])
        for column in range(values.shape[1] * is_whole):
            if not math.isfinite(state[1, column]):
                state[0, column] = state[1, column] = values[row, column]
            state[0, column] += gain * (values[row, column] - state[0, column])
            state[1, column] += gain * (state[0, column] - state[1, column])
            values[row, column] = state[1, column]
        unsettled[0] = _SETTLING if gaps[row] or not is_whole else unsettled[0] - gain
        if unsettled[0] > 0.0:
            weights[row] = 0.0
