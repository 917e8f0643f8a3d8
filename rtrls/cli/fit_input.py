"""The rows that `rtrls fit` feeds to its model, from a plain table or from a recording."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrls.cli import values
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.trace import Trace
from rtrls.files.playback import Recording, events_of, inputs_of
from rtrls.files.recording import PREFIX
from rtrls.files.table import TableOptions, open_table
from rtrls.kernels import feed
from rtrls.signals.selection import Selection, checked_scaling
from rtrls.wire.columns import find_column

_TABLE_FLAGS = {field.name for field in dataclasses.fields(TableOptions)}


class Rows(NamedTuple):
    x: Array
    y: Array
    weights: Array
    forgetting: Array
    events: Any  # bytes of `kernels.feed` bits

    def part(self, rows: slice) -> "Rows":
        return Rows._make(array[rows] for array in self)

    def feed(self, model: Estimator, *, keep_theta: bool = False) -> Trace:
        return model._feed(*self, keep_theta)


def joined(chunks: Sequence[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*chunks, strict=True)))


class TableInput:
    def __init__(self, path: str, given: dict[str, Any], wanted: list[str]) -> None:
        options = {name: given[name] for name in given.keys() & _TABLE_FLAGS}
        if "columns" in options:
            options["columns"] = tuple(name.strip() for name in options["columns"].split(","))
        if given.get("no_header"):
            options["header"] = False
        self._scaling = checked_scaling(values.scales(given.get("scale", [])))
        self.file = open_table(path, TableOptions(**options), wanted)
        self.names = self.file.names

    @property
    def facts(self) -> dict[str, Any]:
        file = self.file
        return {"detected": file.detected, "malformed": file.malformed, "messages": file.messages}

    def rows(self, selection: Selection) -> Iterator[Rows]:
        # A recording that a spreadsheet has saved again is a plain table, but its gaps still count.
        gap = self.names.index(PREFIX + "gap") if PREFIX + "gap" in self.names else None
        used = {*selection.inputs, *selection.outputs, selection.weight, selection.forgetting, gap}
        columns = sorted(at for at in used if at is not None)
        scaling = {find_column(self.names, name): pair for name, pair in self._scaling.items()}
        for chunk in self.file.chunks(columns):
            by_index = dict(zip(columns, chunk.values.T, strict=True))
            for at in scaling.keys() & by_index.keys():
                by_index[at] = by_index[at] * scaling[at][0] + scaling[at][1]
            gaps = chunk.gap_before if gap is None else chunk.gap_before | (by_index[gap] > 0)
            inputs = np.reshape([by_index[at] for at in selection.inputs], (-1, len(gaps))).T
            yield _selected(by_index, inputs, selection, gaps * feed.GAP)


class RecordingInput:
    def __init__(self, path: str) -> None:
        self.file = Recording(path)
        self.names = self.file.channels
        self.repeats_run = False
        self._malformed = self._messages = 0

    @property
    def facts(self) -> dict[str, Any]:
        detected = "an rtrls recording" + ", replayed as it ran" * self.repeats_run
        return {"detected": detected, "malformed": self._malformed, "messages": self._messages}

    def rows(self, selection: Selection) -> Iterator[Rows]:
        for samples in self.file.chunks():
            self._malformed += int(samples.malformed.sum())
            self._messages += len(samples.messages)
            by_index, events = dict(enumerate(samples.values.T)), events_of(samples)
            rows = _selected(by_index, inputs_of(samples, selection), selection, events & feed.GAP)
            if self.repeats_run:
                rows = Rows(rows.x, rows.y, samples.weight, samples.forgetting, events)
            yield rows


def _selected(columns: dict[int, Array], inputs: Array, selection: Selection, events: Any) -> Rows:
    """As in the live loop, an impossible weight or forgetting factor rejects its sample."""
    outputs = np.column_stack([columns[at] for at in selection.outputs])
    weights = np.ones(len(outputs)) if selection.weight is None else columns[selection.weight]
    factors, is_possible = np.full(len(outputs), feed.OWN_FORGETTING), weights >= 0.0
    if selection.forgetting is not None:
        given = columns[selection.forgetting]
        is_possible &= (given > 0.0) & (given <= 1.0)
        factors[is_possible] = given[is_possible]
    return Rows(
        inputs, outputs, np.where(is_possible, weights, np.nan), factors, events.astype(np.uint8)
    )
