"""What is done to rows before an equation is fitted to them, so that its estimate is sound."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Matrix
from rtrls.kernels.feed import GAP
from rtrls.signals.batch import Rows, joined


class Preparation(NamedTuple):
    # The first row is repeated so often, so that a delay does not drop the rows before a step.
    rows_at_rest: int = 0
    # Of a low-pass filter on inputs and outputs alike, in cycles a sample.
    cutoff: float | None = None

    def applied(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        """To the chunks of one file."""
        state = None
        for rows in chunks:
            inputs = rows.x.shape[1]
            if state is None:
                state = np.full((2, inputs + rows.y.shape[1]), np.nan)
                rows = self._after_rest(rows)
            if self.cutoff:
                values = np.hstack([rows.x, rows.y])
                _low_pass(values, rows.events & GAP, -math.expm1(-math.tau * self.cutoff), state)
                rows = rows._replace(x=values[:, :inputs].copy(), y=values[:, inputs:].copy())
            yield rows

    def _after_rest(self, rows: Rows) -> Rows:
        if not self.rows_at_rest:
            return rows
        longer = joined([rows.part(np.zeros(self.rows_at_rest, int)), rows])
        longer.events[1 : self.rows_at_rest + 1] = 0
        return longer


@kernel
def _low_pass(values: Matrix, gaps: Bytes, gain: float, state: Matrix) -> None:
    """Two equal lags, in place. They start again from the first sample after a hole."""
    for row in range(len(values)):
        is_whole = True
        for column in range(values.shape[1]):
            is_whole &= math.isfinite(values[row, column])
        for column in range(values.shape[1]):
            if not is_whole:
                state[0, column] = math.nan
                continue
            if gaps[row] or math.isnan(state[0, column]):
                state[0, column] = state[1, column] = values[row, column]
            state[0, column] += gain * (values[row, column] - state[0, column])
            state[1, column] += gain * (state[0, column] - state[1, column])
            values[row, column] = state[1, column]
