"""Logs in which each value has a label: `a=1 b=2`, `Thrust: 0.01lbs, RPM: 0`, `>name:value`."""

import itertools
import re
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.files.table.cells import mostly_numbers
from rtrls.files.table.ending import ROWS_COMPARED, keeps_last_line
from rtrls.files.table.labels import Cells, Key, LabelSplitter, cycle_around, numeric_keys
from rtrls.files.table.ledger import Ledger
from rtrls.files.table.numbers import ColumnFormat, JunkCell, evident_marks
from rtrls.files.table.options import MARK_NAMES, TableOptions
from rtrls.files.table.text import Block, is_comment
from rtrls.wire.channels import column_label


class Plan(NamedTuple):
    wanted: list[Key]
    cycle: list[Key]  # all that come with each sample, in order
    line: set[Key] | None  # those on the line that has all the wanted ones; None if no line does


class LabelledFormat:
    """The columns are the labels of the commonest kind of sample, and then all other labels."""

    def __init__(self, head: list[str], options: TableOptions, ledger: Ledger) -> None:
        self._head = head
        self._options = options
        self._ledger = ledger
        self._splitter = LabelSplitter(options)
        self._splitter.learn_headings([line for line in head if not is_comment(line)])
        self._cells = [{} if is_comment(line) else self._splitter.split(line) for line in head]
        self._lines = [numeric_keys(cells) for cells in self._cells]
        self._counts = Counter(itertools.chain(*self._lines))
        commonest = [key for key, _ in self._counts.most_common()]
        self._usual = cycle_around(commonest[0], self._lines) if commonest else []
        others = [key for key in commonest if not key.repeat]  # else lines that ran together
        self._keys = list(dict.fromkeys([*self._usual, *others]))
        self._opening: Key | None = None
        self.samples_seen = max(self._counts.values(), default=0)
        self.names = self._find_names()
        self.start = next((at for at, keys in enumerate(self._lines) if keys), 0)
        self.preamble = head[: self.start]

    def rows(self, columns: Sequence[int]) -> "LabelledRows":
        wanted = [self._keys[at] for at in columns]
        rarest = min(wanted, key=self._counts.__getitem__, default=self._keys[0])
        cycle = cycle_around(rarest, self._lines)
        together = [keys for keys in self._lines if set(wanted) <= set(keys)]
        if 2 * len(together) >= self._counts[rarest]:
            plan = Plan(wanted, cycle, set(itertools.chain(*together)) & set(cycle))
        else:
            # A label that comes several times a turn cannot mark a place in it.
            most = 1.5 * self._counts[rarest]
            steady = [key for key in cycle if key in wanted or self._counts[key] <= most]
            plan = Plan(wanted, list(dict.fromkeys([*steady, *wanted])), None)
            self._opening = plan.cycle[0]
        formats = [self._column_format(at) for at in columns]
        return LabelledRows(self._splitter, plan, formats, self._ledger)

    def describe(self) -> list[str]:
        parts = ["labelled values", f"decimal {MARK_NAMES[self._options.decimal or '.']}"]
        if self._opening:
            parts.append(f"several lines a sample, beginning at {self._opening.label!r}")
        return parts

    def _find_names(self) -> list[str]:
        names = [key.name for key in self._keys]
        given = self._options.columns
        if given and len(given) != len(self._usual):
            raise InputError(
                f"--columns has {len(given)} names, but a sample has {len(self._usual)} values; "
                "give one name for each, in order."
            )
        return [*given, *names[len(given) :]] if given else names

    def _column_format(self, at: int) -> ColumnFormat:
        key, label = self._keys[at], column_label(self.names, at)
        cells = [line[key] for line in self._cells if key in line]
        if self._options.decimal is None and self._options.delimiter is None:
            self._check_comma(key, label)
        evident = "".join(evident_marks(cells)) or "."
        form = ColumnFormat(label, self._options.decimal, evident, "")
        form.learn(cells)
        return form

    def _check_comma(self, key: Key, label: str) -> None:
        """`T: 21,5` is one number or two, unless a point or a third number tells."""
        whole, part, third = (Key(key.label, key.repeat, after) for after in range(3))
        lines = [pair for pair in zip(self._head, self._cells, strict=True) if whole in pair[1]]
        if not key.label or any(third in cells or "." in cells[whole] for _, cells in lines):
            return
        pairs = [
            f"{cells[whole]},{cells[part]}"
            for line, cells in lines
            if part in cells and f"{cells[whole]},{cells[part]}" in line
        ]
        one_number = re.compile(r"[-+]?(\d+,\d+|\d{1,3},\d{3}\.\d+)(?![\d.]).*")
        if 10 * len(pairs) > len(lines) and all(map(one_number.fullmatch, pairs)):
            raise InputError(
                f"In column {label!r}, {pairs[0]!r} may be one number or two; give --decimal "
                "comma for a decimal comma, --delimiter comma for two numbers, or "
                "--delimiter semicolon for thousands."
            )


