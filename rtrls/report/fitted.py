"""The fit to a saved log as a run, so that any log gets the report."""

import os

import numpy as np

from rtrls.analysis import scoring
from rtrls.analysis.result import Result
from rtrls.files.samples import COUNTS, FLAGS, MEASURES, Samples
from rtrls.kernels.feed import GAP
from rtrls.report.run import Run, Subject
from rtrls.signals.selection import Selection


def run_of(result: Result) -> Run:
    rows, model, facts, (inputs, outputs) = result.rows, result.model, result.facts, result.labels
    assert rows is not None
    count, channels = len(rows.y), [*inputs, *outputs]
    selection = Selection(tuple(range(len(inputs))), tuple(range(len(inputs), len(channels))))
    settings = {"rate": facts["rate_hz"], "structure": facts["structure"]}
    description = {"source": result.title, "channels": channels, "settings": settings}
    subject = Subject(description, model, selection, channels, facts["names"], is_live=False)
    run = Run(subject, os.path.basename(result.title))
    with np.errstate(all="ignore"):
        errors = scoring.one_step_errors(model, rows)
        columns = dict.fromkeys(MEASURES, np.full(count, np.nan))
        columns |= dict.fromkeys(COUNTS, np.zeros(count))
        columns |= dict.fromkeys(FLAGS, np.zeros(count, bool))
        # Without a rate no time passes, and the charts count samples instead.
        time_s = np.arange(count) / (facts["rate_hz"] or np.inf)
        columns |= {"time_s": time_s, "weight": rows.weights, "gap": rows.events & GAP != 0}
        values, no_theta = np.hstack([rows.x, rows.y]), np.zeros((count, 0))
        tables = {"values": values, "error": errors, "theta": no_theta}
        run.add(Samples(channels, facts["names"], messages=[], **tables, **columns))  # type: ignore[arg-type]
        run.add_free_run(rows, fits_start=result.standards.fits_start)
        for output, whiteness in zip(run.outputs, run.whiteness, strict=True):
            whiteness.add(errors[:, output])
    run.counts |= {name: facts[name] for name in ("lost", "malformed", "reboots")}
    run.warnings += facts["warnings"]
    if count < facts["samples"]:
        run.extent_note = f"{count:,} of the {facts['samples']:,} samples are drawn"
    return run
