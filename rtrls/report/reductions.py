"""Summaries of a stream of rows, in memory that does not grow with its length."""

import numpy as np

from rtrls.files.samples import Floats
from rtrls.signals.batch import LARGEST

_MOST_BUCKETS = 4096
_LAGS = 25
_NORMAL_95 = 1.96
_LATENCY_DECADES_US = -2, 10
_BINS_PER_DECADE = 240  # 1% wide
_BINS_PER_BAR = 15


def drawable(values: Floats) -> Floats:
    """A plot's arithmetic would overflow not far above what an estimator accepts."""
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


class Envelope:
    """The least and the greatest of each column, in buckets of `rows_per_bucket` rows.

    When the buckets run out, neighbours merge. NaN is left only where a bucket holds no number.
    """

    def __init__(self, columns: int) -> None:
        self.rows, self.rows_per_bucket = 0, 1
        self._low, self._high = np.full((2, _MOST_BUCKETS, columns), np.nan)

    @property
    def first_rows(self) -> Floats:
        return np.arange(0.0, self.rows, self.rows_per_bucket)

    @property
    def low(self) -> Floats:
        return self._low[: len(self.first_rows)]

    @property
    def high(self) -> Floats:
        return self._high[: len(self.first_rows)]

    def add(self, table: Floats) -> None:
        while self.rows + len(table) > _MOST_BUCKETS * self.rows_per_bucket:
            self._merge_neighbours()
        numbers = np.arange(self.rows, self.rows + len(table)) // self.rows_per_bucket
        buckets, starts = np.unique(numbers, return_index=True)
        table = drawable(table)
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[buckets] = extreme(kept[buckets], extreme.reduceat(table, starts))
        self.rows += len(table)

    def _merge_neighbours(self) -> None:
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[: _MOST_BUCKETS // 2] = extreme(kept[::2], kept[1::2])
            kept[_MOST_BUCKETS // 2 :] = np.nan
        self.rows_per_bucket *= 2


class Autocorrelation:
    """The sample autocorrelation of one signal. A pair counts where both values are known."""

    def __init__(self) -> None:
        self._tail = np.full(_LAGS, np.nan)
        self._products, self._sums, self._pairs = np.zeros((3, _LAGS + 1))

    def add(self, values: Floats) -> None:
        joined = np.concatenate([self._tail, drawable(values)])
        self._tail = joined[-_LAGS:]
        known, filled = np.isfinite(joined).astype(float), np.nan_to_num(joined)

        def by_lag(earlier: Floats, later: Floats) -> Floats:
            return np.correlate(earlier, later[_LAGS:], "valid")[::-1]

        self._products += by_lag(filled, filled)
        self._sums += by_lag(filled, known) + by_lag(known, filled)
        self._pairs += by_lag(known, known)

    @property
    def count(self) -> int:
        return int(self._pairs[0])

    @property
    def bound(self) -> float:
        """White noise stays within ± this at 95% of the lags."""
        return _NORMAL_95 / max(self.count, 1) ** 0.5

    @property
    def values(self) -> Floats:
        """From lag 1 to at most a quarter of the count. Empty if the signal does not vary."""
        mean = self._sums[0] / (2 * max(self.count, 1))
        covariances = self._products - mean * self._sums + mean**2 * self._pairs
        if not covariances[0] > 1e-12 * self._products[0]:
            return np.zeros(0)
        return covariances[1 : 1 + self.count // 4] / covariances[0]


class Latencies:
    def __init__(self) -> None:
        first, last = _LATENCY_DECADES_US
        self._edges_us = np.logspace(first, last, (last - first) * _BINS_PER_DECADE + 1)
        self._counts = np.zeros(len(self._edges_us) - 1)
        self.max_us = np.nan

    def add(self, times_us: Floats) -> None:
        times_us = times_us[np.isfinite(times_us)]
        self.max_us = float(np.fmax.reduce(times_us, initial=self.max_us))
        within = np.clip(times_us, self._edges_us[0], self._edges_us[-1])
        self._counts += np.histogram(within, self._edges_us)[0]

    def percentile_us(self, share: float) -> float:
        """The upper edge of a bin, so never an underestimate. NaN if nothing was timed."""
        index = np.searchsorted(self._counts.cumsum(), share * self._counts.sum())
        return float(np.minimum(self._edges_us[index + 1], self.max_us))

    def bars(self) -> tuple[Floats, Floats]:
        """Counts and their edges, from the first bar that is not empty to the last."""
        counts = self._counts.reshape(-1, _BINS_PER_BAR).sum(axis=1)
        used = np.flatnonzero(counts)
        first, end = (used[0], used[-1] + 1) if len(used) else (0, 0)
        return counts[first:end], self._edges_us[::_BINS_PER_BAR][first : end + 1]
