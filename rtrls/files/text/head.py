"""Finding the layout of a log from its first lines, of which a file can show as many as needed."""

import re
from collections.abc import Iterator

from rtrls.errors import InputError
from rtrls.files.text.blocks import MAX_LINE_BYTES, Blocks
from rtrls.wire.base import Flow
from rtrls.wire.channels import Asked
from rtrls.wire.settings import TextSettings
from rtrls.wire.text.dialects import unbroken_line_end
from rtrls.wire.text.discovery import Discovery
from rtrls.wire.text.labelled_layout import LabelledLayout
from rtrls.wire.text.layout import Layout
from rtrls.wire.text.line import Capacity
from rtrls.wire.text.reading import Reading
from rtrls.wire.text.refusal import lacks_line_ends, why_no_sample
from rtrls.wire.text.round_start import with_round_start

# Each longer look is for when the one before finds too little.
_LOOKS_LINES = (250, 1000, 20_000)
_BYTES_A_LINE = 500
_CONVINCING_ROUNDS = 50
_BINARY_CONTROL_SHARE = 0.05
_DECLARED_DELIMITER = re.compile(rb'"?sep=([^\w\s"]|\t)"?\s*\n', re.IGNORECASE)
_LEAST_FIELDS = 512


class Head:
    """`text` is what has been looked at, and `rest` the blocks after it."""

    def __init__(
        self, blocks: Blocks, name: str, settings: TextSettings, asked: Asked, first_number: int
    ) -> None:
        self._blocks, self._name, self._asked, self._first_number = (
            blocks,
            name,
            asked,
            first_number,
        )
        self.rest: Iterator[bytes] = iter(blocks)
        self.text, self._has_ended = b"", False
        self._read_on(_LOOKS_LINES[0])
        if declared := _DECLARED_DELIMITER.match(self.text):
            settings = settings.replace(delimiter=settings.delimiter or declared[1].decode())
        if not (settings.line_end or unbroken_line_end(self.text)) and (
            why := lacks_line_ends(self.text)
        ):
            raise InputError(f"In {name}, {why}")
        longest = max(map(len, self.text.split(b"\n", 2000)[:2000]))
        capacity = Capacity(MAX_LINE_BYTES, _LEAST_FIELDS + min(longest, MAX_LINE_BYTES) // 2)
        conditions = sum(len(allowed) for _, allowed in asked.where)
        self.reading = Reading(settings, capacity, conditions, is_file=True)
        self.layout = self._find_layout()

    def _read_on(self, lines: int) -> None:
        while (
            not self._has_ended
            and self.text.count(b"\n") < lines
            and len(self.text) < max(lines * _BYTES_A_LINE, 2 * MAX_LINE_BYTES)
        ):
            block = next(self.rest, None)
            self.text, self._has_ended = self.text + (block or b""), block is None

    def _find_layout(self) -> Layout:
        survey, asked = self.reading.survey, self._asked
        for count in _LOOKS_LINES:
            self._read_on(count)
            text = self.text + b"\n" * self._has_ended
            survey.look_at(text, is_whole=True, most_lines=count, first_number=self._first_number)
            discovery = Discovery(survey, asked, self.reading.settings, Flow.ENDED)
            layout = discovery.best_layout()
            self._refuse_binary(layout, min(count, text.count(b"\n")))
            is_all = self._has_ended and max(text.count(b"\n"), text.count(b"{")) <= count
            if is_all or (layout and layout.serves(asked) and layout.rounds >= _CONVINCING_ROUNDS):
                break
        if layout is None:
            raise InputError(self._no_table(has_more=not is_all))
        if (
            not layout.serves(asked)
            and self._blocks.decoder.guessed
            and not "".join(layout.channels.names).isascii()
        ):
            raise InputError(
                f"The columns asked for are not all among {layout.channels.names}, but "
                f"{self._name} is not UTF-8 and these names may be misread; "
                "give --encoding, or ask by position."
            )
        layout.check(asked)
        if isinstance(layout, LabelledLayout):
            return with_round_start(layout, discovery, lambda line: 0, Flow.ENDED) or layout
        return layout

    def _refuse_binary(self, layout: Layout | None, lines: int) -> None:
        is_table = layout is not None and 2 * len(layout.rows) >= lines
        if self._blocks.control_share > _BINARY_CONTROL_SHARE and not is_table:
            raise InputError(
                f"The content of {self._name} is binary, not a table; export its data as CSV, or "
                "give --encoding if it is text."
            )

    def _no_table(self, *, has_more: bool) -> str:
        if max(map(len, self.text.split(b"\n"))) > MAX_LINE_BYTES:
            return (
                f"A line of {self._name} has more than {MAX_LINE_BYTES:,} characters; "
                "give a file with one sample on each line, or --line-end."
            )
        why = (
            why_no_sample(self.text[:MAX_LINE_BYTES] + b"\n", self._asked)
            if re.search(rb"\d", self.text)
            else None
        )
        if has_more and not self._asked.where:
            return (
                f"There is no row of numbers in the first {_LOOKS_LINES[-1]:,} lines of "
                f"{self._name}; give --skip-rows if the table is further down, or --delimiter."
            )
        return f"There is no row of numbers in {self._name}" + (
            f": {why}"
            if why
            else "; check that it holds data, or give --delimiter, --encoding or fewer --skip-rows."
        )
