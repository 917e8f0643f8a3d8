"""Choosing how to read a source, from its first lines.

The columns that were asked for choose first. Among the readings that have them, the one wins that
explains the most numbers.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rtrls.errors import InputError
from rtrls.wire.base import Flow
from rtrls.wire.channels import Asked, Channels, is_position
from rtrls.wire.settings import TextSettings
from rtrls.wire.text.dialects import Dialects
from rtrls.wire.text.labelled import LabelledSearch
from rtrls.wire.text.labelled_layout import LabelledLayout
from rtrls.wire.text.layout import Layout
from rtrls.wire.text.survey import Survey
from rtrls.wire.text.syntax import Condition, Dialect
from rtrls.wire.text.table_layout import TableLayout
from rtrls.wire.text.tables import find_tables
from rtrls.wire.text.words import NO_KEY

# Lines that look like boot text count once this many agree, or this many once a source has ended.
_ROUNDS_DESPITE_DOUBT, _ROUNDS_AT_THE_END = 5, 2

_Layout = TypeVar("_Layout", bound=Layout)


class Discovery:
    def __init__(self, survey: Survey, asked: Asked, settings: TextSettings, flow: Flow) -> None:
        self.survey, self._asked, self._settings = survey, asked, settings
        self._is_flowing, self._has_ended = flow == Flow.FLOWING, flow == Flow.ENDED
        self._dialects = Dialects(survey, settings)
        self._searches: dict[Dialect, LabelledSearch] = {}

    def best_layout(self) -> Layout | None:
        asked, table = self._asked, self._table()
        is_named = table is not None and table.has_header and len(table.channels) > 1
        if (
            table
            and is_named
            and asked.names
            and table.serves(asked)
            and not table.dialect.splits_prose
        ):
            return table
        labelled = self._labelled(self._dialects.with_markers())
        if table and labelled:
            numbers = {line.number for line in self._searches[labelled.dialect].forms}
            is_same_lines = 2 * sum(row.number in numbers for row in table.rows) > len(table.rows)
            is_plain = is_named or (table.dialect.delimiter == "=>" and not table.channels.words)
            if (
                is_same_lines
                and is_plain
                and table.serves(asked)
                and not table.dialect.splits_prose
            ):
                return table  # Its cells hold text like `gain=2`, or an arrow joins two numbers.
            is_carried = labelled.dialect.carries_labels and labelled.serves(asked)
            table = None if is_same_lines or is_carried else table
        best = self._best(filter(None, [table, labelled]))
        is_sure = best is not None and best.serves(asked) and best.is_vouched_for
        if is_sure and not (
            table and best is table and not table.has_header and not self._settings.columns
        ):
            return best
        return self._or_loosely_labelled(best)

    def turned(self, layout: LabelledLayout, first: int) -> LabelledLayout:
        """The same round, begun at another of its lines."""
        cycle = layout.cycle[first:] + layout.cycle[:first]
        return self._searches[layout.dialect].layout_of(cycle, layout.repeats)

    def _or_loosely_labelled(self, best: Layout | None) -> Layout | None:
        """`x 1.5 y 2.5` is a table too, and positions count its words unless they then fail."""
        is_doubted = not isinstance(best, LabelledLayout)
        asked, loose = self._asked, self._labelled(self._dialects.with_loose_labels(), is_doubted)
        if loose is None or loose.places[0].slot.label_key == NO_KEY:
            return best
        if best is None or (loose.serves(asked) and not best.serves(asked)):
            return loose if best is None or asked.names or 3 * loose.rounds >= best.rounds else best
        is_all_labelled = all(loose.labels) and len(loose.rows) >= len(best.rows) - 1
        if not is_all_labelled or (
            isinstance(best, LabelledLayout) and loose.weight <= best.weight
        ):
            return best
        by_position = [column for column in asked.columns if is_position(column)]
        if isinstance(best, TableLayout) and by_position and best.serves(asked):
            if loose.serves(asked):
                best.notes.append(
                    f"Positions count the words of {best.rows[0].quoted()} too; "
                    "ask by name to be sure."
                )
            return best
        return loose if loose.serves(asked) or not best.serves(asked) else best

    def _is_credible(self, layout: Layout) -> bool:
        enough = _ROUNDS_AT_THE_END if self._has_ended else _ROUNDS_DESPITE_DOUBT
        return layout.rounds >= enough or not layout.may_be_banner

    def _best(self, layouts: Iterable[_Layout], is_doubted: bool = True) -> _Layout | None:
        """Of equals, the last, since a board's first lines are likeliest to be something else."""

        def merit(layout: Layout) -> tuple[bool, int, int, int]:
            repeats = layout.repeats if isinstance(layout, LabelledLayout) else 0
            # A round of several lines beats its own parts, even when the last one is unfinished.
            is_round = isinstance(layout, LabelledLayout) and len(layout.cycle) > 1 and repeats > 0
            weight = layout.weight + is_round * layout.numbers
            return layout.serves(self._asked), weight, repeats, layout.rows[-1].number

        credible = (each for each in layouts if not is_doubted or self._is_credible(each))
        return max(credible, key=merit, default=None)

    def _table(self) -> TableLayout | None:
        """A prefix that the delimiter itself sets apart is columns, and counts in positions."""
        whole, stripped = (
            self._table_among(self._dialects.of_tables(has_prefix=each)) for each in (False, True)
        )
        if whole is None or stripped is None:
            return whole or stripped
        is_columns = (
            whole.dialect.delimiter == stripped.dialect.delimiter or whole.dialect.delimiter == "\t"
        )
        is_columns &= whole.weight >= stripped.weight
        return (
            whole
            if whole.serves(self._asked) and (is_columns or not stripped.serves(self._asked))
            else stripped
        )

    def _table_among(self, dialects: Iterable[Dialect]) -> TableLayout | None:
        asked = self._asked
        proposals = [found for dialect in dialects if (found := self._tables_in(dialect))]
        if not proposals:
            return None

        def has_names(layout: TableLayout) -> bool:
            return all(layout.channels.called(name) for name in asked.names)

        def dialect_merit(layout: TableLayout) -> tuple[bool, bool, float]:
            """Positions must not make a wrong dialect right, but tabs may only be aligning."""
            return has_names(layout), not layout.is_padded_at(asked), layout.score

        def shape_merit(layout: TableLayout) -> tuple[bool, bool, float, int]:
            is_served = layout.serves(asked) and layout.rounds > 1
            return has_names(layout), is_served, layout.score, layout.numbers

        layouts = max(proposals, key=lambda found: max(map(dialect_merit, found)))
        best = max(layouts, key=shape_merit)
        earlier = [layout for layout in layouts if layout.serves(asked) and _leads_to(layout, best)]
        return min(earlier, key=lambda layout: (layout.start.number, -layout.score), default=best)

    def _tables_in(self, dialect: Dialect) -> list[TableLayout]:
        asked, settings = self._asked, self._settings
        if asked.where:
            names = Channels([])
            if not all(is_position(column) for column, _ in asked.where):
                named = asked._replace(
                    numbers=(*asked.numbers, *(column for column, _ in asked.where))
                )
                found = find_tables(self.survey, dialect, named, settings)
                names = (
                    max(
                        found,
                        key=lambda layout: (
                            layout.channels.locate(named.columns) is not None,
                            layout.score,
                        ),
                    ).channels
                    if found
                    else names
                )
            conditions = _conditions(asked, names, by_label=False)
            if conditions is None:
                return []
            dialect = dialect._replace(conditions=conditions)
        return list(filter(self._is_credible, find_tables(self.survey, dialect, asked, settings)))

    def _labelled(
        self, dialects: Iterable[Dialect], is_doubted: bool = True
    ) -> LabelledLayout | None:
        """The first dialect that has what was asked for, else the first that has anything."""
        first = None
        for dialect in () if self._settings.delimiter in (":", "=") else dialects:
            if self._asked.where:
                labels = {
                    each.label: each.raw_label
                    for line in self.survey.lines(dialect)
                    for each in line.fields
                    if each.label
                }
                conditions = _conditions(
                    self._asked, Channels(list(labels)), by_label=True, raw=list(labels.values())
                )
                if conditions is None:
                    continue
                dialect = dialect._replace(conditions=conditions)
            self._searches[dialect] = LabelledSearch(
                self.survey, dialect, self._asked, self._settings
            )
            best = self._best(
                self._searches[dialect].layouts(is_flowing=self._is_flowing), is_doubted
            )
            if best and best.serves(self._asked):
                return best
            first = first or best
        return first


def _conditions(
    asked: Asked, names: Channels, *, by_label: bool, raw: Sequence[bytes] = ()
) -> tuple[Condition, ...] | None:
    """None if a column of --where is not among the names."""
    conditions = []
    for column, allowed in asked.where:
        named = [] if isinstance(column, int) else names.called(column)
        if len(named) > 1 and not by_label:
            raise InputError(f"The column {column!r} of --where is ambiguous; give its position.")
        if named:
            position, label = (0, raw[named[0]]) if by_label else (named[0] + 1, b"")
        elif is_position(column) and (position := int(str(column).lstrip("@"))) > 0:
            label = b""
        else:
            return None
        conditions += [Condition(position, label, text) for text in allowed]
    return tuple(conditions)


def _leads_to(first: TableLayout, later: TableLayout) -> bool:
    """Whether one table goes on as the other, below a header that gained or lost columns."""
    if not (first.header and later.header and first.has_header):
        return False
    shared = set(first.header.names) & set(later.header.names)
    return first.rows[0].number < later.start.number and 2 * len(shared) > len(first.header.names)
