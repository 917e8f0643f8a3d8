"""Changing the horizon of an estimator that has a moving window (Cichocki)."""

from rtrls.errors import InputError
from rtrls.estimators import checks, use
from rtrls.estimators.base import Estimator
from rtrls.kernels.model import solve_again
from rtrls.kernels.window import Window, keep_newest


class Windowed(Estimator):
    @property
    def window(self) -> int | None:
        """The horizon in rows, or None without a window."""
        return self._model.window.horizon or None

    @property
    def rows(self) -> int:
        """The rows now in the window, a prior's and rejected ones included."""
        return self._model.window.entered - self._model.window.oldest

    @use.changes
    def remove(self, r: int = 1) -> None:
        """Let the r oldest rows leave. New samples fill the window again."""
        self._ring()
        self._keep(self.rows - checks.whole_number("The rows to remove", r, 0, self.rows))

    @use.changes
    def resize(self, h: int) -> None:
        """Set the horizon to h rows, within `capacity`. Rows that have left do not come back."""
        ring, capacity = self._ring(), self._arguments["capacity"]
        if checks.whole_number("The horizon", h, ring.stride, checks.MAX_WINDOW) > capacity:
            raise InputError(
                f"A horizon of {h} does not fit the {capacity} rows that were allocated; "
                f"create the estimator with capacity={h}."
            )
        ring.horizon = h
        self._keep(ring.horizon)

    def _ring(self) -> Window:
        if not self._model.window.horizon:
            raise InputError("This estimator has no window; create it with window=N.")
        return self._model.window

    def _keep(self, rows: int) -> None:
        keep_newest(self._model.window, self._model.factor, rows)
        solve_again(self._model)
