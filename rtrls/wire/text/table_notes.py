"""What was assumed in reading a table's header and delimiter, for the user to check."""

import re
from typing import TYPE_CHECKING

from rtrls.wire.text.headers import Header
from rtrls.wire.text.line import WITH_COMMA

if TYPE_CHECKING:
    from rtrls.wire.text.table_layout import TableLayout


def header_notes(table: "TableLayout") -> list[str]:
    header, notes, settings = table.header, [], table.settings
    if header and not settings.columns:
        if not header.is_complete and len(header.names) > 1:
            notes.append(f"{too_few_names(table, header)}; the names were not used.")
        if any(spare := header.names[table.shape.width :]):
            notes.append(
                "The header has more names than the rows have columns, so "
                f"{', '.join(map(repr, spare))} was taken to be empty; "
                "if another column is missing instead, give --columns."
            )
    if table.has_header or settings.delimiter or settings.decimal:
        return notes
    odd_cells = (cell for row in table.rows for cell in row.cells[1::2])
    if may_have_decimal_commas(table) and any(re.fullmatch(r"0\d+", cell) for cell in odd_cells):
        notes.append("Commas were taken to separate columns; if not, give --decimal comma.")
    first = table.rows[0]
    if (
        table.dialect.splits_prose
        and b"\t" not in first.text
        and any(each.forms == WITH_COMMA for each in first.fields)
    ):
        notes.append(
            f"The commas in {first.quoted()} were taken as decimal marks; give --decimal comma "
            "to say so, or --decimal point if they separate values."
        )
    if not settings.no_header and _first_row_numbers_the_columns(table):
        notes.append(
            f"Line {first.number} was taken as a sample; if it numbers the columns, give --header."
        )
    return notes


def too_few_names(table: "TableLayout", header: Header) -> str:
    count = len(header.names)
    return (
        f"The header on line {table.lines[header.index].number} ({', '.join(header.names)}) has "
        f"{count} name{'s' * (count > 1)} for {len(table.channels)} columns, "
        "so which column has which name is ambiguous"
    )


def may_have_decimal_commas(table: "TableLayout") -> bool:
    """Whether the cells pair up as the halves of numbers, as in 1,05,-2,50."""
    return table.dialect.delimiter == "," and all(
        re.fullmatch(rb"(-?\d+,\d+,)+", row.text + b",") for row in table.rows
    )


def _first_row_numbers_the_columns(table: "TableLayout") -> bool:
    first, *others = (row.cells for row in table.rows[:10])
    counting = [[str(start + at) for at in range(len(first))] for start in (0, 1)]
    is_whole = any(all(cell.lstrip("-").isdecimal() for cell in row) for row in others)
    return len(first) > 1 and first in counting and len(others) > 1 and not is_whole
