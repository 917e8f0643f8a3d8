"""The signals stage, run over a table of samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.trace import Trace
from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Integers, Matrix, Vector
from rtrls.kernels.feed import GAP, OWN_FORGETTING
from rtrls.signals.continuity import note_gap, note_line, take_events
from rtrls.signals.counters import ABSENT
from rtrls.signals.stage import Signals
from rtrls.wire.inbox import HEADER, MALFORMED, MESSAGE

# Bits of `Fields.before`: a decoder's events since the last sample, and a gap that is certain.
AFTER_MALFORMED, AFTER_MESSAGE, AFTER_HEADER = 1 << MALFORMED, 1 << MESSAGE, 1 << HEADER
AFTER_GAP = 1


class Fields(NamedTuple):
    """Samples as a source has them."""

    values: Matrix  # (rows, channels)
    before: Bytes
    lines: Integers  # where each is in its file, from 1


class Table(NamedTuple):
    """Samples that the stage has admitted."""

    values: Matrix
    events: Bytes
    lines: Integers
    times: Vector  # the clock with its wraps undone, in its own unit


class Rows(NamedTuple):
    """What a model learns from."""

    x: Matrix
    y: Matrix
    weights: Vector
    forgetting: Vector
    events: Any  # bytes of `kernels.feed` bits
    lines: Integers

    def part(self, rows: Any) -> "Rows":
        return Rows._make(array[rows] for array in self)

    def feed(self, model: Estimator, *, keep_theta: bool = False) -> Trace:
        return model._feed(self.x, self.y, self.weights, self.forgetting, self.events, keep_theta)


def joined(chunks: Sequence[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*chunks, strict=True)))


def admit_all(signals: Signals, fields: Fields) -> Table:
    values, events, lines = fields.values.copy(), fields.before.copy(), fields.lines.copy()
    times = np.empty(len(lines))
    count = _admit_rows(signals, values, events, lines, times)
    return Table(values[:count], events[:count], lines[:count], times[:count])


def form_all(signals: Signals, table: Table) -> Rows:
    count = len(table.lines)
    x, y = (np.empty((count, len(at))) for at in (signals.input_channels, signals.output_channels))
    weights, forgetting = np.empty(count), np.empty(count)
    _form_rows(signals, table.values, x, y, weights, forgetting)
    return Rows(x, y, weights, forgetting, table.events, table.lines)


@kernel
def _admit_rows(
    signals: Signals, table: Matrix, notes: Bytes, lines: Integers, times: Vector
) -> int:
    """Turns `Fields` into a `Table` in place, and returns how many rows that has."""
    continuity, clock, count = signals.continuity, signals.continuity.clock, 0
    for row in range(len(table)):
        if notes[row]:
            for event in (MALFORMED, MESSAGE, HEADER):
                if notes[row] >> event & 1:
                    note_line(continuity, event)
            if notes[row] & AFTER_GAP:
                note_gap(continuity)
        if signals.admit(signals, table[row], lines[row], 0.0):
            if clock.channel != ABSENT:
                times[count] = table[row, clock.channel] + clock.wrapped
            for channel in range(signals.channels):
                table[count, channel] = signals.values[channel]
            notes[count], lines[count] = take_events(continuity) & GAP, lines[row]
            count += 1
    return count


@kernel
def _form_rows(
    signals: Signals, values: Matrix, x: Matrix, y: Matrix, weights: Vector, forgetting: Vector
) -> None:
    for row in range(len(values)):
        signals.form(signals, values[row], x[row], y[row], OWN_FORGETTING)
        weights[row], forgetting[row] = signals.weight, signals.forgetting
