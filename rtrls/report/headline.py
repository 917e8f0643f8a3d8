"""The line under a report's title."""

import math

from rtrls.report.run import Run


def headline(run: Run) -> str:
    rows, clock = run.counts["rows"], run.clock
    extent = f"{rows:,} sample{'s' * (rows != 1)}"
    if clock.is_usable:
        extent += f" in {clock.last_s:,.{1 if clock.last_s >= 1 else 3}f} s"
    if not math.isnan(clock.period_s):
        about = "about " * math.isnan(clock.nominal_period_s)
        extent += f" at {about}{1.0 / clock.period_s:,.6g} Hz"
    control = [f"control: {run.settings['control']}"] if run.is_controlled else []
    return "  ·  ".join([repr(run.model), *control, run.extent_note or extent])
