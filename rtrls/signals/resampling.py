"""Putting unevenly timed samples on a grid. Inputs are held, and outputs are interpolated.

Each column is taken from the rows in which it has a number, so topics on rows of their own come
together. A hole in time is not bridged: the grid starts again after it, behind a gap.
"""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.types import Vector
from rtrls.kernels.feed import GAP
from rtrls.signals.batch import Table

# A hole is this many times longer than all but one of the last few steps, as jitter never is.
_HOLE = 4.0
_STEPS_COMPARED = 16
# A sample this near a point of the grid, in periods, is at it.
_ROUNDING = 1e-4
_MOST_WAITING_ROWS = 2**16
_VALUES_AT_ONCE = 2**19
_MOST_POINTS_IN_A_STEP = 1000


class Resampler:
    def __init__(self, period: float, used: Collection[int], outputs: Collection[int]) -> None:
        """`period` is in the unit of the table's times."""
        self._period, self._used, self._outputs = period, used, outputs
        self._waiting: Table | None = None  # the rows that points still to come may need
        self._origin, self._next_point = 0.0, 0
        self._steps = np.zeros(_STEPS_COMPARED)
        self.stretches = self.untimed = 0

    def on_grid(self, tables: Iterable[Table]) -> Iterator[Table]:
        for table in tables:
            is_timed = np.isfinite(table.times)
            self.untimed += int((~is_timed).sum())
            table = _part(table, is_timed)
            starts = self._stretch_starts(table.times) if len(table.times) else []
            for start, stop in zip([0, *starts], [*starts, None], strict=True):
                if start != stop:
                    yield from self._take(_part(table, slice(start, stop)))
                if stop is not None:
                    yield from self._emit(is_final=True)
        yield from self._emit(is_final=True)

    def _stretch_starts(self, times: Vector) -> list[int]:
        previous = times[0] if self._waiting is None else self._waiting.times[-1]
        steps = np.diff(times, prepend=previous)
        moves = np.flatnonzero(steps > 0.0)
        known = np.concatenate([self._steps, steps[moves]])
        recent = np.lib.stride_tricks.sliding_window_view(known, _STEPS_COMPARED)
        usual = np.partition(recent[:-1], -2, axis=1)[:, -2]
        if len(moves):
            # The first steps have none before them, and are judged by those that follow.
            usual[recent[:-1, 0] == 0.0] = _HOLE / 2 * np.median(steps[moves])
        self._steps = known[-_STEPS_COMPARED:]
        holes = moves[steps[moves] > np.maximum(_HOLE * usual, 2.0 * self._period)]
        if len(moves) and np.median(steps[moves]) > _MOST_POINTS_IN_A_STEP * self._period:
            raise InputError(
                f"--resample would put over {_MOST_POINTS_IN_A_STEP:,} points between two rows; "
                "check the rate, and --time-unit."
            )
        return sorted([*holes.tolist(), *np.flatnonzero(steps < 0.0).tolist()])

    def _take(self, table: Table) -> Iterator[Table]:
        if not len(table.times):
            return
        if self._waiting is None:
            self._waiting, self._origin, self._next_point = table, table.times[0], 0
            self.stretches += 1
        else:
            self._waiting = Table._make(
                np.r_[old, new] for old, new in zip(self._waiting, table, strict=True)
            )
        yield from self._emit(is_final=False)

    def _emit(self, *, is_final: bool) -> Iterator[Table]:
        waiting = self._waiting
        if waiting is None:
            return
        places = (waiting.times - self._origin) / self._period
        known = {at: np.flatnonzero(np.isfinite(waiting.values[:, at])) for at in self._used}
        # A point is settled once every column has a later number.
        oldest = max(len(places) - _MOST_WAITING_ROWS, 0)
        settled = min(max(rows[-1] if len(rows) else 0, oldest) for rows in known.values())
        end = int(places[-1] + 1 + _ROUNDING if is_final else places[settled] - _ROUNDING)
        most = max(_VALUES_AT_ONCE // waiting.values.shape[1], 1)
        while self._next_point < end:
            points = np.arange(self._next_point, min(end, self._next_point + most))
            yield self._at(points, waiting, places, known)
            self._next_point = points[-1] + 1
        held = [np.searchsorted(places[rows], self._next_point) - 1 for rows in known.values()]
        firsts = [
            rows[max(int(at), 0)]
            for rows, at in zip(known.values(), held, strict=True)
            if len(rows)
        ]
        first = max(min(firsts, default=len(places) - 1), oldest)
        self._waiting = None if is_final else _part(waiting, slice(first, None))

    def _at(
        self, points: np.ndarray, table: Table, places: Vector, known: dict[int, np.ndarray]
    ) -> Table:
        values = np.full((len(points), table.values.shape[1]), np.nan)
        for column, rows in known.items():
            if len(rows):
                values[:, column] = self._column(
                    points, places[rows], table.values[rows, column], column
                )
        events = np.where(points == 0, GAP * (self.stretches > 1), 0).astype(np.uint8)
        nearest = np.searchsorted(places, points + _ROUNDING, "right") - 1
        return Table(values, events, table.lines[nearest], self._origin + points * self._period)

    def _column(self, points: np.ndarray, places: Vector, values: Vector, column: int) -> Vector:
        before = np.searchsorted(places, points + _ROUNDING, "right") - 1
        if column not in self._outputs:
            return np.where(before < 0, np.nan, values[before])
        steps = np.diff(places, append=np.inf)
        longest = max(_HOLE * _HOLE * np.median(steps), 2.0) if len(steps) > 2 else np.inf
        is_on_sample = (before >= 0) & (points - places[before] <= _ROUNDING)
        is_bridged = (before >= 0) & (steps[before] < longest)
        between = np.where(is_bridged, np.interp(points, places, values), np.nan)
        return np.where(is_on_sample, values[before], between)


def _part(table: Table, rows: slice | np.ndarray) -> Table:
    return Table._make(array[rows] for array in table)
