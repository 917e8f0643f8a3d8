"""A recording as a source of samples, for its own run or for another model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.files.as_run import AsRun
from rtrls.files.playback import Recording, gaps_in, replay_doubts
from rtrls.files.samples import Samples
from rtrls.settings.values import Column
from rtrls.signals.batch import AFTER_GAP, Fields, Rows
from rtrls.signals.selection import COMMAND_NAME
from rtrls.signals.settings import NO_COLUMN, SignalSettings
from rtrls.wire.channels import Channels, miscounted

Pair = tuple[float, float]

_FIRST_ROW_LINE = 2
_AS_IT_RAN = ", replayed as it ran"


class RecordedSource:
    """In a controlled run, the command is one more channel, the last."""

    def __init__(self, path: str, names: Sequence[str]) -> None:
        self.recording = recording = Recording(path)
        self.run_settings = recording.settings["settings"]
        self.has_command = "control" in self.run_settings
        self._as_run = AsRun(recording)
        self.ran, self.program = self._as_run.settings, self._as_run.program
        if names and len(names) + len(self.ran.let) == len(recording.channels):
            names = [*names, *self.ran.derived_names]
        if names and len(names) != len(recording.channels):
            # The names of a link leave out its format's own counters, and its labelled channels.
            if list(names) != self.run_settings.get("columns"):
                recording.close()
                raise miscounted("--columns", len(names), len(recording.channels))
            names = ()
        self.channels = Channels(
            [*(names or recording.channels), *[COMMAND_NAME] * self.has_command]
        )
        self.size, self.warnings, self.close = recording.size, recording.warnings, recording.close
        self.detected = "an rtrls recording"
        self.malformed = self.messages = self.lost = self.reboots = 0
        self.unfilled = self._depth = self.program.depth
        self._rows, self._elapsed_s = 0, 0.0

    @property
    def bytes_read(self) -> int:
        return self.recording.bytes_read

    @property
    def rate_hz(self) -> float | None:
        """The nominal rate, else the one at which the samples came."""
        periods = self._rows + self.lost - 1
        measured = periods / self._elapsed_s if self._elapsed_s > 1.0 and not self.reboots else None
        return self.run_settings.get("rate") or measured

    def what_is_left(self, settings: SignalSettings) -> SignalSettings:
        """Without what the loop has already done to the samples, which must not be done twice."""
        ran = self.ran
        let = [each for each in settings.let if each not in ran.let]
        new = [name for name, _ in let]
        applied = dict(self._by_position(ran.scale))
        scale: list[Any] = [each for each in settings.scale if each[0] in new]
        valid: list[Any] = [each for each in settings.valid if each[0] in new]
        for at, (gain, offset) in self._by_position(settings.scale, new):
            old_gain, old_offset = applied.get(at, (1.0, 0.0))
            if (gain, offset) != (old_gain, old_offset):
                scale.append((at, (gain / old_gain, offset - old_offset * gain / old_gain)))
                if at in applied:
                    self.warnings.append(
                        f"Column {self.channels.label(at - 1)!r} was recorded with another "
                        "--scale, which the new one replaces."
                    )
        for at, ends in self._by_position(settings.valid, new):
            if (at, ends) not in self._by_position(ran.valid):
                gain, offset = applied.get(at, (1.0, 0.0))
                valid.append((at, sorted(end * gain + offset for end in ends)))
        counters = {
            name: NO_COLUMN
            for name in ("sequence", "time")
            if getattr(settings, name) in (None, self.run_settings.get(name))
        }
        where = [condition for condition in settings.where if condition not in ran.where]
        return settings.replace(scale=scale, valid=valid, where=where, let=let, **counters)

    def chunks(self, columns: Sequence[int], *, gathers_topics: bool = True) -> Iterator[Fields]:
        for first_line, samples in self._counted():
            values = np.column_stack([samples.values, *[samples.command] * self.has_command])
            if any(column in self.ran.derived_names for column, _ in self.ran.where):
                values[np.isnan(samples.weight)] = np.nan  # The run recorded what it left out.
            before = (gaps_in(samples) * AFTER_GAP).astype(np.uint8)
            yield Fields(values, before, first_line + np.arange(len(samples)))

    def rows_as_run(self, model: Estimator) -> Iterator[Rows]:
        """Feed each to `model` before taking the next, and its end is checked against the run's."""
        self.detected += _AS_IT_RAN
        theta = None
        for first_line, samples in self._counted():
            if len((rows := self._as_run.rows(samples, first_line)).lines):
                yield rows
            theta = samples.theta[-1]
        if theta is not None and (doubts := replay_doubts(model, theta)):
            self.detected = self.detected.removesuffix(_AS_IT_RAN)
            self.warnings += doubts
        if self.has_command:
            self._keep_scheduled_forgetting(model)

    def _keep_scheduled_forgetting(self, model: Estimator) -> None:
        """The rows of a controlled run may hold the law's passing choice of factor instead."""
        rate = self.run_settings.get("rate")
        elapsed_s = (self._rows + self.lost - 1) / rate if rate else self._elapsed_s
        for time_s, what, value in self.run_settings.get("schedule", ()):
            if what == "forgetting" and time_s <= elapsed_s:
                model.forgetting = value

    def _by_position(
        self, pairs: Sequence[tuple[Column, Pair]], leaving_out: Sequence[str] = ()
    ) -> list[tuple[int, Pair]]:
        pairs = [each for each in pairs if each[0] not in leaving_out]
        own = Channels(self.recording.channels)
        found = (
            (self.channels.locate([column]) or [own.find(column)], pair) for column, pair in pairs
        )
        return [(at + 1, pair) for (at,), pair in found]

    def _counted(self) -> Iterator[tuple[int, Samples]]:
        for samples in self.recording.chunks():
            self.malformed += int(samples.malformed.sum())
            self.messages += len(samples.messages)
            self.lost += int(samples.lost.sum())
            self.reboots += int(samples.reboot.sum())
            self.unfilled += self._depth * int(samples.gap.sum())
            self._elapsed_s = float(samples.time_s[-1])
            yield _FIRST_ROW_LINE + self._rows, samples
            self._rows += len(samples)
