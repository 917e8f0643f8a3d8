"""`rtrls fit`: saved logs into models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrls.analysis.result import Result
from rtrls.cli.commands import FitFlags
from rtrls.cli.printing import print_json, say, say_warnings
from rtrls.cli.progress import progress_bar
from rtrls.fitting import Fit, Fits, fit_sources
from rtrls.jit.ahead import compiling_ahead
from rtrls.report import summary
from rtrls.settings.values import spelled
from rtrls.text import number, printable, table

_SOME_FILE_FAILED = 2
_NO_RATE = (
    "Times are in samples; for seconds, give --rate, or --time-unit if a column has the time."
)
_NEEDED_LATE = [
    f"rtrls.{name}" for name in ("wire.text.decoder", "signals.counters", "signals.stage")
]


def fit(flags: FitFlags, files: Sequence[str], notes: Sequence[str] = ()) -> int:
    with compiling_ahead(_NEEDED_LATE), progress_bar(is_shown=not flags.printing.quiet) as progress:
        outcome = fit_sources(files, flags.fit, progress)
    if isinstance(outcome, Fits):
        return _print_each(outcome, flags, notes)
    facts = outcome._result.facts
    facts["warnings"][:0] = notes
    if not flags.printing.quiet:
        say(f"read {facts['detected']}")
    if flags.printing.json:
        print_json(outcome.as_dict())
    else:
        print("\n".join(_summary_lines(outcome._result)), flush=True)
    if flags.fit.output.plot and not flags.printing.quiet:
        say(f"wrote {flags.fit.output.plot}")
    say_warnings(facts["warnings"])
    return 0


def _print_each(fits: Fits, flags: FitFlags, notes: Sequence[str]) -> int:
    if flags.printing.json:
        print_json(fits.as_dict())
    say_warnings(notes)
    for name, each in fits._outcomes:
        if isinstance(each, Fit):
            if not flags.printing.json:
                print("\n".join([printable(name), *_summary_lines(each._result), ""]), flush=True)
            say_warnings(f"{name}: {warning}" for warning in each.warnings)
    for name, sentence in fits.errors.items():
        say(f"rtrls: {name}: {sentence}")
    return _SOME_FILE_FAILED if fits.errors else 0


def _summary_lines(result: Result) -> list[str]:
    facts = result.facts
    lines = [*summary.dynamics_lines(facts["dynamics"]), ""] if facts["dynamics"] else []
    if "ranking" in facts:
        rows = [["orders", "one-step fit", "free-run fit"]]
        rows += [
            [_flags(each), _percent(each["one_step"]), _percent(each["free_run"])]
            for each in facts["ranking"]
        ]
        lines += [*table(rows), ""]
    names = summary.flat_names(facts["names"], facts["outputs"])
    lines += [*summary.estimate_lines(result.model, names), _scores("fit", facts["fit_percent"])]
    if "validation" in facts:
        lines.append(_scores("validation", facts["validation"]))
    rate = f" at {facts['rate_hz']:,.5g} Hz" if facts["rate_hz"] else ""
    rare = "".join(f", {name} {facts[name]:,}" for name in ("lost", "reboots") if facts[name])
    lines.append(f"{facts['samples']:,} samples{rate}; rejected {facts['rejected']:,}{rare}")
    if facts["dynamics"] and not facts["rate_hz"]:
        lines.append(_NO_RATE)
    if result.run_line:
        lines += ["", "To track this model live:", f"  {printable(result.run_line)}"]
    return lines


def _flags(rank: dict[str, Any]) -> str:
    orders = spelled([rank[order] for order in ("na", "nb", "nk")])
    return f"--arx {orders}" + (
        f" --prefilter {rank['prefilter']:.3g}" if "prefilter" in rank else ""
    )


def _scores(title: str, scores: dict[str, Any]) -> str:
    free_run = scores["free_run"]
    line = f"{title}: one-step {_percent(scores['one_step'])}"
    return line if np.isnan(free_run).all() else f"{line}, free-run {_percent(free_run)}"


def _percent(scores: Any) -> str:
    return " ".join(
        "-" if np.isnan(each) else f"{number(each, 4)}%" for each in np.atleast_1d(scores)
    )
