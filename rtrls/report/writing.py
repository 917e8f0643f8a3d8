"""Writing a report to a file."""

import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rtrls.errors import InputError

if TYPE_CHECKING:
    from rtrls.analysis.experiment import Progress
    from rtrls.analysis.result import Result
    from rtrls.report.run import Run

_RENDERERS = {".html": "rtrls.report.page", ".png": "rtrls.report.picture"}
# Near its top, a page or a picture of ours has one of these.
_SIGNATURES = (b"rtrls report</title>", b"tEXtSoftware\0rtrls")
_TOP_BYTES = 2**14


def write_report(path: str, name: str | None, progress: "Progress | None" = None) -> list[str]:
    """Draw the recording at `path` as the file `name`, and return the warnings on it."""
    output = _checked_output(name, [path], "-o", "recording")
    _require_matplotlib()
    # Imported late, so that a mistake above does not wait for Numba.
    from rtrls.files.playback import Recording
    from rtrls.report.replay import replay

    with Recording(path) as recording:
        run = replay(recording, "standard input" if path == "-" else Path(path).name, progress)
    _write(run, output)
    return run.warnings


def checked_plot(name: str, logs: Sequence[str], *, overwrite: bool) -> Path:
    output = _checked_output(name, logs, "--plot", "log")
    if output.exists() and not overwrite:
        with output.open("rb") as file:
            top = file.read(_TOP_BYTES)
        if top and not any(signature in top for signature in _SIGNATURES):
            raise InputError(
                f"{output} exists and is not a report; choose another name, or give --overwrite."
            )
    _require_matplotlib()
    return output


def write_plot(result: "Result", output: Path) -> None:
    from rtrls.report.fitted import run_of

    _write(run_of(result), output)


def _write(run: "Run", output: Path) -> None:
    content = importlib.import_module(_RENDERERS[output.suffix.lower()]).render(run)
    try:
        output.write_bytes(content)
    except OSError as error:
        raise _unwritable(output, error) from None


def _checked_output(name: str | None, sources: Sequence[str], flag: str, what: str) -> Path:
    if not name:
        raise InputError(
            f"Say where the report goes, as in {flag} report.html or {flag} report.png."
        )
    output, exists = Path(name), os.path.exists(name)
    if exists and any(os.path.exists(each) and os.path.samefile(output, each) for each in sources):
        raise InputError(f"The report would overwrite the {what}; give {flag} another name.")
    if exists and not output.is_file():
        raise InputError(f"{output} is not an ordinary file; give {flag} the name of one.")
    if output.suffix.lower() not in _RENDERERS:
        raise InputError(f"A report cannot be written as {output}; end the name in .html or .png.")
    try:
        # Appending nothing spares an old report, should the recording turn out to be unreadable.
        output.open("ab").close()
        if not exists:
            output.resolve().unlink()
    except OSError as error:
        raise _unwritable(output, error) from None
    return output


def _unwritable(output: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {output}: {error.strerror}; choose another place.")


def _require_matplotlib() -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise InputError(
            'A report needs the extra `plot`; run `pip install ".[plot]"` in a clone of rtrls, '
            "or `pip install matplotlib`."
        ) from None
