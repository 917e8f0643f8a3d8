"""What is done to rows before an equation is fitted to them, so that its estimate is sound."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtrls.signals.batch import Rows, condition_all, joined
from rtrls.signals.conditioning import Conditioner, new_conditioner, tune
from rtrls.signals.settings import SignalSettings


class Preparation(NamedTuple):
    # The first row is repeated so often, so that a delay does not drop the rows before a step.
    rows_at_rest: int = 0
    cutoff: float | None = None  # of --prefilter, in cycles a sample

    def applied(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        """To the chunks of one file."""
        conditioner = None
        for rows in chunks:
            if conditioner is None:
                rows, conditioner = self._after_rest(rows), self._filter(rows)
            yield condition_all(conditioner, rows) if self.cutoff else rows

    def _filter(self, rows: Rows) -> Conditioner:
        conditioner = new_conditioner(rows.x.shape[1] + rows.y.shape[1])
        # From rest, the filter starts in the right state and need not settle.
        tune(
            conditioner, SignalSettings(prefilter=self.cutoff), 1.0, has_lags=not self.rows_at_rest
        )
        return conditioner

    def _after_rest(self, rows: Rows) -> Rows:
        if not self.rows_at_rest:
            return rows
        longer = joined([rows.part(np.zeros(self.rows_at_rest, int)), rows])
        longer.events[1 : self.rows_at_rest + 1] = 0
        return longer
