"""Deciding from a file's first lines how to read the rest."""

from collections.abc import Sequence

from rtrls.errors import InputError
from rtrls.files.table.columnar import DelimitedFormat
from rtrls.files.table.layout import Layout, find_layout
from rtrls.files.table.ledger import Ledger
from rtrls.files.table.options import TableOptions
from rtrls.files.table.text import MAX_LINE_CHARS, OVERLONG, Lines

_HEAD_LINES = (1000, 20_000)  # the longer look is for when the first one finds too little
_CONVINCING_ROWS = 50
_BINARY_CONTROL_SHARE = 0.05


def detect(
    lines: Lines, name: str, options: TableOptions, wanted: Sequence[str], ledger: Ledger
) -> DelimitedFormat:
    for count in _HEAD_LINES:
        head = lines.head(count)
        layout = find_layout(head, options, wanted)
        if _is_convincing(layout, head) or len(head) < count:
            break
    rows = len(layout.rows) if layout else 0
    if lines.control_share > _BINARY_CONTROL_SHARE and 2 * rows < len(head):
        raise InputError(
            f"The content of {name} is binary, not a table; export its data as CSV, or give "
            "--encoding if it is text."
        )
    if layout is None:
        raise InputError(_no_table(name, head, len(head) == count))
    if not layout.has_wanted and lines.decoder.guessed:
        ledger.notes.append("The file is not UTF-8; if its names look wrong, give --encoding.")
    return DelimitedFormat(layout, head, options, wanted, ledger)


def _is_convincing(layout: Layout | None, head: list[str]) -> bool:
    return layout is not None and layout.has_wanted and len(layout.rows) >= _CONVINCING_ROWS


def _no_table(name: str, head: list[str], more_follow: bool) -> str:
    if OVERLONG in head:
        return (
            f"A line of {name} has more than {MAX_LINE_CHARS:,} characters; "
            "give a file with one sample on each line."
        )
    if more_follow:
        return (
            f"There is no row of numbers in the first {len(head):,} lines of {name}; "
            "give --skip-rows if the table is further down, or --delimiter."
        )
    return (
        f"There is no row of numbers in {name}; check that it holds data, or give --delimiter, "
        "--encoding or fewer --skip-rows."
    )
