"""Deciding from a file's first lines how to read the rest."""

from collections import Counter
from collections.abc import Sequence

from rtrls.errors import InputError
from rtrls.files.table.delimited import DelimitedFormat
from rtrls.files.table.header import has_names
from rtrls.files.table.labelled import LabelledFormat
from rtrls.files.table.labels import first_label
from rtrls.files.table.layout import Layout, find_layout
from rtrls.files.table.ledger import Ledger
from rtrls.files.table.options import TableOptions
from rtrls.files.table.text import MAX_LINE_CHARS, OVERLONG, Lines

_HEAD_LINES = (1000, 20_000)  # the longer look is for when the first one finds too little
_CONVINCING_ROWS = 50
_BINARY_CONTROL_SHARE = 0.05


def detect(
    lines: Lines, name: str, options: TableOptions, wanted: Sequence[str], ledger: Ledger
) -> DelimitedFormat | LabelledFormat:
    labelled = None
    for count in _HEAD_LINES:
        head = lines.head(count)
        layout = find_layout(head, options, wanted)
        rows = len(layout.rows) if layout else 0
        if lines.control_share > _BINARY_CONTROL_SHARE and 2 * rows < len(head):
            raise InputError(
                f"The content of {name} is binary, not a table; export its data as CSV, or give "
                "--encoding if it is text."
            )
        labelled = _as_labelled(head, layout, options, wanted, ledger)
        if labelled and has_names(labelled.names, wanted):
            if len(head) < count or labelled.samples_seen >= _CONVINCING_ROWS:
                break
        elif len(head) < count or (layout and layout.has_wanted and rows >= _CONVINCING_ROWS):
            break
    if labelled:
        return labelled
    if layout is None:
        raise InputError(_no_table(name, head, len(head) == count))
    found = DelimitedFormat(layout, head, options, wanted, ledger)
    if not layout.has_wanted and lines.decoder.guessed and not "".join(found.names).isascii():
        raise InputError(
            f"The columns asked for are not all among {found.names}, but {name} is not UTF-8 and "
            "these names may be misread; give --encoding, or ask by position."
        )
    return found


def _as_labelled(
    head: list[str],
    layout: Layout | None,
    options: TableOptions,
    wanted: Sequence[str],
    ledger: Ledger,
) -> LabelledFormat | None:
    """The head as a labelled log, unless a delimited table is the better reading."""
    labels = [first_label(line) for line in head]
    recurrence = max(Counter(filter(None, labels)).values(), default=0)
    if not recurrence:
        return None
    if layout is None:
        table_serves, plain_rows = False, 0
    else:
        plain_rows = sum(labels[index] is None for index in layout.row_indices)
        header = layout.header
        is_named = header and header.complete and len(header.names) > 1 and not labels[header.index]
        if is_named and layout.has_wanted and not layout.dialect.splits_prose:
            return None
        table_serves = layout.has_wanted and 2 * plain_rows > len(layout.rows)
    commoner = recurrence > plain_rows
    text = "\n".join(line for line, label in zip(head, labels, strict=True) if label).casefold()
    if not commoner and (table_serves or not all(each.casefold() in text for each in wanted)):
        return None
    labelled = LabelledFormat(head, options, ledger)
    if labelled.names and (has_names(labelled.names, wanted) or (commoner and not table_serves)):
        return labelled
    return None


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
