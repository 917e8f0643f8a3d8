"""`rtrls fit`: the same model and kernels as the live loop, on a saved log."""

import contextlib
import os
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from rtrls.cli import scoring, summary
from rtrls.cli.fit_input import RecordingInput, Rows, TableInput, joined
from rtrls.cli.model import MODEL_FLAGS, column_flags, is_same_model, make_model
from rtrls.cli.progress import progress
from rtrls.cli.text import number, print_json, say, table
from rtrls.errors import InputError
from rtrls.estimators import live_use
from rtrls.estimators.base import Estimator
from rtrls.estimators.summary import doubts, json_ready
from rtrls.files.playback import is_recording
from rtrls.files.track import Track
from rtrls.signals.selection import COMMAND, Selection, wanted_from
from rtrls.wire.columns import list_columns

# The fit is scored on the newest rows, up to this many values, so that memory stays constant.
_VALUES_SCORED = 1_000_000
_ROWS_AT_ONCE = 4096
_FILE_FLAGS = {"columns", "delimiter", "decimal", "encoding", "skip_rows", "last_line", "scale"}

Input = TableInput | RecordingInput


def fit(given: dict[str, Any]) -> int:
    path = given["file"]
    for name in given.keys() & {"track", "checkpoint"}:
        if (
            os.path.exists(given[name])
            and os.path.exists(path)
            and os.path.samefile(given[name], path)
        ):
            raise InputError(f"--{name} would overwrite the file being read; choose another name.")
    is_recorded = is_recording(path) and not given.keys() & _FILE_FLAGS
    wanted = wanted_from(**column_flags(given), has_command=False).columns
    source = RecordingInput(path) if is_recorded else TableInput(path, given, wanted)
    with source.file:
        model, selection, ranking, chunks = _prepare(source, given)
        result = _Fitting(model, selection.labels(source.names), given).read(source, chunks)
    if "checkpoint" in given:
        model.save(given["checkpoint"])
    result |= {"ranking": ranking} if ranking else {}
    if not given.get("quiet"):
        say(f"read {result['detected']}")
    if given.get("json"):
        print_json(json_ready(result))
    else:
        print("\n".join(_summary_lines(model, result)), flush=True)
    for warning in result["warnings"]:
        say(f"warning: {warning}")
    return 0


def _prepare(
    source: Input, given: dict[str, Any]
) -> tuple[Estimator, Selection, Any, Iterator[Rows]]:
    recording = source.file if isinstance(source, RecordingInput) else None
    if not given.keys() & {*MODEL_FLAGS, "resume"}:
        if recording is None:
            raise InputError(
                "Give a model, as in --y COL --x COL, or --y COL --u COL --arx 2,2,1; "
                f"the columns found are {list_columns(source.names)}."
            )
        return _repeat_run(source)
    has_command = recording is not None and "control" in recording.settings["settings"]
    is_auto = given.get("arx") == "auto"
    if is_auto:
        given = given | {"arx": "1,1,1" if "u" in given or has_command else "1,0,1"}
    model = make_model(given, has_command=has_command)
    selection = wanted_from(**column_flags(given), has_command=has_command).select(
        source.names, model
    )
    if recording is not None and not is_auto and "resume" not in given:
        recorded = recording.new_model()
        is_same_point = "attraction" not in given or np.array_equal(
            model.attraction, recorded.attraction
        )
        if selection == recording.selection and is_same_model(model, recorded) and is_same_point:
            return _repeat_run(source)
    chunks = source.rows(selection)
    if not is_auto:
        return model, selection, None, chunks
    head: list[Rows] = []
    while sum(len(rows.y) for rows in head) < scoring.ROWS_FOR_RANKING and (
        rows := next(chunks, None)
    ):
        head.append(rows)
    ranking = scoring.rank_orders(
        joined(head).part(slice(scoring.ROWS_FOR_RANKING)), given.get("offset", False)
    )
    best = "{na},{nb},{nk}".format(**ranking[0])
    return (
        make_model(given | {"arx": best}, has_command=COMMAND in selection.inputs),
        selection,
        ranking,
        chain(head, chunks),
    )


def _repeat_run(source: Any) -> tuple[Estimator, Selection, None, Iterator[Rows]]:
    source.repeats_run = True
    return source.file.new_model(), source.file.selection, None, source.rows(source.file.selection)


