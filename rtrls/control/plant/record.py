"""The samples that a plant is fitted to: those around the latest times when it moved.

Rows are numbered for good, and kept in a ring. They fall into *stretches*, each with a load of
its own. While the loop holds, only a short run-up to the next stretch is kept.
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Matrix

ROWS = 1024
# The columns. The commands are those in force up to the reading: SENT as the plant got it, and
# DRIVE as the law must think of it, without rounding or feed-forward.
READING, SENT, DRIVE, DISTURBANCE, MARK = range(5)
# What is new at a row. Each mark includes those before it.
NOTHING, NEW_STATE, NEW_LOAD, NEW_HISTORY = range(4)
# A fit takes several ticks, in which its oldest rows must not be overwritten.
_SPARE_ROWS = 96


class Record(State):
    first: int
    end: int
    stretch: int  # where the newest begins
    unbroken: int  # where the rows that follow each other in time begin
    mark: int  # for the next row
    values: Matrix


def new_record() -> Record:
    return Record(values=np.zeros((ROWS, MARK + 1)), mark=NEW_HISTORY)


@inline_kernel
def slot(row: int) -> int:
    return row & (ROWS - 1)


@kernel
def append(record: Record, reading: float, sent: float, drive: float, disturbance: float) -> None:
    row = record.values[slot(record.end)]
    row[READING], row[SENT], row[DRIVE], row[DISTURBANCE] = reading, sent, drive, disturbance
    row[MARK] = record.mark
    if record.mark >= NEW_LOAD:
        record.stretch = record.end
    if record.mark == NEW_HISTORY:
        record.unbroken = record.end
    record.end, record.mark = record.end + 1, NOTHING
    record.first = max(record.first, record.end - ROWS + _SPARE_ROWS)


@inline_kernel
def forget(record: Record) -> None:
    record.first, record.mark = record.end, NEW_HISTORY


@kernel
def keep_run_up(record: Record, rows: int) -> None:
    """Once the unbroken rows are twice this many, drop their older half."""
    start = record.unbroken
    if record.end - start >= 2 * rows:
        for row in range(rows):
            for column in range(MARK + 1):
                moved = record.values[slot(record.end - rows + row), column]
                record.values[slot(start + row), column] = moved
        record.values[slot(start), MARK] = NEW_HISTORY
        record.end, record.stretch = start + rows, start
