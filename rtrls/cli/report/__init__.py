"""`rtrls report`: a recording as one HTML page or one picture."""

import importlib
import os
from pathlib import Path
from typing import Any

from rtrls.cli.text import say
from rtrls.errors import InputError

_RENDERERS = {".html": "rtrls.cli.report.page", ".png": "rtrls.cli.report.picture"}


def report(given: dict[str, Any]) -> int:
    output = _checked_output(given.get("output"), given["file"])
    _require_matplotlib()
    # Imported late, so that a mistake above does not wait for Numba.
    from rtrls.cli.report.replay import replay
    from rtrls.files.playback import Recording

    with Recording(given["file"]) as recording:
        title = "standard input" if given["file"] == "-" else Path(given["file"]).name
        run = replay(recording, title, shows_progress=not given.get("quiet"))
    content = importlib.import_module(_RENDERERS[output.suffix.lower()]).render(run)
    try:
        output.write_bytes(content)
    except OSError as error:
        raise _unwritable(output, error) from None
    if not given.get("quiet"):
        say(f"wrote {output}")
    for warning in run.warnings:
        say(f"warning: {warning}")
    return 0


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
