"""Tables in which each row has one topic's value, and the other cells are empty."""

import itertools
import statistics
from collections.abc import Collection
from typing import TYPE_CHECKING

from rtrls.wire.text.line import EMPTY, NUMBER

if TYPE_CHECKING:
    from rtrls.wire.text.table_layout import TableLayout


def is_one_topic_a_row(table: "TableLayout", required: Collection[int]) -> bool:
    """Whether the used columns nearly never have their values in the same row."""
    filled = [
        [at < len(row.contents) and row.contents[at] != EMPTY for at in required]
        for row in table.rows
    ]
    rarest = min((sum(column) for column in zip(*filled, strict=True)), default=0)
    return not table.lines_in_round and len(required) > 1 and 2 * sum(map(all, filled)) < rarest


def opening_channel(table: "TableLayout", required: Collection[int]) -> int:
    """The topic after the longest steps of the time in the first column, else the first."""
    topics = [
        at
        for at in required
        if sum(row.contents[at : at + 1] != (EMPTY,) for row in table.rows) < len(table.rows)
    ]
    steps: dict[int, list[float]] = {at: [] for at in topics}
    for before, row in itertools.pairwise(table.rows):
        for at in topics:
            if (
                row.contents[at : at + 1] == (NUMBER,)
                and before.contents[0] == row.contents[0] == NUMBER
                and 0 not in topics
            ):
                steps[at].append(row.fields[0].value - before.fields[0].value)
    pauses = {at: statistics.median(found) if found else 0.0 for at, found in steps.items()}
    longest = max(topics, key=pauses.__getitem__)
    if all(pauses[longest] > 1.5 * pauses[at] for at in topics if at != longest):
        return longest
    return next(at for row in table.rows for at in topics if row.contents[at : at + 1] == (NUMBER,))


def topic_notes(table: "TableLayout", required: Collection[int]) -> list[str]:
    counts = [
        sum(each.content != EMPTY for each in table.fields_of(at, table.rows)) for at in required
    ]
    topics = [count for count in counts if count < len(table.rows)]
    if max(topics) <= 1.1 * min(topics) + 2:
        return []
    return [
        "The columns are on rows of their own and come at different rates, so the slowest set "
        "the pace; give --time and --resample to use every row."
    ]
