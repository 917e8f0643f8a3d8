"""`rtrls latency`: what this machine and link can hold."""

import json
import sys
from pathlib import Path

from rtrls.cli.commands import LatencyFlags
from rtrls.cli.printing import print_json, say, say_warnings
from rtrls.latency.cyclictest import cyclictest_histogram
from rtrls.latency.measuring import Measurement, measure
from rtrls.latency.plot import check_plot, write_plot
from rtrls.latency.results import result_lines
from rtrls.text import printable


def latency(flags: LatencyFlags) -> int:
    output = flags.latency.output
    if output.plot is not None:
        check_plot(output.plot)
    found = measure(flags.latency, (lambda sentence: None) if flags.printing.quiet else say)
    first = next(iter(found.results.values()), None)
    histogram = ""
    if first and found.plan.bins:
        histogram = cyclictest_histogram(*first.threads, with_sum=output.histofall is not None)
    # Before printing, since a reader that has left ends the command.
    if histogram and output.histfile:
        Path(output.histfile).write_text(histogram)
    if output.json_file:
        Path(output.json_file).write_text(json.dumps(found.as_dict(), allow_nan=False) + "\n")
    if flags.printing.json:
        print_json(found.as_dict())
    else:
        _print_text(found, "" if output.histfile else histogram, quiet=flags.printing.quiet)
    say_warnings(found.warnings)
    if found.results and output.plot:
        write_plot(output.plot, found.results)
    if found.failure:
        raise found.failure
    return 0


def _print_text(found: Measurement, histogram: str, *, quiet: bool) -> None:
    lines = result_lines(found.results, found.plan.miss_budget)
    if not quiet:
        lines += ["", *found.host.lines(), *(f"advice: {sentence}" for sentence in found.advice)]
    # A histogram has standard output to itself, for the scripts that read cyclictest's.
    print(histogram, end="", flush=True)
    print(
        "\n".join(map(printable, lines)), file=sys.stderr if histogram else sys.stdout, flush=True
    )
