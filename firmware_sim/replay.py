"""Replays a numeric table, keeping each value as the text that it is in the file."""

import csv
from collections.abc import Sequence
from pathlib import Path

from firmware_sim.errors import UsageError


class Replay:
    def __init__(self, path: Path) -> None:
        lines = _read_lines(path)
        if not lines:
            raise UsageError(f"{path} is empty; give --replay a table of numbers.")
        # The last line is data, so a name in the header cannot suggest the wrong separator.
        _, last_line = lines[-1]
        separator = next((mark for mark in ";,\t" if mark in last_line.strip()), None)
        rows = [(number, _split(line, separator)) for number, line in lines]
        _, first_row = rows[0]
        self.has_header = not _is_numeric(first_row)
        numbered = [f"c{column + 1}" for column in range(len(first_row))]
        self.names: Sequence[str] = first_row if self.has_header else numbered
        self.units: Sequence[str] = [""] * len(first_row)
        data = rows[self.has_header :]
        if not data:
            raise UsageError(f"{path} has no rows of numbers; give --replay a numeric table.")
        for number, row in data:
            if not row or len(row) != len(first_row) or not _is_numeric(row):
                raise UsageError(
                    f"Line {number} of {path} is not a row of {len(first_row)} numbers; "
                    "--replay takes a plain table with at most one header line."
                )
        self.length: float = len(data)
        self._rows = (row for _, row in data)

    def sample(self) -> Sequence[str]:
        return next(self._rows)

    def coast(self, steps: int) -> None:
        """A table waits while the device reboots."""

    def close(self) -> dict[str, object]:
        return {"theta": None, "initial_theta": None}


def _read_lines(path: Path) -> list[tuple[int, str]]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return [(number, line) for number, line in enumerate(file, 1) if line.strip()]
    except OSError as error:
        raise UsageError(f"Cannot read {path} ({error.strerror}); check --replay.") from None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    line = line.strip().removesuffix(separator)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _is_numeric(row: list[str]) -> bool:
    try:
        for cell in row:
            float(cell)
    except ValueError:
        return False
    return True
