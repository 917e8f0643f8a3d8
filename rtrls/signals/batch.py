"""The signals stage, run over a table of samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.trace import Trace
from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Integers, Matrix, Vector
from rtrls.kernels.feed import GAP, OWN_FORGETTING
from rtrls.signals.conditioning import AVERAGING, Conditioner, condition
from rtrls.signals.continuity import note_gap, note_line, take_events
from rtrls.signals.feedback import Origin, Recipe
from rtrls.signals.stage import Signals
from rtrls.wire.inbox import HEADER, MALFORMED, MESSAGE

LARGEST = 1e140  # An estimator rejects a row with more.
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
    origin: Origin = Origin()

    def part(self, rows: Any) -> "Rows":
        return Rows._make(array[rows] for array in self)

    def feed(self, model: Estimator, *, keep_theta: bool = False) -> Trace:
        return model._feed(self.x, self.y, self.weights, self.forgetting, self.events, keep_theta)


def joined(chunks: Sequence[Rows]) -> Rows:
    *arrays, origins = zip(*chunks, strict=True)
    return Rows._make([*map(np.concatenate, arrays), Origin.joined(origins)])


def admit_all(signals: Signals, fields: Fields) -> Table:
    values, events, lines = fields.values.copy(), fields.before.copy(), fields.lines.copy()
    times = np.empty(len(lines))
    count = _admit_rows(signals, values, events, lines, times)
    return Table(values[:count], events[:count], lines[:count], times[:count])


def form_all(signals: Signals, table: Table, feedback: Recipe | None = None) -> Rows:
    count, values = len(table.lines), table.values
    if signals.all_channels > signals.channels:
        values = np.hstack([values, np.empty((count, signals.all_channels - signals.channels))])
        _derive_rows(signals, values, table.times, table.events)
    x, y = (np.empty((count, len(at))) for at in (signals.input_channels, signals.output_channels))
    weights, forgetting = np.empty(count), np.empty(count)
    _form_rows(signals, values, x, y, weights, forgetting)
    origin = Origin(feedback, values) if feedback else Origin()
    rows = Rows(x, y, weights, forgetting, table.events, table.lines, origin)
    return condition_all(signals.conditioner, rows) if signals.is_conditioned else rows


def condition_all(conditioner: Conditioner, rows: Rows) -> Rows:
    """Of each group of samples, the last one's line and forgetting stand."""
    x, y, weights = (np.array(each, order="C") for each in (rows.x, rows.y, rows.weights))
    events = rows.events.astype(np.int64)
    _condition_rows(conditioner, x, y, weights, events)
    changed = rows._replace(x=x, y=y, weights=weights, events=events.astype(np.uint8))
    return changed if conditioner.group == 1 else changed.part(events != AVERAGING)


@kernel
def _admit_rows(
    signals: Signals, table: Matrix, notes: Bytes, lines: Integers, times: Vector
) -> int:
    """Turns `Fields` into a `Table` in place, and returns how many rows that has."""
    continuity, count = signals.continuity, 0
    for row in range(len(table)):
        if notes[row]:
            for event in (MALFORMED, MESSAGE, HEADER):
                if notes[row] >> event & 1:
                    note_line(continuity, event)
            if notes[row] & AFTER_GAP:
                note_gap(continuity)
        if signals.admit(signals, table[row], lines[row], 0.0):
            times[count] = signals.time
            for channel in range(signals.channels):
                table[count, channel] = signals.values[channel]
            notes[count], lines[count] = take_events(continuity) & GAP, lines[row]
            count += 1
    return count


@kernel
def _derive_rows(signals: Signals, values: Matrix, times: Vector, events: Bytes) -> None:
    for row in range(len(values)):
        signals.derive(signals, values[row], times[row], events[row])


@kernel
def _condition_rows(
    conditioner: Conditioner, x: Matrix, y: Matrix, weights: Vector, events: Integers
) -> None:
    for row in range(len(y)):
        events[row] = condition(conditioner, x[row], y[row], weights[row], events[row])
        weights[row] = conditioner.weight


@kernel
def _form_rows(
    signals: Signals, values: Matrix, x: Matrix, y: Matrix, weights: Vector, forgetting: Vector
) -> None:
    for row in range(len(values)):
        signals.form(signals, values[row], x[row], y[row], OWN_FORGETTING)
        weights[row], forgetting[row] = signals.weight, signals.forgetting
