"""Writing a report to a file."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from rtrls.errors import InputError

if TYPE_CHECKING:
    from rtrls.analysis.experiment import Progress

_RENDERERS = {".html": "rtrls.report.page", ".png": "rtrls.report.picture"}


def write_report(path: str, name: str | None, progress: "Progress | None" = None) -> list[str]:
    """Draw the recording at `path` as the file `name`, and return the warnings on it."""
    output = _checked_output(name, path)
    _require_matplotlib()
    # Imported late, so that a mistake above does not wait for Numba.
    from rtrls.files.playback import Recording
    from rtrls.report.replay import replay

    with Recording(path) as recording:
        run = replay(recording, "standard input" if path == "-" else Path(path).name, progress)
    content = importlib.import_module(_RENDERERS[output.suffix.lower()]).render(run)
    try:
        output.write_bytes(content)
    except OSError as error:
        raise _unwritable(output, error) from None
    return run.warnings


def _checked_output(name: str | None, recording: str) -> Path:
    if not name:
        raise InputError("Say where the report goes, as in -o report.html or -o report.png.")
    output, exists = Path(name), os.path.exists(name)
    if exists and os.path.exists(recording) and os.path.samefile(output, recording):
        raise InputError("The report would overwrite the recording; give -o another name.")
    if exists and not output.is_file():
        raise InputError(f"{output} is not an ordinary file; give -o the name of one.")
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
