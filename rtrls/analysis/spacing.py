"""What a log's time column says about its rows: their rate, and whether they are evenly spaced."""

import math

import numpy as np

from rtrls.jit.types import Matrix, Vector

# Steps are counted in bins 1% wide, from a nanosecond to beyond any log's length.
_BINS_PER_E, _LOG_OF_SHORTEST, _BINS = 100, -21.0, 6400
# A step this many usual ones long has lost a row.
_LOSS = 1.5
# Jitter of this share of a period moves a time constant by about as much as ordinary noise does.
_MOST_JITTER = 0.15
# Beyond this share of long steps, the log is uneven, and not just short of some rows.
_MOST_LONG_STEPS = 0.2
_BLOCK_STEPS, _MOST_RATE_CHANGE = 48, 1.15
_MOSTLY = 0.8


def direction(column: Vector) -> int:
    """1 if a column mostly rises, as a clock does; −1 if it mostly falls; else 0."""
    steps = np.diff(column[np.isfinite(column)])
    moves = np.sign(steps[steps != 0.0])
    return int(np.sign(moves.sum())) if abs(moves.sum()) > (2 * _MOSTLY - 1) * len(moves) else 0


def usual_step(column: Vector) -> float:
    """Of a rising column; 0 if it has too few rows to tell."""
    steps = np.diff(column[np.isfinite(column)])
    rises = np.sort(steps[steps > 0.0])
    return float(rises[(len(rises) - 1) // 2]) if len(rises) > 2 else 0.0


def counts(column: Vector) -> bool:
    """Whether a column could be a counter, and is not, say, the number of an experiment."""
    steps = np.diff(column)
    return len(steps) < 3 or (direction(column) != 0 and np.mean(steps == 0.0) < 0.5)


def is_steady(column: Vector) -> bool:
    steps = np.diff(column)
    return len(steps) > 8 and bool(max(np.mean(steps > 0.0), np.mean(steps < 0.0)) > 0.9)


def is_coarse(ties: int, rows: int) -> bool:
    """Whether a clock ticks less often than the rows come."""
    return 10 * ties > rows + 10


class Spacing:
    """The steps of a time column, in memory that does not grow. Times are in the column's unit."""

    def __init__(self) -> None:
        self._counts, self._sums = np.zeros(_BINS), np.zeros(_BINS)
        self._last_time, self._last_row = math.nan, np.zeros(0)
        self._unblocked = np.zeros(0)
        self._shortest_block, self._longest_block = math.inf, 0.0
        self.backwards = self._same_rows = self._ties = 0

    def add(self, times: Vector, rows: Matrix) -> None:
        if not len(times):
            return
        steps = np.diff(times, prepend=self._last_time)
        ties = np.flatnonzero(steps == 0.0)
        above = np.where(
            (ties > 0)[:, None], rows[ties - 1], self._last_row if len(self._last_row) else 0
        )
        is_same = (rows[ties] == above) | (np.isnan(rows[ties]) & np.isnan(above))
        self._last_time, self._last_row = times[-1], rows[-1].copy()
        self.backwards += int((steps < 0.0).sum())
        self._ties += len(ties)
        self._same_rows += int(is_same.all(axis=1).sum())
        rises = steps[(steps > 0.0) & np.isfinite(steps)]
        bins = ((np.log(rises) - _LOG_OF_SHORTEST) * _BINS_PER_E).clip(0, _BINS - 1).astype(int)
        self._counts += np.bincount(bins, minlength=_BINS)
        self._sums += np.bincount(bins, rises, _BINS)
        self._add_blocks(rises)

    @property
    def repeats(self) -> int:
        return 0 if self._is_coarse else self._same_rows

    @property
    def _is_coarse(self) -> bool:
        return is_coarse(self._ties - self._same_rows, int(self._counts.sum()))

    @property
    def period(self) -> float:
        """The mean time from one row to the next, where none is lost between them."""
        usual = self._usual()
        rows = self._counts[usual].sum() + self._ties * self._is_coarse
        return float(self._sums[usual].sum() / rows) if rows else math.nan

    @property
    def lost(self) -> int:
        long = ~self._usual() & (self._counts > 0)
        tick = self._sums[self._usual()].sum() / max(self._counts[self._usual()].sum(), 1)
        missing = np.rint(self._sums[long] / self._counts[long] / tick) - 1
        return int((np.maximum(missing, 0.0) * self._counts[long]).sum())

    def unevenness(self) -> str | None:
        """What is wrong with the spacing, beyond rows that are lost or repeated."""
        if self._counts.sum() < 8:
            return None
        if self._longest_block > _MOST_RATE_CHANGE * self._shortest_block:
            return (
                f"its step changes, between {self._shortest_block:.3g} and "
                f"{self._longest_block:.3g}"
            )
        usual = self._usual() & (self._counts > 0)
        counts, steps = self._counts[usual], self._sums[usual] / self._counts[usual]
        mean = np.average(steps, weights=counts)
        jitter = math.sqrt(np.average((steps / mean - 1.0) ** 2, weights=counts))
        # Rounded stamps of an even clock differ by one digit, so their steps have two sizes.
        is_rounding = np.count_nonzero(np.diff(np.log(steps)) > 0.03) == 1 and len(steps) <= 4
        has_many_long = counts.sum() < (1 - _MOST_LONG_STEPS) * self._counts.sum()
        if has_many_long or (jitter > _MOST_JITTER and not is_rounding):
            return f"its steps scatter widely around {mean:.3g}"
        return None

    def _usual(self) -> np.ndarray:
        median = np.searchsorted(self._counts.cumsum(), self._counts.sum() / 2)
        return np.arange(_BINS) <= median + math.ceil(math.log(_LOSS) * _BINS_PER_E)

    def _add_blocks(self, rises: Vector) -> None:
        steps = np.concatenate([self._unblocked, rises])
        whole = len(steps) - len(steps) % _BLOCK_STEPS
        blocks, self._unblocked = steps[:whole].reshape(-1, _BLOCK_STEPS), steps[whole:]
        if whole:
            is_usual = blocks <= 1.01 * _LOSS * np.median(blocks, axis=1, keepdims=True)
            means = (blocks * is_usual).sum(axis=1) / is_usual.sum(axis=1)
            self._shortest_block = min(self._shortest_block, means.min())
            self._longest_block = max(self._longest_block, means.max())
