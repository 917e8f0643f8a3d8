"""A saved log, through the signals stage: its rows, and what there is to say about them."""

import contextlib
import dataclasses
from collections.abc import Iterator
from itertools import chain
from typing import Any, Self

import numpy as np

from rtrls.analysis.log_clock import LogClock
from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.files.opening import open_source
from rtrls.files.playback import is_recording
from rtrls.files.recorded import RecordedSource
from rtrls.files.reversing import oldest_first
from rtrls.files.sources import Source
from rtrls.jit.types import Matrix
from rtrls.signals.batch import AFTER_GAP, Fields, Rows, Table, admit_all, form_all
from rtrls.signals.conditioning import tune
from rtrls.signals.continuity import count_lost, count_reboots
from rtrls.signals.derived import Program, with_derived
from rtrls.signals.doubts import signal_doubts
from rtrls.signals.feedback import feedback_of
from rtrls.signals.resampling import Resampler
from rtrls.signals.selection import COMMAND, PREFIX, Selection, Wanted
from rtrls.signals.stage import Signals, connect, new_signals, set_time

_HEAD_ROWS = 1000
_CONDITIONING = ("decimate", "prefilter")


class Log:
    """Of a path or a DataFrame. Read once, by `rows` or as `recorded`. Use it in `with`."""

    def __init__(self, path: Any, settings: FitSettings) -> None:
        self._resample_hz, self.settings = settings.grid.resample, settings.signals
        self.recorded: RecordedSource | None = None
        self.source: Source
        if _is_recording(path) and not settings.file.given():
            self.source = self.recorded = RecordedSource(path, settings.text.columns)
            self.settings = self.recorded.what_is_left(settings.signals)
            if not (settings.model.given() or self.settings.y):  # The run's own model is meant.
                ran = self.recorded.ran.given()
                own = {name: ran[name] for name in _CONDITIONING if name in ran}
                self.settings = self.settings.replace(**own | self.settings.given())
        else:
            asked = Wanted(settings.signals).asked
            self.source = open_source(path, settings.file, settings.text, asked)
        try:
            self.channels = with_derived(self.source.channels, self.settings.derived_names)
        except InputError:
            self.source.close()
            raise
        self.has_command = self.recorded is not None and self.recorded.has_command
        self.wanted = Wanted(self.settings, has_command=self.has_command)
        self._signals: Signals | None = None
        self._clock: LogClock | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.source.close()

    @property
    def changes_samples(self) -> bool:
        """Whether a recording's rows will differ from those of its run."""
        assert self.recorded is not None
        now, ran = self.settings, self.recorded.ran
        is_as_run = all(getattr(now, name) == getattr(ran, name) for name in _CONDITIONING)
        is_as_run &= now.memory in (None, ran.memory)
        return not is_as_run or any((now.scale, now.valid, now.where, now.let, self._resample_hz))

    def rows(self, selection: Selection, *, has_lags: bool = True) -> Iterator[Rows]:
        settings, channels, read = self.settings, self.channels, self.source.channels
        inputs = tuple(len(read) - 1 if at == COMMAND else at for at in selection.inputs)
        selection = dataclasses.replace(selection, inputs=inputs)
        program = Program.of(settings.steps, channels)
        sources = program.sources_of([*selection.columns, *range(len(read), len(channels))])
        counters = [channels.find(name) for name in (settings.sequence, settings.time) if name]
        # A recording that a spreadsheet has saved again is a plain table, but its gaps count.
        marks = channels.locate([f'"{PREFIX}gap"']) or []
        used = sorted({*sources, *counters, *marks})
        chunks = self.source.chunks(used, gathers_topics=not self._resample_hz)
        head, chunks = _peek(_with_gaps(chunks, marks))
        self._clock = clock = LogClock(settings, read, sources, head, self._resample_hz)
        self._signals = new_signals(settings, len(inputs), len(selection.outputs), len(channels))
        signals = self._signals
        connect(signals, settings, channels, selection, clock.followed)
        clock.prime(signals.continuity)
        rate_hz = self.early_rate_hz
        is_even = self._resample_hz or settings.rate or clock.followed_unit_s is None
        set_time(signals, settings, rate_hz if is_even else None, clock.followed_unit_s)
        tune(signals.conditioner, settings, rate_hz, has_lags=has_lags)
        if self.recorded:  # A free run must also recompute the channels that the run derived.
            program = self.recorded.program.followed_by(program)
        feedback = feedback_of(program, selection, rate_hz, signals.conditioner)
        chunks = oldest_first(chunks) if clock.reads_backwards else chunks
        tables: Iterator[Table] = (clock.note(admit_all(signals, chunk)) for chunk in chunks)
        if self._resample_hz:
            resampler = Resampler(
                clock.grid_period(), sources, program.sources_of(selection.outputs)
            )
            tables = resampler.on_grid(tables)
        formed = (form_all(signals, table, feedback) for table in tables if len(table.lines))
        return (rows for rows in formed if len(rows.lines))

    @property
    def early_rate_hz(self) -> float | None:
        """Of the samples, as far as it is known before they have been read."""
        recorded = self.recorded.run_settings.get("rate") if self.recorded else None
        measured = self._clock.early_hz if self._clock else None
        return self._resample_hz or self.settings.rate or recorded or measured

    @property
    def rate_hz(self) -> float | None:
        """Of the rows, once they have been read."""
        recorded = self.recorded.rate_hz if self.recorded else None
        measured = self._clock.measured_hz if self._clock else None
        sampled = self._resample_hz or self.settings.rate or recorded or measured
        return sampled and sampled / self.settings.decimate

    def counts(self) -> dict[str, Any]:
        lost = reboots = stale = unfilled = 0
        if self.recorded:
            lost, reboots = self.recorded.lost, self.recorded.reboots
            unfilled = self.recorded.unfilled
        if self._signals is not None and self._clock is not None:
            continuity = self._signals.continuity
            # On a grid, a long step of the clock is only a long step.
            is_counted = not self._resample_hz or self._clock.followed.sequence is not None
            lost += count_lost(continuity) * is_counted
            reboots += count_reboots(continuity)
            stale, unfilled = continuity.stale, unfilled + self._signals.unfilled
        return {"lost": lost, "reboots": reboots, "stale": stale, "unfilled": unfilled}

    def warnings(self, *, is_dynamic: bool, is_robust: bool) -> list[str]:
        """Only a dynamic model cares how the rows are spaced."""
        found = [*self.source.warnings, *self.channels.doubts(self.wanted.asked.columns)]
        if self._signals is not None and self._clock is not None:
            found += signal_doubts(self._signals, self.channels.names, is_robust=is_robust)
            counts = self.counts()
            found += self._clock.doubts(counts["lost"], counts["reboots"]) if is_dynamic else ()
        return found


def _is_recording(path: Any) -> bool:
    with contextlib.suppress(InputError):  # It is no text, which `open_source` looks into.
        return isinstance(path, str) and is_recording(path)
    return False


def _with_gaps(chunks: Iterator[Fields], marks: list[int]) -> Iterator[Fields]:
    for chunk in chunks:
        for column in marks:
            chunk.before[chunk.values[:, column] > 0] |= AFTER_GAP
        yield chunk


def _peek(chunks: Iterator[Fields]) -> tuple[Matrix, Iterator[Fields]]:
    """The first rows' values, and all the chunks."""
    head: list[Fields] = []
    while sum(len(chunk.lines) for chunk in head) < _HEAD_ROWS and (chunk := next(chunks, None)):
        head.append(chunk)
    if not head:
        raise InputError("The file holds no sample; check how it was written.")
    return np.concatenate([chunk.values[:_HEAD_ROWS] for chunk in head]), chain(head, chunks)
