"""One pass over a recording. It repeats the run, for the standard errors that are not recorded."""

import numpy as np

from rtrls.analysis.experiment import Newest, Progress
from rtrls.estimators import live_use
from rtrls.estimators.summary import doubts
from rtrls.files.playback import Recording, rows_as_run
from rtrls.files.samples import Samples
from rtrls.report.run import Run, Subject
from rtrls.signals.batch import Rows

_FEWEST_READINGS, _MOST_READINGS = 10, 500
# One reading of the standard errors costs about n³.
_WORK_FOR_READINGS = 5e8
_AGREEMENT = 1e-6


def replay(recording: Recording, title: str, progress: Progress | None = None) -> Run:
    model, newest = recording.new_model(), Newest()
    columns = recording.selection, recording.channels, recording.names
    run = Run(Subject(recording.settings, model, *columns), title)
    live_use.spread_rebuilds(model, recording.settings["rebuild_rows"])
    readings = np.clip(_WORK_FOR_READINGS / model.n**3, _FEWEST_READINGS, _MOST_READINGS)
    with np.errstate(all="ignore"):
        for samples in recording.chunks():
            share_read = recording.bytes_read / recording.size if recording.size else 1.0
            rows_expected = (run.counts["rows"] + len(samples)) / min(share_read, 1.0)
            rows = rows_as_run(samples, run.selection)
            newest.add((0, rows))
            _repeat(run, samples, rows, rows_per_reading=max(int(rows_expected / readings), 1))
            run.add(samples)
            recorded_theta = samples.theta[-1]
            if progress:
                progress(recording.bytes_read, recording.size)
    run.stderr_by_row[run.counts["rows"] - 1] = model.stderr.ravel()[run.tracks]
    run.warnings += recording.warnings
    if not np.allclose(model.theta, recorded_theta, rtol=_AGREEMENT, atol=0.0, equal_nan=True):
        run.warnings.append(
            "Replaying the rows does not end at the recorded estimate, so rows are missing or were "
            "edited; the tracks are as recorded, but bands and final model are the replay's."
        )
    live_use.finish_rebuilding(model)
    with np.errstate(all="ignore"):
        run.add_free_run(newest.files()[0][1])
    run.warnings += doubts(model, [run.names[index] for index in model.unexcited])
    return run


def _repeat(run: Run, samples: Samples, rows: Rows, rows_per_reading: int) -> None:
    rows_before, start, parts = run.counts["rows"], 0, []
    while start < len(samples):
        due = max(next(reversed(run.stderr_by_row), -1) + rows_per_reading - rows_before, start)
        parts.append(rows.part(slice(start, due + 1)).feed(run.model).recursive_residual)
        if due < len(samples):
            run.stderr_by_row[rows_before + due] = run.model.stderr.ravel()[run.tracks]
        start = due + 1
    # Recursive residuals allow for how little is known at first, so start-up does not dominate.
    # A frozen estimate makes none, and its plain errors serve.
    residuals = np.concatenate(parts).reshape(rows.y.shape)
    weighted_errors = samples.error.reshape(rows.y.shape) * np.sqrt(samples.weight)[:, None]
    residuals[samples.frozen] = weighted_errors[samples.frozen]
    for output, whiteness in zip(run.outputs, run.whiteness, strict=True):
        whiteness.add(residuals[:, output])
