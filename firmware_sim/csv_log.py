"""A log on disk. If the disk fails the run goes on, and the books say so."""

import sys
from pathlib import Path

from firmware_sim.errors import UsageError


class CsvLog:
    """Without a path it keeps nothing. `flag` is the one that named the path."""

    def __init__(self, path: Path | None, flag: str, header: str) -> None:
        self._flag = flag
        self._error: OSError | None = None
        try:
            self._file = path.open("w", encoding="ascii", newline="") if path else None
        except OSError as error:
            raise UsageError(f"Cannot write {path} ({error.strerror}); check {flag}.") from None
        self.write(header)

    def write(self, *cells: object) -> None:
        if self._file and not self._error:
            try:
                self._file.write(",".join(map(str, cells)) + "\n")
            except OSError as error:
                self._error = error

    def close(self) -> dict[str, object]:
        """Return an entry for the books if the log is incomplete."""
        try:
            if self._file:
                self._file.close()
        except OSError as error:
            self._error = error
        if self._error is None:
            return {}
        cause = self._error.strerror
        print(f"The log is incomplete ({cause}); check {self._flag}.", file=sys.stderr)
        return {"log_error": cause}
