"""Writing a run to a plain CSV file, in the format that docs/formats.md describes.

The channels come first, so that they keep their positions. Settings and messages go in a last
column and not in comment lines, so that every CSV reader opens the file without options.
"""

import contextlib
import csv
import io
import os
from typing import IO, Any

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators.state_file import to_json
from rtrls.files.samples import COUNTS, FLAGS, MEASURES, Samples
from rtrls.signals.selection import PREFIX

FORMAT = "rtrls-recording"
VERSION = 1
NOTES_COLUMN = PREFIX + "notes_v"
_FORMULA_STARTS = ("=", "+", "-", "@")


class Recorder:
    """A failed write is kept in `failure`, and later samples are counted in `unwritten`."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        self.path = os.fspath(path)
        self.failure: OSError | None = None
        self.unwritten = 0
        self._whole_bytes = 0
        self._is_ours = not os.path.lexists(path)
        # Not emptied yet: an old file is spared if the run never gets a sample.
        self._file = open_new(self.path, overwrite, "ab", buffering=0)

    def write(
        self, samples: Samples, settings: dict[str, Any], control: dict[str, Any] | None = None
    ) -> None:
        """Whole rows go to the system at once, so a killed process leaves a readable file."""
        if self.failure:
            self.unwritten += len(samples)
            return
        notes: dict[int, dict[str, Any]] = {}
        header = ""
        if not self._whole_bytes:
            with contextlib.suppress(OSError):
                self._file.truncate(0)
            header = _header(samples)
            notes[0] = {"format": FORMAT, "version": VERSION, **settings}
        for row, text in samples.messages:
            notes.setdefault(row, {}).setdefault("messages", []).append(text)
        if control:
            notes.setdefault(len(samples) - 1, {})["control"] = control
        data = (header + _rows(samples, notes)).encode()
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:]) or 0
        except OSError as error:
            written = data.rfind(b"\n", 0, written) + 1
            self.failure = error
            self.unwritten += min(data.count(b"\n", written), len(samples))
            with contextlib.suppress(OSError):
                self._file.truncate(self._whole_bytes + written)
        self._whole_bytes += written

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.fsync(self._file.fileno())
        with contextlib.suppress(OSError):
            self._file.close()
            if self._is_ours and not self._whole_bytes:
                os.unlink(self.path)


def open_new(path: str, overwrite: bool, mode: str, buffering: int = -1) -> IO[bytes]:
    """An existing file is refused unless `overwrite`. A device or a pipe is not such a file."""
    if os.path.isfile(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or give --overwrite.")
    try:
        return open(path, mode if os.path.lexists(path) else "xb", buffering)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}; choose another place.") from None


def estimate_columns(error: str, names: list[str], outputs: int) -> list[str]:
    endings = [f"_{output + 1}" for output in range(outputs)] if outputs > 1 else [""]
    return [
        stem + ending
        for stem in (error, *(f"theta_{name}" for name in names))
        for ending in endings
    ]


def _header(samples: Samples) -> str:
    return header_for(samples.channels, samples.names, samples.error[0].size)


def header_for(channels: list[str], parameters: list[str], outputs: int) -> str:
    names = [name or f"ch{at + 1}" for at, name in enumerate(channels)]
    names += [PREFIX + name for name in (*MEASURES, *COUNTS, *FLAGS)]
    names += estimate_columns(PREFIX + "error", parameters, outputs)
    return csv_header([*names, f"{NOTES_COLUMN}{VERSION}"])


def csv_header(names: list[str]) -> str:
    """One line in which no spreadsheet takes a name for a formula, and no `#` starts a comment."""
    printable = ("".join(c if c.isprintable() else " " for c in name).strip() for name in names)
    cells = ["'" * name.startswith(_FORMULA_STARTS) + name for name in printable]
    line = io.StringIO()
    needs_quotes = any(character in cell for cell in cells for character in "#;")
    quoting: Any = csv.QUOTE_ALL if needs_quotes else csv.QUOTE_MINIMAL
    csv.writer(line, quoting=quoting, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _rows(samples: Samples, notes: dict[int, dict[str, Any]]) -> str:
    measures = [samples.values, *(getattr(samples, name) for name in MEASURES)]
    whole = [getattr(samples, name) for name in (*COUNTS, *FLAGS)]
    estimates = [samples.error, samples.theta.reshape(len(samples), -1)]
    table = np.column_stack([*measures, *whole, *estimates])
    first_whole = samples.values.shape[1] + len(MEASURES)
    # repr is the shortest text that reads back as the same double.
    pattern = "%r," * first_whole + "%d," * len(whole)
    pattern += "%r," * (table.shape[1] - first_whole - len(whole))
    lines = [pattern % tuple(row) for row in table.tolist()]
    for row, note in notes.items():
        lines[row] += '"' + to_json(note).replace('"', '""') + '"'
    return "\n".join(lines) + "\n"
