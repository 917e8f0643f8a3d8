"""Tables whose columns already have types: Parquet, NumPy, MATLAB and DataFrames."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrls.errors import InputError
from rtrls.signals.batch import AFTER_GAP, Fields
from rtrls.wire.channels import Asked, Channels, miscounted
from rtrls.wire.text.syntax import as_float

Columns = Sequence[NDArray[Any]]

ROWS_AT_ONCE = 2**14
_SECOND = np.timedelta64(1, "s")
# As for text: so many more rows than usual left out by --where make a pause.
_USUAL_LEEWAY = 3
_TRUTHS = {"true": "1", "false": "0"}  # A column of booleans has no text to compare.


class Typed(NamedTuple):
    kind: str  # as "Detected" has it
    names: list[str]
    rows: int
    batches: Iterable[Columns]


def in_batches(kind: str, names: list[str], columns: Columns) -> Typed:
    rows = len(columns[0]) if len(columns) else 0
    starts = range(0, rows, ROWS_AT_ONCE)
    batches = ([column[start : start + ROWS_AT_ONCE] for column in columns] for start in starts)
    return Typed(kind, names, rows, batches)


class ArraySource:
    """A row's number, from 1, stands for its line; and progress is counted in rows."""

    def __init__(
        self, table: Typed, given: Sequence[str], asked: Asked, close: Callable[[], None]
    ) -> None:
        batches = iter(table.batches)
        first = next(batches, None)
        if not (first and table.rows):
            raise InputError(f"There is no row in this {table.kind}; check how it was written.")
        if given and len(given) != len(first):
            raise miscounted("--columns", len(given), len(first))
        self._batches, self._where, self.close = chain([first], batches), asked.where, close
        self.detected, self.size, self.bytes_read = table.kind, table.rows, 0
        self.malformed = self.messages = 0
        self.warnings: list[str] = []
        self._origins: dict[int, np.datetime64] = {}
        self._left_out = self._left_out_before = self._kept = 0
        kinds, names = [column.dtype.kind for column in first], list(given or table.names)
        times = [at for at, kind in enumerate(kinds) if kind in "Mm"]
        named = Channels(names).locate([] if asked.time is None else [asked.time]) or ()
        self.channels = Channels(
            names,
            units=dict.fromkeys(times, "s"),
            words=frozenset(at for at, kind in enumerate(kinds) if kind not in "biufMm"),
            dates=next((at for at in (*named, *times) if at in times), None),
            is_filtered=True,
        )
        self._complex = {at for at, kind in enumerate(kinds) if kind == "c"}

    def chunks(self, columns: Sequence[int], *, gathers_topics: bool = True) -> Iterator[Fields]:
        for at in self.channels.words.intersection(columns):
            held = "complex numbers" if at in self._complex else "text or other objects"
            raise InputError(
                f"The column {self.channels.label(at)!r} holds {held}; "
                "convert it to real numbers, or choose another."
            )
        for batch in self._batches:
            kept = np.flatnonzero(self._meets_conditions(batch))
            values = np.column_stack([self._numbers(at, each) for at, each in enumerate(batch)])
            lines, self.bytes_read = self.bytes_read + 1 + kept, self.bytes_read + len(values)
            before = self._pauses(kept, len(values))
            if len(kept):
                yield Fields(values[kept], before, lines)

    def _numbers(self, at: int, column: NDArray[Any]) -> NDArray[np.float64]:
        if at in self.channels.words:
            return np.full(len(column), math.nan)
        if column.dtype.kind == "M":
            # From the first date, so that seconds keep their nanoseconds.
            known = column[~np.isnat(column)]
            origin = self._origins.setdefault(at, known[0]) if len(known) else column[0]
            column = column - origin
        return column / _SECOND if column.dtype.kind == "m" else column.astype(np.float64)

    def _meets_conditions(self, batch: Columns) -> NDArray[np.bool_]:
        by_column: dict[int, NDArray[np.bool_]] = {}
        for name, allowed in self._where:
            at = self.channels.find(name)
            if at in self.channels.words:
                is_met = np.isin(batch[at].astype(str), allowed)
            else:
                numbers = [as_float(_TRUTHS.get(text.lower(), text)) for text in allowed]
                is_met = np.isin(self._numbers(at, batch[at]), numbers)
            by_column[at] = by_column.get(at, False) | is_met
        return np.all([np.ones(len(batch[0]), bool), *by_column.values()], axis=0)

    def _pauses(self, kept: NDArray[np.int64], rows: int) -> NDArray[np.uint8]:
        runs = np.r_[self._left_out_before, np.diff(kept, prepend=-1 - self._left_out) - 1]
        is_pause = runs[1:] > 2 * runs[:-1] + _USUAL_LEEWAY
        is_pause[: max(2 - self._kept, 0)] = False
        self._left_out = rows - 1 - int(kept[-1]) if len(kept) else self._left_out + rows
        self._left_out_before, self._kept = int(runs[-1]), self._kept + len(kept)
        return (is_pause * AFTER_GAP).astype(np.uint8)