class _Fitting:
    def __init__(
        self, model: Estimator, labels: tuple[list[str], list[str]], given: dict[str, Any]
    ) -> None:
        self._model, self._names, self._given = model, model._names(*labels), given
        self._inputs, self._outputs = labels
        self._before = model.samples, model.rejected
        self._newest: deque[Rows] = deque()
        self._newest_values = 0
        self._has_learned = False

    def read(self, source: Input, chunks: Iterator[Rows]) -> dict[str, Any]:
        model, given, warnings = self._model, self._given, []
        if isinstance(source, RecordingInput) and source.repeats_run:
            live_use.spread_rebuilds(model, source.file.settings["rebuild_rows"])
        with contextlib.ExitStack() as stack:
            track = None
            if "track" in given:
                track = stack.enter_context(
                    Track(given["track"], given.get("overwrite", False), self._names, model.outputs)
                )
            advance = stack.enter_context(
                progress(source.file.size, is_shown=not given.get("quiet"))
            )
            try:
                for rows in chunks:
                    self._take(rows, track)
                    advance(source.file.bytes_read)
            except KeyboardInterrupt:
                if not self._has_learned:
                    raise
                warnings.append("Interrupted: this is the fit to the rows read so far.")
        live_use.finish_rebuilding(model)
        return self._result(source, warnings)

    def _take(self, rows: Rows, track: Track | None) -> None:
        for start in range(0, len(rows.y), _ROWS_AT_ONCE):
            trace = rows.part(slice(start, start + _ROWS_AT_ONCE)).feed(
                self._model, keep_theta=track is not None
            )
            self._has_learned |= bool(np.isfinite(trace.error).any())
            if track is not None:
                track.write(trace)
        self._newest.append(rows)
        self._newest_values += _values(rows)
        while self._newest_values > _VALUES_SCORED and len(self._newest) > 1:
            self._newest_values -= _values(self._newest.popleft())

    def _result(self, source: Input, warnings: list[str]) -> dict[str, Any]:
        model, facts = self._model, source.facts
        samples, rejected = model.samples - self._before[0], model.rejected - self._before[1]
        if not self._has_learned:
            cause = f"its {samples:,} samples are too few for the model's lags; lower the orders"
            if rejected > samples:
                newest = joined(self._newest)
                emptiest = np.isnan(np.hstack([newest.x, newest.y])).sum(axis=0).argmax()
                column = [*self._inputs, *self._outputs][emptiest]
                cause = f"{rejected:,} samples lack a number; look at the column {column!r}"
            raise InputError(f"No row of the file can be used: {cause}.")
        if rejected:
            warnings.append(f"Samples rejected for an empty, NaN or infinite value: {rejected:,}.")
        unexcited = [self._names[index] for index in model.unexcited]
        return {
            "names": self._names,
            "outputs": self._outputs,
            **{
                name: getattr(model, name)
                for name in ("theta", "stderr", "rss", "rank", "condition", "alarms")
            },
            "samples": samples,
            "rejected": rejected + facts["malformed"],
            "unexcited": unexcited,
            "fit_percent": scoring.scores(model, joined(self._newest)),
            **facts,
            "warnings": [*source.file.warnings, *warnings, *doubts(model, unexcited)],
        }


def _values(rows: Rows) -> int:
    return sum(array.size for array in rows)


def _summary_lines(model: Estimator, result: dict[str, Any]) -> list[str]:
    lines = []
    if "ranking" in result:
        rows = [["orders, on held-out rows", "one-step fit", "free-run fit"]]
        for each in result["ranking"]:
            rows.append(
                [
                    "--arx {na},{nb},{nk}".format(**each),
                    _percent(each["one_step"]),
                    _percent(each["free_run"]),
                ]
            )
        lines = [*table(rows), ""]
    lines += summary.estimate_lines(model, summary.flat_names(result["names"], result["outputs"]))
    scores = result["fit_percent"]
    free_run = (
        "" if np.isnan(scores["free_run"]).all() else f", free-run {_percent(scores['free_run'])}"
    )
    lines.append(f"fit: one-step {_percent(scores['one_step'])}{free_run}")
    return [*lines, f"{result['samples']:,} samples; rejected {result['rejected']:,}"]


def _percent(scores: Any) -> str:
    return " ".join(
        "-" if np.isnan(each) else f"{number(each, 4)}%" for each in np.atleast_1d(scores)
    )
