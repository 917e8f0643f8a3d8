"""The reader's interface."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType

from rtrls.errors import InputError
from rtrls.files.table.detect import detect
from rtrls.files.table.ledger import Chunk, Ledger
from rtrls.files.table.options import TableOptions
from rtrls.files.table.source import Source
from rtrls.files.table.text import Lines

_PREAMBLE_LINES = 1000
_DETECT_ALL = TableOptions()


class Table:
    """An open table or log. Make one with `open_table`, and close it or use it in `with`."""

    def __init__(self, source: Source, options: TableOptions, wanted: Sequence[str]) -> None:
        self._source = source
        self._lines = Lines(source, options, wanted)
        self._ledger = Ledger(options.ignore_messages)
        self._format = detect(self._lines, source.name, options, wanted, self._ledger)
        self._start_line = options.skip_rows + 1 + self._format.start
        self._started = False
        self.names: list[str] = self._format.names  # "" where a column has none
        self.preamble: list[str] = self._format.preamble[:_PREAMBLE_LINES]
        self.size: int | None = source.size

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """The samples of these columns, counted from 0. A table can be read once."""
        if self._started:
            raise RuntimeError("This table has been read; open it again.")
        if not all(0 <= column < len(self.names) for column in columns):
            raise IndexError(f"Columns {list(columns)} are not all among {len(self.names)}.")
        self._started = True
        rows = self._format.rows(columns)
        for block in self._lines.blocks(self._start_line):
            rows.read(block)
            if chunk := self._ledger.take():
                yield chunk
        rows.finish()
        if chunk := self._ledger.take():
            yield chunk
        if not self._ledger.samples:
            why = " ".join(self.warnings[-2:])
            raise InputError(
                f"No row of {self._source.name} has numbers in the columns asked for; "
                f"choose others. {why}".rstrip()
            )

    @property
    def malformed(self) -> int:
        return self._ledger.malformed

    @property
    def messages(self) -> int:
        return self._ledger.messages

    @property
    def comments(self) -> list[str]:
        """The last comment lines read below the header, such as a recording's closing ones."""
        return list(self._ledger.comments)

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    @property
    def detected(self) -> str:
        packing = ["gzip"] if self._source.compressed else []
        stamps = ["terminal timestamps"] if self._lines.has_stamps else []
        return ", ".join([*packing, self._lines.decoder.name, *stamps, *self._format.describe()])

    @property
    def warnings(self) -> list[str]:
        """What was skipped or assumed, and why. Complete once the chunks have been read."""
        return self._ledger.warnings()

    def close(self) -> None:
        self._source.close()

    def __enter__(self) -> "Table":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()


def open_table(
    path: str | Path, options: TableOptions = _DETECT_ALL, wanted: Sequence[str] = ()
) -> Table:
    """Open a file, or standard input for "-", and find the table in it.

    `wanted` holds the columns that the user asked for, by name or position. They choose among
    the tables and kinds of line in a file, and an ambiguity is an error only if it touches them.
    """
    source = Source(path)
    try:
        return Table(source, options, wanted)
    except BaseException:
        source.close()
        raise