class LabelledRows:
    def __init__(
        self, splitter: LabelSplitter, plan: Plan, formats: list[ColumnFormat], ledger: Ledger
    ) -> None:
        self._splitter = splitter
        self._plan = plan
        self._formats = dict(zip(plan.wanted, formats, strict=True))
        self._ranks = {key: rank for rank, key in enumerate(plan.cycle)}
        self._ledger = ledger
        self._recent = {key: deque[str](maxlen=ROWS_COMPARED) for key in plan.wanted}
        self._values: dict[Key, float] = {}
        self._begun: tuple[int, str] | None = None  # the first line of an unfinished sample
        self._rank = len(self._ranks)  # how far round the cycle the last line was

    def read(self, block: Block) -> None:
        for number, line in enumerate(block.lines, block.first_line):
            if line.strip() and not self._ledger.sets_aside(number, line):
                self._read_line(number, line, block.unterminated)

    def finish(self) -> None:
        self._abandon_sample()
        self._ledger.notes += [form.doubt for form in self._formats.values() if form.doubt]

    def _read_line(self, number: int, line: str, unterminated: bool) -> None:
        cells = self._splitter.split(line)
        ranks = [self._ranks[key] for key in cells if key in self._ranks]
        if not ranks:
            self._read_other(number, line, cells)
        elif self._plan.line is None:
            if min(ranks) <= self._rank:
                self._begin_sample(number, line)
            self._rank = max(ranks)
            if self._begun:
                self._add(number, line, cells, unterminated)
        elif self._is_sample_line(self._plan.line, cells):
            self._begin_sample(number, line)
            self._add(number, line, cells, unterminated)
            self._abandon_sample()

    def _is_sample_line(self, usual: set[Key], cells: Cells) -> bool:
        """Whether a line is, or was meant to be, the one with the wanted values."""
        if self._formats.keys() <= cells.keys():
            return True
        is_companion = any(key in self._ranks and key not in usual for key in cells)
        return not is_companion and not usual.isdisjoint(cells)

    def _begin_sample(self, number: int, line: str) -> None:
        self._abandon_sample()
        self._begun, self._values = (number, line), {}

    def _read_other(self, number: int, line: str, cells: Cells) -> None:
        if cells and line.startswith(">"):
            return  # a Teleplot channel with a rate of its own
        if not cells and mostly_numbers(re.split(r"[,;\s]", line)):
            self._ledger.broken(number, line, "numbers but no labels")
        else:
            self._ledger.message(number, line)

    def _add(self, number: int, line: str, cells: Cells, unterminated: bool) -> None:
        last = next(reversed(cells))
        is_open = unterminated and last in self._formats and line.endswith(cells[last])
        if is_open and not keeps_last_line(
            self._ledger, number, line, cells[last], self._recent[last]
        ):
            self._begun = None
            return
        try:
            for key, form in self._formats.items():
                if key in cells:
                    self._check_alone(key, cells)
                    self._values[key] = form.read(cells[key], number)
                    self._recent[key].append(cells[key])
        except JunkCell as junk:
            self._ledger.broken(number, line, str(junk))
            self._begun = None
            return
        if len(self._values) == len(self._formats):
            self._ledger.sample([self._values[key] for key in self._plan.wanted])
            self._begun = None

    def _check_alone(self, key: Key, cells: Cells) -> None:
        """An unusual second value means that a number was split, or two lines ran together."""
        for extra in (Key(key.label, key.repeat + 1), Key(key.label, key.repeat, key.after + 1)):
            if extra in cells and extra not in self._ranks:
                raise JunkCell(f"two values in column {self._formats[key].label!r}")

    def _abandon_sample(self) -> None:
        if self._begun:
            lacking = next(form for key, form in self._formats.items() if key not in self._values)
            self._ledger.broken(*self._begun, f"no value for {lacking.label!r} in the sample")
            self._begun = None
