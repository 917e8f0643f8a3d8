"""Opening a file as whatever it holds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtrls.files.settings import FileSettings
from rtrls.files.sources import Source
from rtrls.files.table import TableOptions, open_table
from rtrls.signals.batch import AFTER_MALFORMED, Fields
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.settings import TextSettings


class _Text:
    def __init__(self, path: str, file: FileSettings, text: TextSettings, asked: Asked) -> None:
        options = TableOptions(
            text.delimiter,
            text.decimal,
            file.encoding,
            file.skip_rows,
            text.columns or None,
            False if text.no_header else text.header or None,
            False,
            file.last_line,
        )
        wanted = [each if isinstance(each, str) else f"@{each}" for each in asked.columns]
        self._table = open_table(path, options, wanted)
        self.channels = Channels(self._table.names)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._table, name)

    def chunks(self, columns: Sequence[int]) -> Iterator[Fields]:
        for chunk in self._table.chunks(columns):
            values = np.full((len(chunk.values), len(self.channels)), np.nan)
            values[:, columns] = chunk.values
            before = (chunk.gap_before * AFTER_MALFORMED).astype(np.uint8)
            yield Fields(values, before, np.zeros(len(values), np.int64))


def open_source(path: str, file: FileSettings, text: TextSettings, asked: Asked) -> Source:
    return _Text(path, file, text, asked)
