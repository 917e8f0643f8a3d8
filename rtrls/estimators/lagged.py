"""What estimators on past samples share: gaps, forecasts and simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtrls.errors import InputError
from rtrls.estimators import checks, use
from rtrls.estimators.checks import Array
from rtrls.estimators.dynamics import dynamics
from rtrls.estimators.windowed import Windowed
from rtrls.kernels import feed
from rtrls.kernels.lags import fill_regressors, run_free


class Lagged(Windowed):
    @use.changes
    def gap(self) -> None:
        """Say that samples are missing here. The lags fill again before the next row counts."""
        feed.note_events(self._model, feed.GAP)

    def forecast(self, u: ArrayLike | None = None) -> Any:
        """The next output, or NaN while its lags are unknown. With nk = 0, give the next input."""
        return self._by_output(self._model.theta[:, : self.n] @ self._next_row(u))

    def _next_row(self, u: ArrayLike | None) -> Array:
        lags, row = self._model.lags, np.ones(self.n)
        fill_regressors(lags, row, 1)
        direct = np.flatnonzero(lags.delays == 0)
        if len(direct):
            if u is None:
                raise InputError("With nk = 0 the next output depends on the next input; give u.")
            row[direct] = checks.vector("u", u, self.inputs)[lags.signals[direct]]
        return row

    def simulate(
        self, u: ArrayLike, y: ArrayLike | None = None, *, gaps: ArrayLike | None = None
    ) -> Array:
        """The noise-free response to the inputs `u`, with the estimate as it is now.

        It starts from zero lags. Given the measured `y`, it takes its first lags from that instead,
        and again after each gap; the result is NaN for the samples used so. An input that
        is missing counts as a gap if there is a `y` to start again from, and is refused otherwise.
        """
        inputs, breaks = self._free_run_inputs(u, y, gaps)
        lags = self._model.lags.copy()
        lags.history.fill(0.0)
        lags.since_gap = len(lags.history) if y is None else 0
        response = np.zeros((len(inputs), self.outputs))
        if y is not None:
            response[:] = checks.table("y", y, self.outputs)
        run_free(lags, self._model.theta, inputs, response, breaks.view(np.uint8), np.ones(self.n))
        return self._by_output(response)

    def dynamics(self, rate: float | None = None) -> list[dict[str, Any]]:
        """The gain, dead time, time constants and resonances from each input to each output.

        With the sample `rate` in hertz they are in seconds and hertz, and otherwise in samples.
        """
        rate = None if rate is None else checks.positive_number("rate", rate)
        return self._dynamics(rate, *self._labels())

    def _labels(self) -> tuple[list[str], list[str]]:
        """The columns that it was fitted on, or else the stand-ins that `names` uses."""
        inputs = [f"x{index + 1}" for index in range(self.inputs)]
        outputs = [f"y{index + 1}" for index in range(self.outputs)]
        known = self._columns and list(map(len, self._columns)) == [len(inputs), len(outputs)]
        return self._columns if self._columns and known else (inputs, outputs)

    def _dynamics(
        self, rate: float | None, input_names: Sequence[str], output_names: Sequence[str]
    ) -> list[dict[str, Any]]:
        return dynamics(self, rate, input_names, output_names)

    def _free_run_inputs(self, u: Any, y: Any, gaps: Any) -> tuple[Array, NDArray[np.bool_]]:
        rows = len(np.atleast_1d(checks.floats("u", u if y is None else y)))
        inputs = self._input_table(u, rows)
        if y is None and not np.isfinite(inputs).all():
            raise InputError("u holds NaN or infinity; fill it in, or give y to start again from.")
        return inputs, checks.spread("gaps", 0 if gaps is None else gaps, (rows,)) != 0

    def _input_table(self, u: Any, rows: int) -> Array:
        return checks.table("u", u, self.inputs, rows) if self.inputs else np.zeros((rows, 0))
