"""Fitting a saved log, with the same signals stage, model and kernels as the live loop."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rtrls.analysis import scoring
from rtrls.analysis.log import Log
from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.estimators import live_use
from rtrls.estimators.base import Estimator
from rtrls.estimators.from_settings import Named, is_same_model, make_model
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.settings import AUTO, ModelSettings
from rtrls.estimators.summary import doubts, json_ready
from rtrls.files.track import Track
from rtrls.kernels.feed import OWN_FORGETTING
from rtrls.signals.batch import Rows, joined
from rtrls.signals.selection import Selection

# The fit is scored on the newest rows, up to this many values, so that memory stays constant.
_VALUES_SCORED = 1_000_000
_ROWS_AT_ONCE = 4096

# Told the bytes read so far, and the size of the file if that is known.
Progress = Callable[[int, int | None], None]


class Fit(NamedTuple):
    model: Estimator
    facts: dict[str, Any]

    def as_dict(self) -> dict[str, Any]:
        """What `rtrls fit --json` prints."""
        return json_ready(self.facts)


class _Plan(NamedTuple):
    model: Estimator
    selection: Selection
    chunks: Iterator[Rows]
    ranking: list[dict[str, Any]] | None = None
    repeats_run: bool = False


def fit_file(path: str, settings: FitSettings, progress: Progress | None = None) -> Fit:
    _check_outputs(path, settings)
    named = Named(settings.signals.x, settings.signals.u, settings.signals.y)
    if settings.model.states:
        settings = settings.replace(y=settings.model.states)
    with Log(path, settings) as log:
        plan = _plan(log, settings, named._replace(has_command=log.has_command))
        facts = _Fitting(log, plan, settings).run(progress)
    if settings.output.checkpoint:
        plan.model.save(settings.output.checkpoint)
    return Fit(plan.model, facts | ({"ranking": plan.ranking} if plan.ranking else {}))


def _check_outputs(path: str, settings: FitSettings) -> None:
    for name in ("track", "checkpoint"):
        output = getattr(settings.output, name)
        if output and all(map(os.path.exists, (output, path))) and os.path.samefile(output, path):
            raise InputError(f"--{name} would overwrite the file being read; choose another name.")


def _plan(log: Log, settings: FitSettings, named: Named) -> _Plan:
    described, checkpoint = settings.model, settings.output.checkpoint
    if not (described.given() or named.x or named.u or named.y):
        if log.recorded is None:
            raise InputError(
                "Give a model, as in --y COL --x COL, or --y COL --u COL --arx 2,2,1; "
                f"the columns found are {log.channels.listed()}."
            )
        return _as_recorded(log)
    is_auto = described.given().get("arx") == AUTO
    if is_auto:
        described = described.replace(arx=(1, int(bool(named.u) or named.has_command), 1))
    model = make_model(described, named, checkpoint)
    selection = log.wanted.select(log.channels, model)
    if not is_auto:
        if _is_recorded_model(log, described, model, selection):
            return _as_recorded(log)
        return _Plan(model, selection, log.rows(selection))
    chunks, head = log.rows(selection), list[Rows]()
    while sum(len(rows.y) for rows in head) < scoring.ROWS_FOR_RANKING and (
        rows := next(chunks, None)
    ):
        head.append(rows)
    first_rows = joined(head).part(slice(scoring.ROWS_FOR_RANKING))
    ranking = scoring.rank_orders(first_rows, described.offset)
    best = described.replace(arx=[ranking[0][order] for order in ("na", "nb", "nk")])
    return _Plan(make_model(best, named, checkpoint), selection, chain(head, chunks), ranking)


def _is_recorded_model(
    log: Log, described: ModelSettings, model: Estimator, selection: Selection
) -> bool:
    if log.recorded is None or described.resume:
        return False
    recording = log.recorded.recording
    recorded = recording.new_model()
    is_same_point = described.attraction is None or np.array_equal(
        model.attraction, recorded.attraction
    )
    return selection == recording.selection and is_same_model(model, recorded) and is_same_point


def _as_recorded(log: Log) -> _Plan:
    assert log.recorded is not None
    recording = log.recorded.recording
    model, selection = recording.new_model(), recording.selection
    if log.changes_samples:
        return _Plan(model, selection, log.rows(selection))
    live_use.spread_rebuilds(model, recording.settings["rebuild_rows"])
    return _Plan(model, selection, log.recorded.rows_as_run(), repeats_run=True)


class _Fitting:
    def __init__(self, log: Log, plan: _Plan, settings: FitSettings) -> None:
        self._log, self._plan, self._model, self._output = log, plan, plan.model, settings.output
        self._inputs, self._outputs = plan.selection.labels(log.channels.names)
        self._names = plan.model._names(self._inputs, self._outputs)
        self._before = plan.model.samples, plan.model.rejected
        self._newest: deque[Rows] = deque()
        self._newest_values = 0
        self._has_learned = False

    def run(self, progress: Progress | None) -> dict[str, Any]:
        model, output, source, warnings = self._model, self._output, self._log.source, []
        with contextlib.ExitStack() as stack:
            track = None
            if output.track:
                track = Track(output.track, output.overwrite, self._names, model.outputs)
                stack.enter_context(track)
            try:
                for rows in self._plan.chunks:
                    self._take(rows, track)
                    if progress:
                        progress(source.bytes_read, source.size)
            except KeyboardInterrupt:
                if not self._has_learned:
                    raise
                warnings.append("Interrupted: this is the fit to the rows read so far.")
        live_use.finish_rebuilding(model)
        return self._result(warnings)

    def _take(self, rows: Rows, track: Track | None) -> None:
        for start in range(0, len(rows.y), _ROWS_AT_ONCE):
            part = rows.part(slice(start, start + _ROWS_AT_ONCE))
            trace = part.feed(self._model, keep_theta=track is not None)
            self._has_learned |= bool(np.isfinite(trace.error).any())
            if track is not None:
                track.write(trace)
        is_scheduled = self._plan.repeats_run and self._plan.selection.forgetting is None
        if is_scheduled and rows.forgetting[-1] != OWN_FORGETTING and not self._log.has_command:
            self._model.forgetting = rows.forgetting[-1]
        self._newest.append(rows)
        self._newest_values += _values(rows)
        while self._newest_values > _VALUES_SCORED and len(self._newest) > 1:
            self._newest_values -= _values(self._newest.popleft())

    def _result(self, warnings: list[str]) -> dict[str, Any]:
        model, log, source = self._model, self._log, self._log.source
        samples, rejected = model.samples - self._before[0], model.rejected - self._before[1]
        is_robust = "huber" in model._current_arguments()
        of_log = log.warnings(is_dynamic=isinstance(model, Lagged), is_robust=is_robust)
        if not self._has_learned:
            cause = " ".join([self._why_nothing_was_learned(samples, rejected), *of_log[-2:]])
            raise InputError(f"No row of the file can be used: {cause}")
        if rejected:
            warnings.append(f"Samples rejected for an empty, NaN or infinite value: {rejected:,}.")
        unexcited, counts = [self._names[index] for index in model.unexcited], log.counts()
        return {
            "names": self._names,
            "outputs": self._outputs,
            **{
                name: getattr(model, name)
                for name in ("theta", "stderr", "rss", "rank", "condition", "alarms")
            },
            "samples": samples,
            "rejected": rejected + source.malformed + counts.pop("stale"),
            **counts,
            "rate_hz": log.rate_hz,
            "unexcited": unexcited,
            "fit_percent": scoring.scores(model, joined(self._newest)),
            **{name: getattr(source, name) for name in ("detected", "malformed", "messages")},
            "warnings": [*of_log, *warnings, *doubts(model, unexcited)],
        }

    def _why_nothing_was_learned(self, samples: int, rejected: int) -> str:
        if not self._newest:
            return "none is left; check --where."
        if rejected > samples:
            newest = joined(self._newest)
            emptiest = np.isnan(np.hstack([newest.x, newest.y])).sum(axis=0).argmax()
            column = [*self._inputs, *self._outputs][emptiest]
            return f"{rejected:,} samples lack a number; look at the column {column!r}."
        if np.mean(joined(self._newest).events != 0) > 0.2:
            return f"gaps keep cutting its {samples:,} samples shorter than the model's lags."
        return f"its {samples:,} samples are too few for the model's lags; lower the orders."


def _values(rows: Rows) -> int:
    return sum(array.size for array in rows)
