"""`rtrls fit`: a saved log into a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrls.analysis.fit import fit_file
from rtrls.cli.commands import FitFlags
from rtrls.cli.printing import print_json, say, say_warnings
from rtrls.cli.progress import progress_bar
from rtrls.estimators.base import Estimator
from rtrls.report import summary
from rtrls.text import number, table


def fit(flags: FitFlags, file: str, notes: Sequence[str] = ()) -> int:
    with progress_bar(is_shown=not flags.printing.quiet) as progress:
        result = fit_file(file, flags.fit, progress)
    result.facts["warnings"][:0] = notes
    if not flags.printing.quiet:
        say(f"read {result.facts['detected']}")
    if flags.printing.json:
        print_json(result.as_dict())
    else:
        print("\n".join(_summary_lines(result.model, result.facts)), flush=True)
    say_warnings(result.facts["warnings"])
    return 0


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
    rate = f" at {result['rate_hz']:,.5g} Hz" if result["rate_hz"] else ""
    rare = "".join(f", {name} {result[name]:,}" for name in ("lost", "reboots") if result[name])
    return [*lines, f"{result['samples']:,} samples{rate}; rejected {result['rejected']:,}{rare}"]


def _percent(scores: Any) -> str:
    return " ".join(
        "-" if np.isnan(each) else f"{number(each, 4)}%" for each in np.atleast_1d(scores)
    )
