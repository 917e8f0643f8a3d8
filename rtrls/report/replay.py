"""One pass over a recording. It repeats the run, for the standard errors that are not recorded."""

from collections.abc import Iterator

import numpy as np

from rtrls.analysis.experiment import Newest, Progress
from rtrls.control.status import delay_doubts
from rtrls.estimators import live_use
from rtrls.estimators.summary import doubts
from rtrls.files.as_run import AsRun
from rtrls.files.playback import Recording, replay_doubts
from rtrls.files.samples import Samples
from rtrls.report.run import Run, Subject
from rtrls.signals.batch import Rows
from rtrls.text import printable

_FEWEST_READINGS, _MOST_READINGS = 10, 500
# One reading of the standard errors costs about n³.
_WORK_FOR_READINGS = 5e8
_WHOSE_CURVES = (
    "Since the replay does not end at the recorded estimate, the tracks are as recorded, but the "
    "bands and the final model are the replay's."
)


def replay(recording: Recording, title: str, progress: Progress | None = None) -> Run:
    model, newest, as_run = recording.new_model(), Newest(), AsRun(recording)
    columns = recording.selection, recording.channels, recording.names
    run = Run(Subject(recording.settings, model, *columns), title)
    live_use.spread_rebuilds(model, recording.settings["rebuild_rows"])
    readings = np.clip(_WORK_FOR_READINGS / model.n**3, _FEWEST_READINGS, _MOST_READINGS)
    with np.errstate(all="ignore"):
        for samples in recording.chunks():
            share_read = recording.bytes_read / recording.size if recording.size else 1.0
            rows_expected = (run.counts["rows"] + len(samples)) / min(share_read, 1.0)
            rows = as_run.rows(samples)
            if len(rows.lines):
                newest.add((0, rows))
                _repeat(run, samples, rows, max(int(rows_expected / readings), 1))
            run.add(samples)
            recorded_theta = samples.theta[-1]
            if progress:
                progress(recording.bytes_read, recording.size)
    run.stderr_by_row[run.counts["rows"] - 1] = model.stderr.ravel()[run.tracks]
    run.warnings += recording.warnings
    if misses := replay_doubts(model, recorded_theta):
        run.warnings += [*misses, _WHOSE_CURVES]
    live_use.finish_rebuilding(model)
    with np.errstate(all="ignore"):
        # The charts have a point for each sample, and a decimated model has none for most.
        for _, rows in newest.files() if run.settings.get("decimate", 1) == 1 else ():
            run.add_free_run(rows)
    run.warnings += doubts(model, [run.names[index] for index in model.unexcited])
    run.control = recording.control
    run.warnings[:0] = _control_doubts(run)
    return run


def _control_doubts(run: Run) -> Iterator[str]:
    if fault := run.control.fault:
        yield printable(f"The loop tripped at {fault.time_s:.3f} s. {fault.reason}")
    response_s = run.latencies.percentile_us(0.99) * 1e-6
    yield from delay_doubts(run.control.design.get("margins"), response_s)


def _repeat(run: Run, samples: Samples, rows: Rows, rows_per_reading: int) -> None:
    """`rows.lines` counts the samples."""
    rows_before, start, parts = run.counts["rows"], 0, []
    while start < len(rows.lines):
        due = next(reversed(run.stderr_by_row), -1) + rows_per_reading - rows_before
        due = max(int(np.searchsorted(rows.lines, due)), start)
        parts.append(rows.part(slice(start, due + 1)).feed(run.model).recursive_residual)
        if due < len(rows.lines):
            run.stderr_by_row[rows_before + int(rows.lines[due])] = run.model.stderr.ravel()[
                run.tracks
            ]
        start = due + 1
    # Recursive residuals allow for how little is known at first, so start-up does not dominate.
    # A frozen estimate makes none, and its plain errors serve.
    residuals = np.concatenate(parts).reshape(rows.y.shape)
    errors, is_frozen = samples.error[rows.lines].reshape(rows.y.shape), samples.frozen[rows.lines]
    residuals[is_frozen] = (errors * np.sqrt(rows.weights)[:, None])[is_frozen]
    for output, whiteness in zip(run.outputs, run.whiteness, strict=True):
        whiteness.add(residuals[:, output])
