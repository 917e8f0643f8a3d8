"""What a report knows about a run. Its size does not depend on the run's length."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtrls.analysis import scoring
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.files.both_ends import BothEnds
from rtrls.files.control_notes import ControlHistory
from rtrls.files.playback import inputs_of
from rtrls.files.samples import Floats, Samples
from rtrls.report.reductions import Autocorrelation, Envelope, Latencies
from rtrls.report.summary import flat_names
from rtrls.signals.batch import LARGEST, Rows
from rtrls.signals.selection import COMMAND, Selection

MOST_SIGNALS = 4
_MOST_TRACKS = 16
_ENOUGH_INSTANTS = 200
# Each label, and the field of Samples that counts it.
_RECORDED_FAULTS = {
    "gaps": "gap",
    "lost": "lost",
    "malformed": "malformed",
    "unrecorded": "unrecorded",
    "reboots": "reboot",
    "late": "late",
    "alarms": "alarm",
    "resets": "reset",
}
FAULTS = ("rejected", *_RECORDED_FAULTS)


def spread_evenly(count: int, most: int) -> list[int]:
    """All the indices below `count`, or `most` of them from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


class Clock:
    """The sample period, and whether the arrival times can serve as an axis."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.nominal_period_s = 1.0 / (settings.get("rate") or math.nan)
        self._fixed_deadline_s = settings.get("deadline")
        self.last_s = 0.0
        self._rows = self._instants = self._unbroken_steps = 0
        self._unbroken_s = 0.0
        self._is_ordered = True

    def add(self, samples: Samples) -> None:
        steps_s = np.diff(samples.time_s, prepend=self.last_s)
        is_unbroken = ~samples.gap & (samples.unrecorded == 0)
        is_unbroken[0] &= self._rows > 0
        self._unbroken_s += float(steps_s[is_unbroken].sum())
        self._unbroken_steps += int(is_unbroken.sum())
        self._is_ordered &= bool(((steps_s >= 0.0) & (steps_s < LARGEST)).all())
        self._instants += int((steps_s > 0.0).sum())
        self._rows += len(samples)
        self.last_s = float(samples.time_s[-1])

    @property
    def is_usable(self) -> bool:
        """Not where the samples came in a few large reads, each of which has one time."""
        return self._is_ordered and self._instants >= min(self._rows / 2, _ENOUGH_INSTANTS)

    @property
    def period_s(self) -> float:
        """The nominal period, else the mean one, else NaN."""
        if math.isnan(self.nominal_period_s) and self.is_usable and self._unbroken_s > 0.0:
            return self._unbroken_s / self._unbroken_steps
        return self.nominal_period_s

    @property
    def deadline_us(self) -> float:
        return 1e6 * (self._fixed_deadline_s or self.period_s)

    @property
    def is_deadline_estimated(self) -> bool:
        return not self._fixed_deadline_s and math.isnan(self.nominal_period_s)


class Subject(NamedTuple):
    description: dict[str, Any]  # as in a recording's first row
    model: Estimator
    selection: Selection
    channels: list[str]
    names: list[str]
    is_live: bool = True  # The fit to a saved log has no timing, and only a final estimate.


class Run:
    def __init__(self, subject: Subject, title: str) -> None:
        self.title, self.description, self.is_live = title, subject.description, subject.is_live
        self.settings: dict[str, Any] = subject.description.get("settings", {})
        self.model, self.selection, self.names = subject.model, subject.selection, subject.names
        self.input_names, self.output_names = self.selection.labels(subject.channels)
        self.entry_names = flat_names(self.names, self.output_names)
        self.is_controlled = "control" in self.settings

        # What is drawn, as indices into the model's outputs, its inputs and `theta.ravel()`.
        self.outputs = list(range(min(self.model.outputs, MOST_SIGNALS)))
        measured = [at for at, column in enumerate(self.selection.inputs) if column != COMMAND]
        self.inputs = measured[:MOST_SIGNALS] if isinstance(self.model, Lagged) else []
        self.tracks = spread_evenly(len(self.entry_names), _MOST_TRACKS * self.is_live)

        self.curves: dict[str, Envelope] = {}
        self.stderr_by_row: dict[int, Floats] = {}
        self.whiteness = [Autocorrelation() for _ in self.outputs]
        self.latencies, self.clock = Latencies(), Clock(self.settings)
        self.counts = dict.fromkeys(("rows", *FAULTS, "frozen", "messages"), 0)
        self.messages = BothEnds()
        self.warnings: list[str] = []
        self.control = ControlHistory()
        self.free_run_percent: Floats | None = None
        self.extent_note = ""

    def add_free_run(self, newest: Rows, *, fits_start: bool = False) -> None:
        """Of the final model, over the last of the rows that were added."""
        if not scoring.can_run_free(self.model):
            return
        response = scoring.free_run(self.model, newest, fits_start=fits_start)
        misfit = scoring.Misfit.of(newest.y, newest.y - response)
        self.free_run_percent = np.broadcast_to(misfit.percent, self.model.outputs)
        self.curves["free_run"] = curve = Envelope(len(self.outputs))
        while (earlier := self.counts["rows"] - len(response) - curve.rows) > 0:
            curve.add(np.full((min(earlier, len(response)), len(self.outputs)), np.nan))
        curve.add(response[:, self.outputs])

    def add(self, samples: Samples) -> None:
        rows = len(samples)
        inputs = inputs_of(samples, self.selection)
        outputs = samples.values[:, self.selection.outputs]
        errors = samples.error.reshape(rows, -1)
        is_usable = (np.abs(np.column_stack([inputs, outputs, samples.weight])) <= LARGEST).all(1)
        recorded = [getattr(samples, field) for field in _RECORDED_FAULTS.values()]
        faults = np.nan_to_num(np.column_stack([~is_usable, *recorded]), posinf=0.0, neginf=0.0)
        tables = {
            "time_s": samples.time_s[:, None],
            "measured": outputs[:, self.outputs],
            "predicted": (outputs - errors)[:, self.outputs],
            "error": errors[:, self.outputs],
            "input": inputs[:, self.inputs],
            "setpoint": samples.setpoint[:, None],
            "command": samples.command[:, None],
            "theta": samples.theta.reshape(rows, -1)[:, self.tracks],
            "fault_time_s": np.where(faults > 0, samples.time_s[:, None], np.nan),
        }
        for name, table in tables.items():
            if name not in self.curves:
                self.curves[name] = Envelope(table.shape[1])
            self.curves[name].add(table)
        totals = rows, *faults.sum(axis=0), samples.frozen.sum(), len(samples.messages)
        for name, total in zip(self.counts, totals, strict=True):
            self.counts[name] += int(total)
        self.latencies.add(samples.response_us)
        self.clock.add(samples)
        for row, text in samples.messages:
            self.messages.add((float(samples.time_s[row]), text))
