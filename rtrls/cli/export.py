"""`rtrls export`: a saved estimate and a tuned law as one C header."""

from rtrls.cli.commands import ExportFlags
from rtrls.cli.printing import say, say_warnings
from rtrls.errors import InputError
from rtrls.export.writing import export_header


def export(flags: ExportFlags, state: str) -> int:
    options = flags.options
    if not options.output:
        raise InputError("Say where the header goes, as in -o rig.h.")
    warnings = export_header(
        state, options.output, name=options.name, double=options.double, overwrite=options.overwrite
    )
    if not flags.printing.quiet:
        say(f"wrote {options.output}")
    say_warnings(warnings)
    return 0
