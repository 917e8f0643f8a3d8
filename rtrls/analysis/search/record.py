"""One output and its inputs as a simulation needs them, and bounded summaries of that.

A table has the columns [u…, y, weight, mark]. Every input is known, since a missing one is held,
and a row that says nothing has weight 0.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rtrls.jit.types import Matrix, Vector
from rtrls.kernels import feed
from rtrls.signals.batch import LARGEST, Rows

Y, WEIGHT, MARK = -3, -2, -1
# A GAP row stands for what is missing. A START row is no sample: it holds a file's first inputs.
GAP, START = 1.0, 2.0
_ROWS_AT_ONCE = 16_384
_BLOCKS_FOR_ACTIVITY = 4096


def tables_of(chunks: Iterable[Rows], output: int) -> Iterator[Matrix]:
    """The tables of one file."""
    held: Vector | None = None
    for chunk in chunks:
        for first in range(0, len(chunk.y), _ROWS_AT_ONCE):
            rows = chunk.part(slice(first, first + _ROWS_AT_ONCE))
            has_input = np.logical_and.reduce(np.abs(rows.x) <= LARGEST, axis=1)
            if held is None:
                if not has_input.any():
                    continue
                known = slice(has_input.argmax(), None)
                rows, has_input = rows.part(known), has_input[known]
                held = rows.x[0]
                rows = rows._replace(events=np.r_[np.uint8(0), rows.events[1:]])
                yield np.r_[held, 0.0, 0.0, START][None]
            table = _table(rows, output, has_input, held)
            held = table[-1, :Y]
            yield table


def _table(rows: Rows, output: int, has_input: np.ndarray, held: Vector) -> Matrix:
    y, inputs = rows.y[:, output], rows.x
    if not has_input.all():
        newest = np.maximum.accumulate(np.where(has_input, np.arange(1, len(y) + 1), 0))
        inputs = np.vstack([held, inputs])[newest]
    counts = has_input & (np.abs(y) <= LARGEST) & (np.abs(rows.weights) <= LARGEST)
    table = np.zeros((len(y), inputs.shape[1] + 3))
    table[:, :Y], table[:, Y] = inputs, np.where(counts, y, 0.0)
    table[:, WEIGHT] = np.where(counts, np.maximum(rows.weights, 0.0), 0.0)
    if len(gaps := np.flatnonzero(rows.events & feed.GAP)):
        missing = table[np.maximum(gaps - 1, 0)]
        missing[:, Y:] = 0.0, 0.0, GAP
        table = np.insert(table, gaps, missing, axis=0)
    return table


class Record:
    """`tables` can be iterated many times. Each row stands for `step` rows of the log."""

    def __init__(self, tables: Iterable[Matrix], step: int = 1) -> None:
        self.tables, self.step = tables, step
        self.rows = self.counted = self.gaps = self.starts = 0
        self.moves_until = 0  # the most rows from a file's start to a change of its inputs
        self.first_input = low = high = np.zeros(0)
        previous, latest_start, origin, sums = np.zeros(0), 0, None, np.zeros(3)
        for table in tables:
            inputs, weights, marks = table[:, :Y], table[:, WEIGHT], table[:, MARK]
            if not self.rows:
                self.first_input = low = high = previous = inputs[0].copy()
            low, high = np.minimum(low, inputs.min(axis=0)), np.maximum(high, inputs.max(axis=0))
            numbers = self.rows + np.arange(len(table))
            starts = np.maximum.accumulate(np.where(marks == START, numbers, latest_start))
            moves = np.diff(inputs, axis=0, prepend=previous[None]).any(axis=1)
            self.moves_until = int((numbers - starts)[moves].max(initial=self.moves_until))
            previous, latest_start = inputs[-1], starts[-1]
            self.rows += len(table)
            self.counted += int(np.count_nonzero(weights))
            self.gaps += int((marks == GAP).sum())
            self.starts += int((marks == START).sum())
            if weights.any():
                origin = table[weights.argmax(), Y] if origin is None else origin
                y = table[:, Y] - origin
                sums += weights.sum(), weights @ y, weights @ (y * y)
        self.varies = high > low  # for each input
        mean = sums[1] / (sums[0] or 1.0)
        self.level = float((origin or 0.0) + mean)
        self.energy = float(max(sums[2] - mean * sums[1], 0.0))  # of y about its mean

    @property
    def inputs(self) -> int:
        return len(self.first_input)

    def table(self) -> Matrix:
        """Only for a summary, which is bounded."""
        return np.concatenate(list(self.tables))

    def summary(self, step: int, most_rows: int) -> "Record":
        """Means of `step` rows. If that makes too many, of the stretch where most happens."""
        span = step * most_rows
        first = self.liveliest(span)
        means = _means(self._between(first, first + span), step)
        return Record([np.concatenate(list(means))], step)

    def _between(self, first: int, end: int) -> Iterator[Matrix]:
        seen = 0
        for table in self.tables:
            part = table[max(first - seen, 0) : end - seen]
            if len(part) and seen <= first and part[0, MARK] != START:
                yield np.r_[part[0, :Y], 0.0, 0.0, START][None]
            if len(part):
                yield part
            if (seen := seen + len(table)) >= end:
                return

    def liveliest(self, span: int) -> int:
        """The first of the `span` rows in which the signals' variances have the largest product."""
        if span >= self.rows:
            return 0
        block = max(span // 16, -(-self.rows // _BLOCKS_FOR_ACTIVITY), 1)
        moments, seen = np.zeros((3, self.rows // block + 1, self.inputs + 1)), 0
        for table in self.tables:
            values = table[:, :WEIGHT] - np.r_[self.first_input, self.level]
            known = np.ones_like(values)
            known[:, -1] = table[:, WEIGHT] > 0.0
            numbers = (seen + np.arange(len(table))) // block
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            for power, term in enumerate((known, known * values, known * values * values)):
                moments[power, numbers[firsts]] += np.add.reduceat(term, firsts)
            seen += len(table)
        width = max(span // block, 1)
        totals = np.pad(moments.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        count, total, squares = totals[:, width:] - totals[:, :-width]
        energy = np.maximum(squares - total**2 / np.maximum(count, 1.0), 0.0)
        # The floor is above rounding, and keeps one idle signal from hiding the others.
        score = np.log(energy + 1e-9 * energy.max(axis=0) + np.finfo(float).tiny).sum(axis=1)
        return int(score.argmax()) * block


def _means(tables: Iterator[Matrix], step: int) -> Iterator[Matrix]:
    """No mean spans two files."""
    if step == 1:
        yield from tables
        return
    pending: list[Matrix] = []
    for table in tables:
        for part in np.split(table, np.flatnonzero(table[1:, MARK] == START) + 1):
            if part[0, MARK] == START:
                yield part[:1]
                pending, part = [], part[1:]
            rows = np.concatenate([*pending, part])
            whole = len(rows) // step * step
            pending, blocks = [rows[whole:]], rows[:whole].reshape(-1, step, rows.shape[1])
            means, weights = blocks.mean(axis=1), blocks[:, :, WEIGHT]
            totals = weights.sum(axis=1)
            means[:, Y] = (weights * blocks[:, :, Y]).sum(axis=1) / np.where(totals, totals, 1.0)
            means[:, MARK] = blocks[:, :, MARK].max(axis=1)
            yield means
