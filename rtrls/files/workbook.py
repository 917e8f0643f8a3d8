"""A sheet of a workbook, as lines of text, so that its header is found as any log's is."""

import datetime
import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO

from rtrls.errors import InputError
from rtrls.files.extras import library

DELIMITER = "\t"
_ROWS_AT_ONCE = 2000


class Sheet:
    """Stands in for the bytes of a text file. Progress is counted in rows."""

    is_text = False

    def __init__(self, book: Any, title: str, name: str) -> None:
        self._sheet = book.get_sheet_by_name(title)
        self.name, self.packing = f"{name}, sheet {title!r}", [f"workbook, sheet {title!r}"]
        self.size: int | None = self._sheet.total_height + 1
        self.bytes_read = 0

    def blocks(self) -> Iterator[bytes]:
        rows = iter(self._sheet.to_python(skip_empty_area=False))
        while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            self.bytes_read += len(batch)
            yield "".join(DELIMITER.join(map(_as_text, row)) + "\n" for row in batch).encode()

    def close(self) -> None:
        """The library has read it whole."""


def sheets(file: BinaryIO, name: str, wanted: str | None) -> Iterator[Sheet]:
    book = library("python_calamine", "a workbook").CalamineWorkbook.from_filelike(file)
    titles: list[str] = book.sheet_names
    if wanted is not None:
        numbered = titles[int(wanted) - 1 :][:1] if wanted.isdecimal() and int(wanted) else []
        named = [title for title in titles if title.casefold() == wanted.casefold()]
        if not (named or numbered):
            listed = ", ".join(map(repr, titles))
            raise InputError(f"There is no sheet {wanted!r} in {name}; the sheets are {listed}.")
        titles = named or numbered
    return (Sheet(book, title, name) for title in titles)


def _as_text(cell: Any) -> str:
    if isinstance(cell, bool | int):
        return str(int(cell))
    if isinstance(cell, float):
        # An exponent shows that the point in 1.234 separates no thousands.
        text = repr(cell).removesuffix(".0")
        return text + "e0" * (len(text.partition(".")[2]) == 3 and "e" not in text)
    if isinstance(cell, datetime.timedelta):
        return _as_text(cell.total_seconds())
    return " ".join(str(cell).replace('"', "'").split())
