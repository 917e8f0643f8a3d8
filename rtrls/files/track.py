"""The estimate after each row of a fit, as CSV."""

from typing import Self

import numpy as np

from rtrls.estimators.trace import Trace
from rtrls.files.recording import csv_header, estimate_columns, open_new


class Track:
    def __init__(self, path: str, overwrite: bool, names: list[str], outputs: int) -> None:
        self._file = open_new(path, overwrite, "wb")
        self._file.write(csv_header(["row", *estimate_columns("error", names, outputs)]).encode())
        self._rows = 0

    def write(self, trace: Trace) -> None:
        table = np.column_stack([trace.error, trace.theta.reshape(len(trace.error), -1)]).tolist()
        numbered = enumerate(table, start=self._rows + 1)
        self._file.write(
            "".join(f"{row},{','.join(map(repr, cells))}\n" for row, cells in numbered).encode()
        )
        self._rows += len(table)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
