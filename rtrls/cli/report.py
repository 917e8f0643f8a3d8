"""`rtrls report`: a recording as one HTML page or one picture."""

from rtrls.cli.commands import ReportFlags
from rtrls.cli.printing import say, say_warnings
from rtrls.cli.progress import progress_bar
from rtrls.report.writing import write_report


def report(flags: ReportFlags, file: str) -> int:
    with progress_bar(is_shown=not flags.printing.quiet) as progress:
        warnings = write_report(file, flags.options.output, progress)
    if not flags.printing.quiet:
        say(f"wrote {flags.options.output}")
    say_warnings(warnings)
    return 0
